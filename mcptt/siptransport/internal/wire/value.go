package wire

import (
	"errors"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// Address is the value of From, To, Contact and their kin.
type Address struct {
	// URI is empty when the value is malformed. It holds no space or bracket.
	URI string
	// Params is the text after the URI, for [Param].
	Params string
}

// ParseAddress reads a name-addr or an addr-spec (RFC 3261 20.10). sipgo's own
// reader splits a quoted parameter at its semicolons.
func ParseAddress(value string) Address {
	var a Address
	if open := index(value, '<'); open >= 0 {
		var closed bool
		if a.URI, a.Params, closed = strings.Cut(value[open+1:], ">"); !closed {
			return Address{}
		}
	} else if end := strings.IndexByte(value, ';'); end >= 0 {
		a.URI, a.Params = value[:end], value[end:]
	} else {
		a.URI = value
	}
	if a.URI = strings.TrimSpace(a.URI); !SafeURI(a.URI) {
		return Address{}
	}
	return a
}

// SafeURI reports whether uri can stand in a request line or between brackets.
func SafeURI(uri string) bool {
	return uri != "" && !strings.ContainsFunc(uri, func(r rune) bool {
		return r <= ' ' || r >= unicode.MaxASCII || r == '<' || r == '>' || r == '"'
	})
}

// Tag returns the tag parameter.
func (a Address) Tag() string {
	tag, _ := Param(a.Params, "tag")
	return tag
}

// User returns the user part of a SIP URI, or "".
func User(uri string) string {
	_, rest, _ := strings.Cut(uri, ":")
	if user, _, found := strings.Cut(rest, "@"); found {
		return user
	}
	return ""
}

// Token returns a value without its parameters.
func Token(value string) string {
	token, _ := cut(value, ';')
	return token
}

// Param returns a parameter of value without its quotes, and whether it is there.
func Param(value, name string) (string, bool) {
	for _, rest := cut(value, ';'); rest != ""; {
		var param string
		param, rest = cut(rest, ';')
		if key, text, _ := strings.Cut(param, "="); strings.EqualFold(strings.TrimSpace(key), name) {
			return Unquote(strings.TrimSpace(text)), true
		}
	}
	return "", false
}

// cut splits text at the first separator outside quotes and angle brackets.
func cut(text string, separator byte) (before, after string) {
	if at := index(text, separator); at >= 0 {
		return strings.TrimSpace(text[:at]), text[at+1:]
	}
	return strings.TrimSpace(text), ""
}

func index(text string, wanted byte) int {
	var quoted, bracketed bool
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == wanted && !bracketed:
			return i
		case c == '<' || c == '>':
			bracketed = c == '<'
		}
	}
	return -1
}

var (
	quoter   = strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	unquoter = strings.NewReplacer(`\\`, `\`, `\"`, `"`)
)

// Quote returns text as a quoted-string.
func Quote(text string) string { return `"` + quoter.Replace(text) + `"` }

// Unquote undoes [Quote], and returns other text as it is.
func Unquote(text string) string {
	if len(text) < 2 || text[0] != '"' || text[len(text)-1] != '"' {
		return text
	}
	return unquoter.Replace(text[1 : len(text)-1])
}

const maxSeconds = 1<<32 - 1

// Seconds reads delta-seconds, before any parameter or comment. A value above
// 4294967295 counts as that (RFC 3261 20.19).
func Seconds(value string) (time.Duration, bool) {
	if end := strings.IndexAny(value, "; \t("); end >= 0 {
		value = value[:end]
	}
	if value == "" {
		return 0, false
	}
	seconds, err := strconv.ParseUint(value, 10, 32)
	if err != nil && !errors.Is(err, strconv.ErrRange) {
		return 0, false
	}
	return time.Duration(seconds) * time.Second, true
}

// FormatSeconds writes delta-seconds. It rounds up, so that what is left of a
// second does not read as an end.
func FormatSeconds(d time.Duration) string {
	d = min(max(d, 0), maxSeconds*time.Second)
	return strconv.FormatInt(int64((d+time.Second-1)/time.Second), 10)
}
