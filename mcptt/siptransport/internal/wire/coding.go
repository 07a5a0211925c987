package wire

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"encoding/base64"
	"errors"
	"io"
	"mime/quotedprintable"
	"slices"
	"strings"
)

// AcceptEncoding lists the content codings that [Message.Inflate] undoes.
const AcceptEncoding = "gzip, deflate, identity"

// maxCodings bounds the work for one body.
const maxCodings = 3

// ErrUnknownCoding is a Content-Encoding that is not in [AcceptEncoding].
var ErrUnknownCoding = errors.New("unsupported Content-Encoding")

var errBadCoding = errors.New("the body does not match Content-Encoding")

// Inflate undoes the Content-Encoding of the body (RFC 3261 20.12), which may grow to
// limit bytes. Call it once.
func (m *Message) Inflate(limit int) error {
	if len(m.Body) == 0 {
		return nil
	}
	if err := m.undoTransferEncoding(); err != nil {
		return err
	}
	codings := slices.DeleteFunc(m.List("Content-Encoding"), func(coding string) bool { return strings.EqualFold(coding, "identity") })
	if len(codings) > maxCodings {
		return ErrUnknownCoding
	}
	for _, coding := range slices.Backward(codings) {
		reader, err := decompressor(strings.ToLower(coding), m.Body)
		if err != nil {
			return err
		}
		plain, err := io.ReadAll(io.LimitReader(reader, int64(limit)+1))
		switch {
		case len(plain) > limit:
			return TooLarge(limit)
		case err != nil:
			return errBadCoding
		}
		m.Body = plain
	}
	return nil
}

// undoTransferEncoding serves a gateway that gives a whole body the header of a MIME part
// (RFC 2045 6).
func (m *Message) undoTransferEncoding() error {
	var reader io.Reader
	switch strings.ToLower(m.Get("Content-Transfer-Encoding")) {
	case "base64":
		reader = base64.NewDecoder(base64.StdEncoding, bytes.NewReader(m.Body))
	case "quoted-printable":
		reader = quotedprintable.NewReader(bytes.NewReader(m.Body))
	default:
		return nil
	}
	plain, err := io.ReadAll(reader)
	if err != nil {
		return errors.New("the body does not match Content-Transfer-Encoding")
	}
	m.Body = plain
	return nil
}

func decompressor(coding string, data []byte) (io.Reader, error) {
	switch coding {
	case "gzip", "x-gzip":
		members := &gzipMembers{rest: bytes.NewBuffer(data)}
		if members.next() != nil {
			return nil, errBadCoding
		}
		return members, nil
	case "deflate":
		if reader, err := zlib.NewReader(bytes.NewReader(data)); err == nil {
			return reader, nil
		}
		return flate.NewReader(bytes.NewReader(data)), nil // many leave out zlib's wrapper
	}
	return nil, ErrUnknownCoding
}

// gzipMembers reads every member (RFC 1952 2.2). Unlike [gzip.Reader], it takes a line
// end after the last for the end.
type gzipMembers struct {
	rest   *bytes.Buffer
	member gzip.Reader
}

func (g *gzipMembers) next() error {
	if len(bytes.TrimLeft(g.rest.Bytes(), "\r\n")) == 0 {
		return io.EOF
	}
	err := g.member.Reset(g.rest)
	g.member.Multistream(false)
	return err
}

func (g *gzipMembers) Read(buffer []byte) (int, error) {
	size, err := g.member.Read(buffer)
	if errors.Is(err, io.EOF) {
		err = g.next()
	}
	return size, err
}
