// Package mimepart cuts a multipart body into its parts (RFC 2046 5.1), and forgives what
// peers get wrong.
//
// It stands in for mime/multipart, which in a body of mixed line ends takes a part for the
// tail of the one before, and so would read an emergency call as a normal one.
package mimepart

import (
	"bytes"
	"slices"
	"strings"
	"unicode"
)

// Part is one part, with the headers that we use. Its slices may alias the body, and a
// header's value may begin with white space.
type Part struct {
	ContentType, TransferEncoding, Disposition, ID []byte
	// Data is still in its TransferEncoding.
	Data []byte
}

// Reader gives the parts of one body. It does not look into a part that is itself multipart.
type Reader struct {
	boundary string
	rest     []byte
	ended    bool
}

// NewReader returns false if the body has no delimiter that opens or closes a part.
func NewReader(boundary string, body []byte) (r Reader, ok bool) {
	r = Reader{boundary: boundary, rest: body}
	_, ok = r.cut() // What comes before the first delimiter means nothing.
	return r, ok
}

// Next returns false after the last part, whose closing delimiter may be missing.
func (r *Reader) Next() (part Part, ok bool) {
	if r.ended {
		return Part{}, false
	}
	entity, _ := r.cut()
	return readPart(entity), true
}

// cut returns what stands before the next delimiter, or all if there is none.
func (r *Reader) cut() (entity []byte, found bool) {
	data, at := r.rest, 0
	for line := range bytes.Lines(data) {
		end := at
		at += len(line)
		if found, r.ended = isDelimiter(line, r.boundary); found {
			r.rest = data[at:]
			return bytes.TrimSuffix(bytes.TrimSuffix(data[:end], []byte("\n")), []byte("\r")), true
		}
	}
	r.ended = true
	return data, false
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

// readPart reads a part's headers. A Content-Length among them is ignored: the delimiter decides.
func readPart(entity []byte) Part {
	const contentType, transferEncoding, disposition, id, other = 0, 1, 2, 3, 4
	var values [other][]byte
	current, at := other, 0
	for line := range bytes.Lines(entity) {
		header := bytes.TrimSpace(line)
		if len(header) == 0 {
			at += len(line)
			break
		}
		name, value, isHeader := bytes.Cut(header, []byte(":"))
		folded := line[0] == ' ' || line[0] == '\t'
		if header[0] == '<' || !isHeader && !folded { // The empty line is missing.
			break
		}
		at += len(line)
		switch name = bytes.TrimSpace(name); {
		case bytes.EqualFold(name, []byte("Content-Type")) || bytes.EqualFold(name, []byte("c")):
			current = contentType
		case bytes.EqualFold(name, []byte("Content-Transfer-Encoding")):
			current = transferEncoding
		case bytes.EqualFold(name, []byte("Content-Disposition")):
			current = disposition
		case bytes.EqualFold(name, []byte("Content-ID")):
			current = id
		case folded && current != other:
			values[current] = append(values[current], header...)
			continue
		default:
			current = other
			continue
		}
		values[current] = slices.Clip(value)
	}
	return Part{values[contentType], values[transferEncoding], values[disposition], values[id], entity[at:]}
}

// Parameter returns a parameter of a Content-Type. Unlike mime.ParseMediaType it
// accepts the unquoted "=" and "/" of many boundaries.
func Parameter(contentType, name string) string {
	_, rest, more := strings.Cut(contentType, ";")
	for more {
		key, value, _ := strings.Cut(rest, "=")
		key = key[strings.LastIndexByte(key, ';')+1:]
		if quoted, isQuoted := strings.CutPrefix(strings.TrimSpace(value), `"`); isQuoted {
			value, rest, _ = strings.Cut(quoted, `"`)
			_, rest, more = strings.Cut(rest, ";")
		} else {
			value, rest, more = strings.Cut(strings.TrimSpace(value), ";")
		}
		if strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.TrimRightFunc(value, unicode.IsSpace) // A boundary may begin with a space, but not end in one.
		}
	}
	return ""
}
