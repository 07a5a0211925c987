package xmlsec

import (
	"html"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// referWith lays a list out as TS 24.379 figure 6.6.3.1-2 does: the URI holds a protected body.
func referWith(target, content string) Body {
	uri := target + "?Answer-Mode=Auto&body=" + strings.ReplaceAll(url.QueryEscape(content), "+", "%20")
	return Body{[]part{{contentType: typeLists, data: []byte(`<resource-lists><list><entry uri="` + html.EscapeString(uri) + `"/></list></resource-lists>`)}}}
}

func TestTheBodyInAReferIsOpenedToo(t *testing.T) {
	key := Direct(newKey())
	_, inner := must(plain.Protect(key, true, true)).Join()
	for name, refer := range map[string]Body{
		"URI in the clear":    must(referWith("sip:fire@x", string(inner)).Protect(key, false, true)),
		"whole URI encrypted": must(referWith("sip:fire@x", string(inner)).Protect(key, true, true)),
		"identity encrypted":  must(referWith(encryptURI(key, must(key.aead()), "sip:fire@x"), string(inner)).Protect(key, false, true)),
	} {
		opened, serial, err := refer.Open(key)
		require.NoError(t, err, name)
		assert.NotZero(t, serial, name)
		list := must(url.PathUnescape(html.UnescapeString(string(opened.parts[0].data))))
		assert.Contains(t, list, `uri="sip:fire@x?Answer-Mode=Auto&body=--`, name)
		assert.Contains(t, list, info, name)
	}

	forged := strings.Replace(string(inner), "chat", "chit", 1)
	_, _, err := must(referWith("sip:fire@x", forged).Protect(key, false, true)).Open(key)
	require.ErrorIs(t, err, ErrIntegrity)
}

func FuzzOpenReferred(f *testing.F) {
	key := Direct(newKey())
	_, inner := must(plain.Protect(key, true, true)).Join()
	f.Add(string(inner))
	f.Add(info)
	f.Fuzz(func(t *testing.T, content string) {
		list := referWith("sip:fire@x", content).parts[0].data
		if opened, err := openReferred(key, list); !MayBeProtected("", []byte(content)) {
			require.NoError(t, err)
			require.Equal(t, list, opened)
		}
	})
}
