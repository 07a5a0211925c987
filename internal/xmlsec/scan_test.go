package xmlsec

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// awkward hides markup where a careless scanner would find it, and identities where it would not.
const awkward = `<?xml version="1.0"?><!-- <alert-ind> --><?note <x> ?><p:r xmlns:p='urn:x' note="a > b/" p:by = 'sip:alice@x'` + "\n>" +
	`<![CDATA[<include>]]><p:alert-ind ><b><b/></b><!-- </p:alert-ind> -->alice<![CDATA[</p:alert-ind>]]></p:alert-ind >` +
	`<alert-ind/><who a="'">` + "\n " + `SIP:alice@x</who><kept>yes</kept></p:r>`

func TestAwkwardXMLIsProtectedWhole(t *testing.T) {
	key := Direct(newKey())
	sealed := must(appendEncrypted(nil, key, must(key.aead()), []byte(awkward)))
	assert.NotContains(t, string(sealed), "alice")
	assert.Contains(t, string(sealed), "<kept>yes</kept>")
	require.NoError(t, xml.Unmarshal(sealed, new(struct{})))
	assert.Equal(t, awkward, string(must(decryptDocument(key, sealed))))
}

func TestWhatCannotBeScannedIsNotSent(t *testing.T) {
	key := Direct(newKey())
	for _, document := range []string{
		`<a><alert-ind>alice`, `<alert-ind>alice</a>`, `<a by="sip:alice@x>`, `<a <alert-ind>alice</alert-ind>`, `<a/><`, `<>alice</>`,
		`<!-- <alert-ind>alice</alert-ind>`, `<!DOCTYPE a [<!ENTITY e "sip:alice@x">]><a>&e;</a>`,
		strings.Join(strings.Split(`<alert-ind>alice</alert-ind> `, ""), "\x00"),
	} {
		_, err := appendEncrypted(nil, key, must(key.aead()), []byte(document))
		assert.ErrorIs(t, err, errMalformed, "%q", document)
	}
}

// Wherever encoding/xml reads a whole document, the scanner must find the same tags.
func FuzzScannerAgreesWithEncodingXML(f *testing.F) {
	for _, document := range []string{awkward, info, presence} {
		f.Add([]byte(document))
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		var want, got []int
		for decoder := xml.NewDecoder(bytes.NewReader(document)); ; {
			from := int(decoder.InputOffset())
			token, err := decoder.Token()
			if errors.Is(err, io.EOF) {
				break
			} else if _, directive := token.(xml.Directive); directive || err != nil {
				return
			}
			if start, ok := token.(xml.StartElement); ok {
				if strings.HasSuffix(start.Name.Local, ":") { // It is no name in a document with namespaces.
					return
				}
				want = append(want, from, int(decoder.InputOffset()))
			}
		}
		for s := (scanner{in: document}); ; {
			found, err := s.next()
			require.NoError(t, err)
			if found.opens {
				got = append(got, found.from, found.to)
			} else if !found.closes {
				break
			}
		}
		assert.Equal(t, want, got)
	})
}

func BenchmarkProtect(b *testing.B) {
	key := Direct(newKey())
	contentType, data := plain.Join()
	b.ReportAllocs()
	for b.Loop() {
		must(must(Split(contentType, data)).Protect(key, true, true)).Join()
	}
}

func TestAProtectedPartIsNoticedInAnyLetterCase(t *testing.T) {
	for body, want := range map[string]bool{
		"Application/MIKEY": true, "</a>\r\nContent-Type: application/vnd.3GPP.mcptt-signed+XML\r\n": true,
		"application/mike": false, "/": false, "Content-Type: application/sdp\r\n\r\n</mikey>": false,
	} {
		assert.Equal(t, want, MayBeProtected("multipart/mixed", []byte(body)), body)
	}
}
