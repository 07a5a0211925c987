//go:build mcptt_lean || android || ios

package xmltree

import "golang.org/x/text/encoding"

func eastAsian(string) encoding.Encoding { return nil }
