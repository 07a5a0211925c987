package body

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
)

const (
	// One boundary serves every body, because writer.text never lets it through.
	boundary  = "mcptt-boundary"
	delimiter = "--" + boundary

	maxParts   = 16
	maxNesting = 3
)

// assembly joins the parts of an outgoing body.
type assembly struct {
	writer
	start, firstData int
	parts            int
	firstType        string
}

// begin starts a part; the caller then appends its data to writer.
func (a *assembly) begin(contentType string) {
	if a.parts++; a.parts > 1 {
		a.writer = a.raw("\r\n")
	}
	a.writer = a.raw(delimiter + "\r\nContent-Type: ").raw(contentType)
	if contentType == typeResourceLists {
		a.writer = a.raw("\r\nContent-Disposition: recipient-list") // RFC 5366 3
	}
	a.writer = a.raw("\r\n\r\n")
	if a.parts == 1 {
		a.firstType, a.firstData = contentType, len(a.writer)
	}
}

// finish closes the multipart, or unwraps a lone part.
func (a *assembly) finish() (contentType string, data []byte) {
	switch a.parts {
	case 0:
		return "", a.writer
	case 1:
		return a.firstType, append(a.writer[:a.start], a.writer[a.firstData:]...)
	}
	return typeMultipart + ";boundary=" + boundary, a.raw("\r\n" + delimiter + "--\r\n")
}

// part is one leaf of a received body. Its data may alias the input.
type part struct {
	// mediaType is in lower case, without the parameters of contentType.
	mediaType, contentType string
	data                   []byte
}

type parts []part

func (ps parts) find(mediaType string) (part, bool) {
	for _, p := range ps {
		if p.mediaType == mediaType {
			return p, true
		}
	}
	return part{}, false
}

// split appends the leaves of a body. It does not use mime/multipart, which in a
// body of mixed line ends takes a part for the tail of the one before, and so
// would read an emergency call as a normal one.
func (ps parts) split(contentType string, data []byte, nesting int) (parts, error) {
	mediaType, _, _ := strings.Cut(contentType, ";")
	mediaType = strings.ToLower(strings.TrimSpace(mediaType))
	switch {
	case len(bytes.TrimSpace(data)) == 0:
		return ps, nil
	case strings.HasPrefix(mediaType, "multipart/"):
		if nesting == maxNesting {
			return nil, fmt.Errorf("%w: multipart nested more than %d deep", ErrTooLarge, maxNesting)
		}
		return ps.splitMultipart(parameter(contentType, "boundary"), data, nesting+1)
	case len(ps) == maxParts:
		return nil, fmt.Errorf("%w: more than %d parts", ErrTooLarge, maxParts)
	case mislabelledInfo(mediaType, data):
		mediaType = typeInfo
	}
	return append(ps, part{mediaType: mediaType, contentType: contentType, data: data}), nil
}

func mislabelledInfo(mediaType string, data []byte) bool {
	switch mediaType {
	case "", "application/xml", "text/xml", "application/vnd.3gpp.mcptt-info":
		return bytes.Contains(data, []byte("mcptt-Params"))
	}
	return false
}

func (ps parts) splitMultipart(boundary string, data []byte, nesting int) (parts, error) {
	if boundary == "" {
		return nil, fmt.Errorf("%w: multipart has no boundary parameter", ErrMalformed)
	}
	start, at := -1, 0
	for line := range bytes.Lines(data) {
		end := at
		at += len(line)
		found, last := isDelimiter(line, boundary)
		if !found {
			continue
		}
		if start >= 0 {
			var err error
			entity := bytes.TrimSuffix(bytes.TrimSuffix(data[start:end], []byte("\n")), []byte("\r"))
			if ps, err = ps.splitEntity(entity, nesting); err != nil {
				return nil, err
			}
		}
		if last {
			return ps, nil
		}
		start = at
	}
	if start < 0 {
		return nil, fmt.Errorf("%w: the multipart boundary is not in the body", ErrMalformed)
	}
	return ps.splitEntity(data[start:], nesting) // the closing delimiter is missing
}

func isDelimiter(line []byte, boundary string) (found, last bool) {
	line, found = bytes.CutPrefix(line, []byte("--"))
	if !found || len(line) < len(boundary) || string(line[:len(boundary)]) != boundary {
		return false, false
	}
	rest := bytes.TrimRight(line[len(boundary):], " \t\r\n\x00")
	last = string(rest) == "--"
	return last || len(rest) == 0, last
}

// splitEntity reads a part's headers. A Content-Length among them is ignored: the
// delimiter decides.
func (ps parts) splitEntity(entity []byte, nesting int) (parts, error) {
	var contentType, transferEncoding []byte
	var unfolding *[]byte
	at := 0
	for line := range bytes.Lines(entity) {
		header := bytes.TrimSpace(line)
		if len(header) == 0 {
			at += len(line)
			break
		}
		name, value, isHeader := bytes.Cut(header, []byte(":"))
		folded := line[0] == ' ' || line[0] == '\t'
		if header[0] == '<' || !isHeader && !folded { // the empty line is missing
			break
		}
		at += len(line)
		switch name = bytes.TrimSpace(name); {
		case bytes.EqualFold(name, []byte("Content-Type")) || bytes.EqualFold(name, []byte("c")):
			contentType, unfolding = slices.Clip(value), &contentType
		case bytes.EqualFold(name, []byte("Content-Transfer-Encoding")):
			transferEncoding, unfolding = slices.Clip(value), &transferEncoding
		case folded && unfolding != nil:
			*unfolding = append(*unfolding, header...)
		default:
			unfolding = nil
		}
	}
	return ps.split(string(contentType), decodeTransfer(transferEncoding, entity[at:]), nesting)
}

// parameter returns a parameter of a Content-Type. Unlike mime.ParseMediaType it
// accepts the unquoted "=" and "/" of many boundaries.
func parameter(contentType, name string) string {
	_, rest, more := strings.Cut(contentType, ";")
	for more {
		key, value, _ := strings.Cut(rest, "=")
		key = key[strings.LastIndexByte(key, ';')+1:]
		if quoted, isQuoted := strings.CutPrefix(strings.TrimSpace(value), `"`); isQuoted {
			value, rest, _ = strings.Cut(quoted, `"`)
			_, rest, more = strings.Cut(rest, ";")
		} else {
			value, rest, more = strings.Cut(value, ";")
		}
		if strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
