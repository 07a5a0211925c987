package xmltree

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const utf8Mark = "\xef\xbb\xbf"

// decode returns the document in UTF-8, with LF line ends and only the
// characters that XML allows.
func decode(data []byte, options Options) (string, error) {
	if from := wideEncoding(data); from != nil {
		var err error
		if data, err = from.NewDecoder().Bytes(data); err != nil {
			return "", &Error{Line: 1, Cause: err}
		}
	}
	for bytes.HasPrefix(data, []byte(utf8Mark)) {
		data = data[len(utf8Mark):]
	}
	// Text in another encoding is almost never valid UTF-8, whereas an editor
	// often saves UTF-8 under an old declaration.
	if !utf8.Valid(data) {
		var err error
		if data, err = decodeNarrow(data, options); err != nil {
			return "", err
		}
	}
	// C strings end in NUL, and DOS files in Ctrl-Z.
	return clean(bytes.TrimRight(data, "\x00\x1a"), options.Mend)
}

// wideEncoding recognises UTF-16 and UTF-32 by the byte-order mark, or by the
// zeros beside a first character that is ASCII.
func wideEncoding(data []byte) encoding.Encoding {
	if len(data) < 4 {
		return nil
	}
	switch start := string(data[:4]); {
	case start[:2] == "\x00\x00":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case start[2:] == "\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case start[:2] == "\xfe\xff" || start[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case start[:2] == "\xff\xfe" || start[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}

var declaration = regexp.MustCompile(`^\s*<\?(?i:xml)\s[^>]*?encoding\s*=\s*["']\s*([^"'\s]{1,40})`)

func decodeNarrow(data []byte, options Options) ([]byte, error) {
	var declared string
	if match := declaration.FindSubmatch(data); match != nil {
		declared = string(match[1])
	}
	var unknown string
	for _, label := range []string{options.Charset, declared} {
		from := singleByte(label)
		if from == nil {
			from = eastAsian(label)
		}
		if from == nil {
			if !isUnicode(label) {
				unknown = label
			}
			continue
		}
		if decoded, err := from.NewDecoder().Bytes(data); err == nil {
			return decoded, nil
		}
	}
	switch {
	case options.Mend:
		return bytes.ToValidUTF8(data, []byte("\uFFFD")), nil
	case unknown != "":
		return nil, &Error{Line: 1, Cause: fmt.Errorf("the encoding %q is unknown: save the file as UTF-8", unknown)}
	}
	at := firstInvalid(data)
	return nil, &Error{Line: 1 + bytes.Count(data[:at], []byte("\n")), Cause: fmt.Errorf(
		`byte 0x%02X is not UTF-8: save the file as UTF-8, or name its encoding, `+
			`as in <?xml version="1.0" encoding="windows-1252"?>`, data[at])}
}

func firstInvalid(data []byte) int {
	for at := 0; ; {
		r, size := utf8.DecodeRune(data[at:])
		if r == utf8.RuneError && size <= 1 {
			return at
		}
		at += size
	}
}

func clean(data []byte, mend bool) (string, error) {
	var out strings.Builder
	out.Grow(len(data))
	copied := 0
	for i, c := range data {
		if c >= ' ' || c == '\n' || c == '\t' {
			continue
		}
		out.Write(data[copied:i])
		copied = i + 1
		switch {
		case c == '\r' && i+1 < len(data) && data[i+1] == '\n':
		case c == '\r':
			out.WriteByte('\n')
		case mend:
			out.WriteRune(utf8.RuneError)
		default:
			return "", &Error{
				Line:  1 + strings.Count(out.String(), "\n"),
				Cause: fmt.Errorf("control character 0x%02X is not allowed in XML", c),
			}
		}
	}
	out.Write(data[copied:])
	return out.String(), nil
}
