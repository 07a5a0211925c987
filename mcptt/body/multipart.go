package body

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/internal/mimepart"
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

// split appends the leaves of a body.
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
		return ps.splitMultipart(mimepart.Parameter(contentType, "boundary"), data, nesting+1)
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
	reader, found := mimepart.NewReader(boundary, data)
	if !found {
		return nil, fmt.Errorf("%w: the multipart boundary is not in the body", ErrMalformed)
	}
	for p, more := reader.Next(); more; p, more = reader.Next() {
		var err error
		if ps, err = ps.split(string(p.ContentType), decodeTransfer(p.TransferEncoding, p.Data), nesting); err != nil {
			return nil, err
		}
	}
	return ps, nil
}
