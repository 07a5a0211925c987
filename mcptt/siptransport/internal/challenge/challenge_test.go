package challenge

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

func TestTheExamplesOfTheRFCs(t *testing.T) {
	const rfc7616 = `Digest realm="http-auth@example.org", qop="auth, auth-int", nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", algorithm=`
	const cnonce = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"
	for _, c := range []struct{ source, challenge, password, cnonce, response string }{
		{"RFC 2617 3.5", `DIGEST Realm="testrealm@host.com",qop="auth,auth-int",nonce="dcd98b7102dd2f0e8b11d0f600bfb0c093"`,
			"Circle Of Life", "0a4f113b", "6629fae49393a05397450978507c4ef1"},
		{"RFC 7616 3.9.1", rfc7616 + "MD5", "Circle of Life", cnonce, "8ca523f5e9506fed4657c9700eebdbec"},
		{"RFC 7616 3.9.1", rfc7616 + "SHA-256", "Circle of Life", cnonce, "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"},
	} {
		parsed := parse(Authorization, c.challenge)
		parsed.Password, parsed.cnonce, parsed.count = c.password, c.cnonce, 1
		answer := parsed.answer("Mufasa", Request{Method: "GET", URI: "/dir/index.html"})
		require.Equal(t, c.response, wire.Directives(answer[len("Digest"):])["response"], c.source)
	}
}

func FuzzChallenge(f *testing.F) {
	f.Add(`Digest realm="a\"b", nonce="n", qop="auth-int", algorithm=SHA-512-256-sess, userhash=true`)
	f.Add(`Digest realm="r", nonce="AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=", algorithm=AKAv1-MD5`)
	f.Fuzz(func(t *testing.T, value string) {
		if c := parse(Authorization, value); c != nil {
			c.AKA()
			c.count = 1
			require.Contains(t, c.answer("u", Request{Method: "INVITE", URI: "sip:x"}), "response=")
		}
	})
}
