//go:build !((linux || darwin) && !android && !ios && (amd64 || arm64))

package opencore

import (
	"fmt"
	"runtime"
)

var encoderFiles, decoderFiles []string

func open(_, _ []string) (*libraries, error) {
	return nil, fmt.Errorf("%w: they cannot be loaded on %s/%s", ErrUnavailable, runtime.GOOS, runtime.GOARCH)
}
