package mcptt

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// UserID is an MCPTT ID in canonical form, so that == compares two of them by
// the rules of their URI scheme. Pass text from outside through [ParseUserID]:
// decoding JSON or XML into a UserID does not, so that a stored record always reads
// back as it was written.
type UserID string

// GroupID is an MCPTT group ID in canonical form; see [ParseGroupID].
type GroupID string

// ClientID tells one device of a user from another (TS 24.379 4.10). It is
// usually a "urn:uuid:" URN.
type ClientID string

// Device is one client of one user. An empty Client stands for all of them.
type Device struct {
	User   UserID
	Client ClientID
}

// ErrBadIdentity is wrapped by every error of [ParseUserID] and [ParseGroupID].
var ErrBadIdentity = errors.New("not a sip:, sips: or tel: identity")

const maxIdentityLength = 255

// ParseUserID returns the canonical form of a sip:, sips: or tel: URI
// (RFC 3261 19.1.4, RFC 3966 4). Text with no scheme is read as sip:.
func ParseUserID(uri string) (UserID, error) {
	id, err := canonicalURI(uri)
	return UserID(id), err
}

// ParseGroupID is [ParseUserID] for a group.
func ParseGroupID(uri string) (GroupID, error) {
	id, err := canonicalURI(uri)
	return GroupID(id), err
}

// Domain returns the host of a SIP identity, and "" for a tel: one.
func (id UserID) Domain() string { return domainOf(string(id)) }

// Domain returns the host of a SIP identity, and "" for a tel: one.
func (id GroupID) Domain() string { return domainOf(string(id)) }

func domainOf(id string) string {
	scheme, rest, _ := strings.Cut(id, ":")
	if scheme == "tel" {
		return ""
	}
	host := rest[strings.LastIndexByte(rest, '@')+1:]
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		return host[:colon]
	}
	return host
}

func canonicalURI(text string) (string, error) {
	if len(text) > 4*maxIdentityLength {
		return "", errIdentityTooLong
	}
	uri := strings.TrimSpace(text)
	if strings.HasPrefix(uri, "<") && strings.HasSuffix(uri, ">") {
		uri = uri[1 : len(uri)-1]
	}
	scheme, rest, found := strings.Cut(uri, ":")
	if !found && strings.Contains(uri, "@") || strings.Contains(scheme, "@") {
		scheme, rest = "sip", uri
	}
	var id string
	if utf8.ValidString(rest) && !strings.ContainsFunc(rest, forbiddenInURI) {
		switch scheme = strings.ToLower(scheme); scheme {
		case "sip", "sips":
			id = canonicalSIP(rest)
		case "tel":
			id = canonicalTel(rest)
		}
	}
	switch {
	case id == "":
		return "", fmt.Errorf("%q: %w", text, ErrBadIdentity)
	case len(scheme)+1+len(id) > maxIdentityLength:
		return "", errIdentityTooLong
	}
	return scheme + ":" + id, nil
}

var errIdentityTooLong = fmt.Errorf("longer than the limit of %d bytes: %w", maxIdentityLength, ErrBadIdentity)

func forbiddenInURI(r rune) bool {
	return unicode.IsSpace(r) || !unicode.IsPrint(r) || strings.ContainsRune(`<>"\|`, r)
}

// canonicalSIP drops parameters and headers, which say how to reach a party and
// not who it is (RFC 3261 10.3 step 5). It returns "" for a malformed URI.
func canonicalSIP(rest string) string {
	user, host, hasUser := strings.Cut(rest, "@")
	if !hasUser {
		user, host = "", rest
	}
	if end := strings.IndexAny(host, ";?"); end >= 0 {
		host = host[:end]
	}
	if host == "" || host[0] == ':' || strings.ContainsFunc(host, notInHost) {
		return ""
	}
	host = strings.ToLower(host)
	if !hasUser {
		return host
	}
	if user = canonicalEscapes(user); user == "" {
		return ""
	}
	return user + "@" + host
}

func notInHost(r rune) bool {
	return r >= utf8.RuneSelf || !alphanumeric(byte(r)) && !strings.ContainsRune("-._:[]", r)
}

func alphanumeric(c byte) bool {
	return '0' <= c && c <= '9' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
}

// canonicalEscapes unescapes the unreserved characters, and writes every other
// escape and every byte beyond ASCII as an upper-case escape.
func canonicalEscapes(user string) string {
	var out strings.Builder
	for i := 0; i < len(user); i++ {
		c, escape := user[i], user[i] >= utf8.RuneSelf
		if c == '%' {
			if i+2 >= len(user) {
				return ""
			}
			value, err := strconv.ParseUint(user[i+1:i+3], 16, 8)
			if err != nil {
				return ""
			}
			c, i = byte(value), i+2
			escape = !alphanumeric(c) && strings.IndexByte("-_.!~*'()", c) < 0
		}
		if escape {
			fmt.Fprintf(&out, "%%%02X", c)
		} else {
			out.WriteByte(c)
		}
	}
	return out.String()
}

// canonicalTel keeps the separators of a name such as "tel:g-101", which some
// peers use although it is no telephone number.
func canonicalTel(rest string) string {
	parts := strings.Split(strings.ToLower(rest), ";")
	if strings.Trim(parts[0], "+0123456789-.()") == "" {
		parts[0] = visualSeparators.Replace(parts[0])
	}
	if strings.Trim(parts[0], "+") == "" {
		return ""
	}
	slices.Sort(parts[1:])
	return strings.Join(parts, ";")
}

var visualSeparators = strings.NewReplacer("-", "", ".", "", "(", "", ")", "")
