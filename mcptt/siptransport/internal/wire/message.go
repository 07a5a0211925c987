// Package wire reads and writes the text of SIP messages. sipgo's parser frames
// them and splits their header fields; this package reads the values.
package wire

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

// Method is a SIP method.
type Method = sip.RequestMethod

// Message is a received request or response.
type Message struct {
	// URI is the Request-URI, and Status is zero, in a request.
	URI    string
	Status int
	// Method is that of the request line, or of a response's CSeq.
	Method   Method
	Seq      uint32
	CallID   string
	From, To Address
	Via      []string
	Body     []byte
	// Err says why the message is not to be acted on. It quotes nothing from the
	// message, which may hold a token.
	Err error

	fields []field
}

type field struct{ name, value string }

// sipgo does not find most compact names under their long ones.
var longNames = map[string]string{
	"a": "Accept-Contact", "c": "Content-Type", "e": "Content-Encoding", "f": "From", "i": "Call-ID",
	"k": "Supported", "l": "Content-Length", "m": "Contact", "o": "Event", "r": "Refer-To", "t": "To", "v": "Via",
	"x": "Session-Expires",
}

// maxKeptField bounds what a dialog, a transaction or a stored address keeps of
// one header field.
const maxKeptField = 2048

// Read takes the values of a parsed message. It only reads from parsed, which
// another goroutine may be reading too.
func Read(parsed sip.Message) *Message {
	m := &Message{Body: parsed.Body()}
	var headers []sip.Header
	switch parsed := parsed.(type) {
	case *sip.Request:
		m.Method, m.URI, headers = parsed.Method, parsed.Recipient.String(), parsed.Headers()
	case *sip.Response:
		m.Status, headers = parsed.StatusCode, parsed.Headers()
	}
	m.fields = make([]field, len(headers))
	for i, header := range headers {
		m.fields[i] = field{longName(header.Name()), header.Value()}
	}
	m.readFields()
	return m
}

func longName(name string) string {
	if len(name) == 1 {
		return longNames[strings.ToLower(name)]
	}
	return name
}

func (m *Message) readFields() {
	m.Via, m.CallID = m.List("Via"), m.Get("Call-ID")
	m.From, m.To = ParseAddress(m.Get("From")), ParseAddress(m.Get("To"))
	m.Err = m.readSeq()
	if m.Err == nil {
		m.Err = m.check()
	}
}

func (m *Message) readSeq() error {
	parts := strings.Fields(m.Get("CSeq"))
	if len(parts) != 2 {
		return errors.New("missing or malformed CSeq")
	}
	seq, err := strconv.ParseUint(parts[0], 10, 32)
	if err != nil {
		return errors.New("CSeq is not a number")
	}
	m.Seq = uint32(seq)
	method := Method(strings.ToUpper(parts[1]))
	if m.IsRequest() && method != m.Method {
		return errors.New("CSeq names another method")
	}
	m.Method = method
	return nil
}

func (m *Message) check() error {
	switch {
	case len(m.Via) == 0:
		return errors.New("missing Via")
	case m.CallID == "":
		return errors.New("missing Call-ID")
	case m.From.URI == "":
		return errors.New("missing or malformed From")
	case m.To.URI == "":
		return errors.New("missing or malformed To")
	case !m.IsRequest() && (m.Status < 100 || m.Status > 699):
		return errors.New("status out of range")
	}
	for _, name := range [...]string{"Call-ID", "From", "To", "Contact", "Record-Route", "Path", "Event"} {
		size := 0
		for _, f := range m.fields {
			if f.is(name) {
				size += len(f.value)
			}
		}
		if size > maxKeptField {
			return fmt.Errorf("%s is over the limit of %d bytes", name, maxKeptField)
		}
	}
	return nil
}

func (f field) is(name string) bool {
	return len(f.name) == len(name) && strings.EqualFold(f.name, name)
}

// IsRequest reports whether m is a request.
func (m *Message) IsRequest() bool { return m.URI != "" }

// Branch returns the branch of the top Via.
func (m *Message) Branch() string {
	if len(m.Via) == 0 {
		return ""
	}
	branch, _ := Param(m.Via[0], "branch")
	return branch
}

// SentByPort returns the port that the top Via names, or zero.
func (m *Message) SentByPort() uint16 {
	if len(m.Via) == 0 {
		return 0
	}
	sentBy := Token(m.Via[0])
	port, _ := strconv.ParseUint(strings.TrimSpace(sentBy[strings.LastIndexByte(sentBy, ':')+1:]), 10, 16)
	return uint16(port)
}

// Get returns the first field of that name, or "".
func (m *Message) Get(name string) string {
	for _, f := range m.fields {
		if f.is(name) {
			return f.value
		}
	}
	return ""
}

// List returns the values of a header, whether joined by commas or repeated.
func (m *Message) List(name string) []string {
	var values []string
	for _, f := range m.fields {
		if !f.is(name) {
			continue
		}
		for rest := f.value; rest != ""; {
			var value string
			if value, rest = cut(rest, ','); value != "" {
				values = append(values, value)
			}
		}
	}
	return values
}

// Lists reports whether token is among the values of a header.
func (m *Message) Lists(name, token string) bool {
	for _, value := range m.List(name) {
		if strings.EqualFold(value, token) {
			return true
		}
	}
	return false
}

// URIs returns the URIs of a header such as Record-Route.
func (m *Message) URIs(name string) []string {
	var uris []string
	for _, value := range m.List(name) {
		if uri := ParseAddress(value).URI; uri != "" {
			uris = append(uris, uri)
		}
	}
	return uris
}

// Contact returns the first Contact.
func (m *Message) Contact() Address {
	first, _ := cut(m.Get("Contact"), ',')
	return ParseAddress(first)
}

// Seconds reads a header such as Expires, and reports whether it is a number.
func (m *Message) Seconds(name string) (time.Duration, bool) { return Seconds(m.Get(name)) }
