// Package challenge answers the digest challenges of SIP (RFC 3261 22, RFC 8760), and
// those of AKA (RFC 3310). It is plain data, with no clock or socket.
package challenge

import (
	"bytes"
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"hash"
	"io"
	"slices"
	"strings"

	"github.com/icholy/digest"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// Header is the name of the field that answers a challenge.
type Header string

// The headers, for a 401 and for a 407.
const (
	Authorization      Header = "Authorization"
	ProxyAuthorization Header = "Proxy-Authorization"
)

// algorithm is a hash, under the name that package digest knows.
type algorithm struct {
	name string
	hash func() hash.Hash
}

const akaV1 = "AKAV1-MD5"

// algorithms has the names of RFC 8760, of TS 24.229 5.1.1.5.4 and of RFC 3310 3.1.
var algorithms = map[string]algorithm{
	"": {"MD5", md5.New}, "MD5": {"MD5", md5.New}, akaV1: {"MD5", md5.New},
	"SHA-256": {"SHA-256", sha256.New}, "SHA2-256": {"SHA-256", sha256.New},
	"SHA-512-256": {"SHA-512-256", sha512.New512_256}, "SHA2-512/256": {"SHA-512-256", sha512.New512_256},
}

// Challenge is one WWW-Authenticate or Proxy-Authenticate that we can answer.
type Challenge struct {
	Header Header
	// Password is the secret to answer with: for AKA, the SIM's RES.
	Password string
	// AUTS, unless nil, goes out in the answer (RFC 3310 3.4).
	AUTS []byte

	// given is the challenge, with Algorithm as the peer spelt it.
	given     digest.Challenge
	algorithm algorithm
	session   bool // of a "-sess" algorithm
	cnonce    string
	count     int
}

// Read returns the topmost challenge of each realm that a password or a SIM, as far as
// there is one, can answer (RFC 8760 2.4).
func Read(m *wire.Message, password, sim bool) []*Challenge {
	var found []*Challenge
	for _, kind := range []struct {
		name   string
		header Header
	}{{"WWW-Authenticate", Authorization}, {"Proxy-Authenticate", ProxyAuthorization}} {
		for _, value := range m.Fields(kind.name) {
			c := parse(kind.header, value)
			if c == nil || len(found) == maxRealms || slices.ContainsFunc(found, c.SameAsker) {
				continue
			}
			if _, _, aka := c.AKA(); aka && sim || !c.wantsAKA() && password {
				found = append(found, c)
			}
		}
	}
	return found
}

// parse does without digest.ParseChallenge, which takes neither capitals in a name nor a
// space in the list of qop.
func parse(header Header, value string) *Challenge {
	value = strings.TrimSpace(value)
	end := strings.IndexAny(value, " \t")
	if end < 0 || !strings.EqualFold(value[:end], "Digest") {
		return nil
	}
	d := wire.Directives(value[end:])
	c := &Challenge{Header: header, cnonce: rand.Text(), given: digest.Challenge{
		Realm: d["realm"], Nonce: d["nonce"], Opaque: d["opaque"], Algorithm: d["algorithm"],
		Stale: strings.EqualFold(d["stale"], "true"), Userhash: strings.EqualFold(d["userhash"], "true"),
		QOP: strings.Fields(strings.ReplaceAll(strings.ToLower(d["qop"]), ",", " ")),
	}}
	var name string
	var known bool
	name, c.session = strings.CutSuffix(strings.ToUpper(c.given.Algorithm), "-SESS")
	c.algorithm, known = algorithms[name]
	if !known || c.given.Nonce == "" || c.session && len(c.given.QOP) == 0 || !digest.CanDigest(&digest.Challenge{QOP: c.given.QOP}) {
		return nil
	}
	return c
}

// SameAsker reports whether two challenges have one realm and one kind.
func (c *Challenge) SameAsker(other *Challenge) bool {
	return c.Header == other.Header && c.given.Realm == other.given.Realm
}

// Stale reports whether only the nonce of the last answer was wrong.
func (c *Challenge) Stale() bool { return c.given.Stale }

func (c *Challenge) wantsAKA() bool {
	return strings.HasPrefix(strings.ToUpper(c.given.Algorithm), akaV1)
}

// AKA returns what a SIM is to be asked (RFC 3310 3.2), if c is for one.
func (c *Challenge) AKA() (random, autn [16]byte, ok bool) {
	nonce, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(c.given.Nonce, "="))
	if !c.wantsAKA() || err != nil || len(nonce) < 32 {
		return random, autn, false
	}
	return [16]byte(nonce), [16]byte(nonce[16:]), true
}

// answer returns the credentials for one request, with the nonce count as it stands.
func (c *Challenge) answer(username string, r Request) string {
	options := digest.Options{
		Method: r.Method, URI: r.URI, Username: username, Password: c.Password, Count: c.count, Cnonce: c.cnonce,
		GetBody: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(r.Body)), nil },
	}
	if c.session { // RFC 7616 3.4.2
		options.A1 = c.sum(c.sum(username, c.given.Realm, c.Password), c.given.Nonce, c.cnonce)
	}
	plain := c.given
	plain.Algorithm = c.algorithm.name
	credentials, err := digest.Digest(&plain, options)
	if err != nil {
		return "" // parse has checked the algorithm and the qop
	}
	credentials.Algorithm = c.given.Algorithm
	if c.AUTS != nil {
		return credentials.String() + `, auts="` + base64.StdEncoding.EncodeToString(c.AUTS) + `"`
	}
	return credentials.String()
}

func (c *Challenge) sum(parts ...string) string {
	h := c.algorithm.hash()
	h.Write([]byte(strings.Join(parts, ":")))
	return hex.EncodeToString(h.Sum(nil))
}
