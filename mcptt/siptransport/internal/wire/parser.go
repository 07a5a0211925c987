package wire

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/emiago/sipgo/sip"
)

// ErrTooLarge is wrapped by the Err of a message that is over the size limit.
var ErrTooLarge = errors.New("message is over the limit")

// sipgo's own errors quote the message, tokens included, so none is passed on.
var (
	errSyntax    = errors.New("malformed header field")
	errTruncated = errors.New("the body does not match Content-Length")
)

// Parser parses datagrams and streams. It is safe for concurrent use.
type Parser struct {
	sipgo *sip.Parser
	limit int
}

// NewParser returns a parser for messages of at most limit bytes.
func NewParser(limit int) *Parser {
	// Other fields stay text. That is faster, and a field that sipgo would reject
	// then does not sink a message whose meaning is plain.
	length := sip.DefaultHeadersParser()["content-length"]
	parser := sip.NewParser(sip.WithHeadersParsers(map[string]sip.HeaderParser{"content-length": length, "l": length}))
	parser.MaxMessageLength = limit
	return &Parser{sipgo: parser, limit: limit}
}

// Datagram parses one whole message. It returns nil for what is not SIP at all.
func (p *Parser) Datagram(data []byte) *Message {
	return p.read(guarded(func() (sip.Message, int, error) {
		if len(data) > p.limit {
			parsed, size, _ := p.sipgo.ParseHeaders(data, true)
			return parsed, size, sip.ErrMessageTooLarge
		}
		return p.sipgo.Parse(data, false)
	}))
}

// guarded keeps a fault in sipgo's parser from ending the process.
func guarded(parse func() (sip.Message, int, error)) (parsed sip.Message, err error) {
	defer func() {
		if recover() != nil {
			parsed, err = nil, errSyntax
		}
	}()
	parsed, _, err = parse()
	return parsed, err
}

func (p *Parser) read(parsed sip.Message, err error) *Message {
	if parsed == nil {
		return nil
	}
	m := Read(parsed)
	switch {
	case errors.Is(err, sip.ErrMessageTooLarge):
		m.Err = TooLarge(p.limit)
	case errors.Is(err, sip.ErrParseReadBodyIncomplete):
		m.Err = errTruncated
	case err != nil:
		m.Err = errSyntax
	}
	return m
}

// TooLarge returns the error that names the size limit.
func TooLarge(limit int) error { return fmt.Errorf("%w of %d bytes", ErrTooLarge, limit) }

// Stream cuts the bytes of one connection into messages.
type Stream struct {
	parser *Parser
	sipgo  *sip.ParserStream
	inside bool
	// blank counts the line ends since the last message or ping, and pings those not taken.
	blank, pings int
}

// NewStream returns the parser of one connection.
func (p *Parser) NewStream() *Stream { return &Stream{parser: p, sipgo: p.sipgo.NewSIPStream()} }

// Inside reports whether a message has begun and not ended.
func (s *Stream) Inside() bool { return s.inside }

// TakePings returns how many double CRLFs have come between messages since the last call
// (RFC 5626 4.4.1).
func (s *Stream) TakePings() int {
	pings := s.pings
	s.pings = 0
	return pings
}

// skipBlank takes the line ends before a message, which sipgo would count towards its size.
func (s *Stream) skipBlank() {
	if s.inside {
		return
	}
	buffer := s.sipgo.Buffer()
	blank := buffer.Next(buffer.Len() - len(bytes.TrimLeft(buffer.Bytes(), "\r\n")))
	s.blank += bytes.Count(blank, []byte("\n"))
	if s.pings, s.blank = s.pings+s.blank/2, s.blank%2; buffer.Len() > 0 {
		s.blank = 0
	}
}

// Feed passes on each message that data completes. It returns false once the
// framing is lost; the message that broke it is passed on too, with Err set.
func (s *Stream) Feed(data []byte, each func(*Message)) bool {
	s.sipgo.Buffer().Write(data)
	for s.skipBlank(); s.sipgo.Buffer().Len() > 0; s.skipBlank() {
		parsed, err := guarded(s.sipgo.ParseNext)
		if errors.Is(err, io.ErrUnexpectedEOF) {
			if s.inside = parsed != nil || s.sipgo.Buffer().Len() > 0; !s.inside {
				s.sipgo.Reset()
			}
			return true
		}
		s.inside = false
		if m := s.parser.read(parsed, err); m != nil {
			each(m)
		}
		if err != nil {
			return false
		}
	}
	return true
}
