package wire

import (
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// URI is a SIP URI in parts, with escapes undone and letter case folded where it does
// not count (RFC 3261 19.1.4).
type URI struct {
	Scheme, User, Host string
	// Port is zero if none is named.
	Port    uint16
	params  string
	headers string
}

// SplitURI takes any text. What is no SIP URI equals only itself.
func SplitURI(text string) URI {
	scheme, rest, _ := strings.Cut(text, ":")
	u := URI{Scheme: strings.ToLower(scheme)}
	if user, host, found := strings.Cut(rest, "@"); found {
		u.User, rest = unescape(user), host
	}
	rest, u.headers, _ = strings.Cut(rest, "?")
	hostPort, params, _ := strings.Cut(rest, ";")
	u.Host, u.Port = splitHost(hostPort)
	u.params = ";" + strings.ToLower(params)
	return u
}

func unescape(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}

func splitHost(text string) (host string, port uint16) {
	host = text
	if colon := strings.LastIndexByte(text, ':'); colon > strings.LastIndexByte(text, ']') {
		if number, err := strconv.ParseUint(strings.TrimSpace(text[colon+1:]), 10, 16); err == nil {
			host, port = text[:colon], uint16(number)
		}
	}
	host = strings.ToLower(strings.Trim(host, "[] \t"))
	if strings.Contains(host, ":") {
		if addr, err := netip.ParseAddr(host); err == nil {
			host = addr.Unmap().String()
		}
	}
	return host, port
}

// Param returns a parameter in lower case, and whether it is there.
func (u URI) Param(name string) (string, bool) {
	value, found := Param(u.params, name)
	return unescape(value), found
}

// Secure reports whether the scheme is sips.
func (u URI) Secure() bool { return u.Scheme == "sips" }

// Equal is the comparison of RFC 3261 19.1.4.
func (u URI) Equal(other URI) bool {
	return u.Scheme == other.Scheme && u.User == other.User && u.Host == other.Host && u.Port == other.Port &&
		strings.EqualFold(u.headers, other.headers) && u.agrees(other) && other.agrees(u)
}

func (u URI) agrees(other URI) bool {
	for param := range strings.SplitSeq(u.params, ";") {
		name, value, _ := strings.Cut(param, "=")
		theirs, found := other.Param(name)
		if name != "" && (found && theirs != unescape(value) || !found && mustAgree(name)) {
			return false
		}
	}
	return true
}

// Key returns the parts that two URIs must agree in to be equal, and the parameters that
// count only where both have them, each in one spelling.
func (u URI) Key() (name, variant string) {
	var binding, optional []string
	for param := range strings.SplitSeq(u.params, ";") {
		switch key, _, _ := strings.Cut(param, "="); {
		case key == "":
		case mustAgree(key):
			binding = append(binding, ";"+unescape(param))
		default:
			optional = append(optional, ";"+unescape(param))
		}
	}
	slices.Sort(binding)
	slices.Sort(optional)
	name = u.Scheme + ":" + u.User + "@" + u.Host + ":" + strconv.Itoa(int(u.Port)) + strings.Join(binding, "")
	return strings.ToValidUTF8(name, "?"), strings.ToValidUTF8(strings.Join(optional, ""), "?")
}

func mustAgree(param string) bool {
	return param == "user" || param == "ttl" || param == "method" || param == "maddr" || param == "transport"
}

// SentBy returns the host and port of the top Via. The port is zero if none is named.
func (m *Message) SentBy() (host string, port uint16) { return m.sentBy(0) }

// FirstSender is [Message.SentBy] for the bottom Via, which is that of the request's author.
func (m *Message) FirstSender() (host string, port uint16) { return m.sentBy(len(m.Via) - 1) }

func (m *Message) sentBy(hop int) (host string, port uint16) {
	if len(m.Via) == 0 {
		return "", 0
	}
	value := Token(m.Via[hop])
	value = strings.TrimSpace(value[strings.LastIndexByte(value, '/')+1:])
	return splitHost(value[strings.IndexAny(value, " \t")+1:])
}

// Without returns the parameters of an [Address] but one.
func Without(params, name string) string {
	var kept strings.Builder
	for _, rest := cut(params, ';'); rest != ""; {
		var param string
		param, rest = cut(rest, ';')
		if key, _, _ := strings.Cut(param, "="); param != "" && !strings.EqualFold(strings.TrimSpace(key), name) {
			kept.WriteString(";" + param)
		}
	}
	return kept.String()
}
