package wire

import (
	"crypto/rand"
	"encoding/hex"
	"net/netip"
	"strconv"
	"strings"
)

// Writer builds the text of one message.
type Writer struct{ text []byte }

// Head is what a request shares with its CANCEL and with the ACK of a refusal.
type Head struct {
	Method Method
	URI    string
	// Via lacks its parameters.
	Via      string
	Branch   string
	Routes   []string
	From, To string
	CallID   string
	Seq      uint32
}

// Request starts a request that will have a body of about bodySize bytes.
func Request(h Head, bodySize int) *Writer {
	w := &Writer{text: make([]byte, 0, 1152+bodySize)}
	w.line(string(h.Method), " ", h.URI, " SIP/2.0")
	w.Header("Via", h.Via, ";rport;branch=", h.Branch)
	w.Header("Max-Forwards", "70")
	for _, route := range h.Routes {
		w.Header("Route", "<", route, ">")
	}
	w.Header("From", h.From)
	w.Header("To", h.To)
	w.Header("Call-ID", h.CallID)
	w.Header("CSeq", strconv.FormatUint(uint64(h.Seq), 10), " ", string(h.Method))
	return w
}

// Response starts the response to a request that came from source (RFC 3261
// 8.2.6). It adds tag to a To that has none.
func Response(request *Message, source netip.AddrPort, status int, tag string) *Writer {
	w := &Writer{text: make([]byte, 0, 512)}
	w.line("SIP/2.0 ", strconv.Itoa(status), " ", phrase(status))
	for i, via := range request.Via {
		if i == 0 {
			via = stamp(via, source)
		}
		w.Header("Via", via)
	}
	w.Header("From", request.Get("From"))
	if request.To.Tag() == "" && status > 100 {
		w.Header("To", request.Get("To"), ";tag=", tag)
	} else {
		w.Header("To", request.Get("To"))
	}
	w.Header("Call-ID", request.CallID)
	w.Header("CSeq", request.Get("CSeq"))
	return w
}

// stamp records the real source in the top Via (RFC 3261 18.2.1, RFC 3581 4).
func stamp(via string, source netip.AddrPort) string {
	out, rest := cut(via, ';')
	for rest != "" {
		var param string
		param, rest = cut(rest, ';')
		switch name, _, _ := strings.Cut(param, "="); strings.ToLower(name) {
		case "rport":
			out += ";rport=" + strconv.Itoa(int(source.Port()))
		case "received":
		default:
			out += ";" + param
		}
	}
	return out + ";received=" + source.Addr().WithZone("").String()
}

// Header adds a field whose value is the parts joined.
func (w *Writer) Header(name string, parts ...string) {
	w.text = append(append(w.text, name...), ": "...)
	w.line(parts...)
}

// line turns control characters into spaces, so that no text can add a field.
func (w *Writer) line(parts ...string) {
	start := len(w.text)
	for _, part := range parts {
		w.text = append(w.text, part...)
	}
	added := w.text[start:]
	for i, c := range added {
		if c < ' ' {
			added[i] = ' '
		}
	}
	w.text = append(w.text, "\r\n"...)
}

// Finish adds the body, which may be empty, and returns the message.
func (w *Writer) Finish(contentType string, body []byte) []byte {
	if len(body) > 0 {
		w.Header("Content-Type", contentType)
	}
	w.Header("Content-Length", strconv.Itoa(len(body)))
	return append(append(w.text, "\r\n"...), body...)
}

// Unique returns prefix and 96 random bits, for a tag, a branch or a Call-ID.
func Unique(prefix string) string {
	var random [12]byte
	_, _ = rand.Read(random[:]) // never fails
	var text [48]byte
	return string(hex.AppendEncode(append(text[:0], prefix...), random[:]))
}

// NewBranch returns the branch of a new transaction.
func NewBranch() string { return Unique("z9hG4bK") }

var phrases = map[int]string{
	100: "Trying", 180: "Ringing", 183: "Session Progress", 200: "OK", 202: "Accepted", 300: "Multiple Choices",
	400: "Bad Request", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
	406: "Not Acceptable", 408: "Request Timeout",
	412: "Conditional Request Failed", 413: "Request Entity Too Large", 415: "Unsupported Media Type",
	420: "Bad Extension", 422: "Session Interval Too Small", 469: "Bad Info Package",
	480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist", 482: "Loop Detected", 486: "Busy Here",
	487: "Request Terminated", 488: "Not Acceptable Here", 489: "Bad Event", 491: "Request Pending",
	500: "Server Internal Error", 501: "Not Implemented", 503: "Service Unavailable", 603: "Decline",
}

func phrase(status int) string {
	if text, known := phrases[status]; known {
		return text
	}
	return "Status " + strconv.Itoa(status)
}
