package wire

import (
	"net/netip"
	"net/url"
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
		switch name {
		case "":
		case "user", "ttl", "method", "maddr", "transport":
			if !found || theirs != unescape(value) {
				return false
			}
		default:
			if found && theirs != unescape(value) {
				return false
			}
		}
	}
	return true
}

// SameEndpoint reports whether two URIs name one user agent, by whatever transport.
func (u URI) SameEndpoint(other URI) bool {
	const usual = 5060
	samePort := u.Port == other.Port || min(u.Port, other.Port) == 0 && max(u.Port, other.Port) == usual
	return u.Host != "" && u.Host == other.Host && u.User == other.User && samePort
}

// SentBy returns the host and port of the top Via. The port is zero if none is named.
func (m *Message) SentBy() (host string, port uint16) {
	if len(m.Via) == 0 {
		return "", 0
	}
	value := Token(m.Via[0])
	value = strings.TrimSpace(value[strings.LastIndexByte(value, '/')+1:])
	return splitHost(value[strings.IndexAny(value, " \t")+1:])
}
