package xmlsec

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/testenv"
)

const (
	caller = `<mcpttURI>sip:alice@example.org</mcpttURI>`
	info   = `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>chat</session-type>` +
		`<mcptt-calling-user-id type="Normal">` + caller + `</mcptt-calling-user-id></mcptt-Params></mcpttinfo>`
	presence = `<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="sip:alice@example.org"><tuple id="alice's radio">` +
		`<p:affiliation xmlns:p="urn:3gpp:ns:mcpttPresInfo:1.0" group='tel:+1555;alice=a&amp;b'/><alert-ind>alice</alert-ind>` +
		`<by sel="users/sip%3Aalice%40example.org">sip:alice@example.org</by></tuple></presence>`
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newKey() mikey.Key { return must(mikey.GenerateKey(rand.Reader, mikey.CSK)) }

var plain = Body{[]part{
	{contentType: typeSDP, data: []byte("v=0\r\n")},
	{contentType: typeInfo, data: []byte(info)},
	{contentType: "application/pidf+xml", disposition: "recipient-list", data: []byte(presence)},
}}

func TestABodyArrivesAsItWasWritten(t *testing.T) {
	key := Derived(newKey(), "sip:alice@example.org")
	for _, mode := range [][2]bool{{true, true}, {true, false}, {false, true}} {
		contentType, data := must(plain.Protect(key, mode[0], mode[1])).WithKeyMessage([]byte("\x01\x1a\r\n")).Join()
		assert.Equal(t, !mode[0], bytes.Contains(data, []byte("alice")))
		assert.True(t, MayBeProtected(contentType, data))
		received := must(Split(contentType, data))
		assert.Equal(t, mode, [2]bool{received.Encrypted(), received.Signed()})
		assert.Equal(t, []byte("\x01\x1a\r\n"), received.KeyMessage())
		opened, serial, err := received.Open(key)
		require.NoError(t, err)
		opened.parts[2].data = bytes.ReplaceAll(opened.parts[2].data, []byte("&#39;"), []byte("'"))
		assert.Equal(t, plain, opened)
		assert.Equal(t, mode[0] && mode[1], serial != 0)
		assert.Equal(t, key.id, received.KeyID())
		_, _, err = received.Open(Direct(newKey()))
		assert.ErrorIs(t, err, map[bool]error{true: ErrIntegrity, false: ErrDecrypt}[mode[1]])
	}
	assert.False(t, MayBeProtected(plain.Join()))
}

func TestNothingUnsignedGetsThrough(t *testing.T) {
	key := Direct(newKey())
	signed := must(plain.Protect(key, false, true))
	added := part{contentType: typeInfo, id: signed.parts[1].id, data: []byte("<alert-ind>false</alert-ind>")}
	_, _, err := Body{append(slices.Clone(signed.parts), added)}.Open(key)
	require.ErrorIs(t, err, ErrIntegrity)
	added.contentType = "multipart/mixed;boundary=x"
	opened, _, err := Body{append(slices.Clone(signed.parts), added)}.Open(key)
	require.NoError(t, err)
	assert.Equal(t, plain, opened)
	for _, signatures := range []string{"x", "<signatures/>", "<s><Signature/></s>", "<s><Signature><SignedInfo/><SignatureValue/></Signature></s>"} {
		signed.parts[3].data = []byte(signatures)
		_, _, err = signed.Open(key)
		assert.ErrorIs(t, err, ErrIntegrity, signatures)
	}
}

func TestAKeyMessageInBase64IsRead(t *testing.T) {
	assert.Equal(t, []byte{1, 26, 5}, must(Split(typeKeyMessage, []byte("mikey ARoF\r\n"))).KeyMessage())
}

// xmlsec1 runs the program in a folder that holds the key and the given files.
func xmlsec1(t *testing.T, key mikey.Key, files map[string]string, arguments ...string) []byte {
	command := exec.CommandContext(t.Context(), testenv.Program(t, "xmlsec1"), arguments...)
	command.Dir, files["key"] = t.TempDir(), string(key.Secret())
	for name, content := range files {
		require.NoError(t, os.WriteFile(filepath.Join(command.Dir, name), []byte(content), 0o600))
	}
	var stderr bytes.Buffer
	command.Stderr = &stderr
	out, err := command.Output()
	require.NoError(t, err, stderr.String())
	return out
}

func TestEncryptionCrossesBothWaysWithXmlsec1(t *testing.T) {
	key := newKey()
	named := "--aeskey:" + base64.StdEncoding.EncodeToString(key.ID.Bytes())
	ours := must(appendEncrypted(nil, Direct(key), must(Direct(key).aead()), []byte(info)))
	assert.Contains(t, string(xmlsec1(t, key, map[string]string{"in": string(ours)}, "decrypt", named, "key", "in")), caller)

	template := `<e:EncryptedData xmlns:e="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#Content">
		<e:EncryptionMethod Algorithm="` + algorithmGCM + `"/>
		<KeyInfo xmlns="` + namespaceSignature + `"><KeyName/></KeyInfo><e:CipherData><e:CipherValue/></e:CipherData></e:EncryptedData>`
	theirs := xmlsec1(t, key, map[string]string{"in": strings.Replace(info, "Normal", "Encrypted", 1), "template": template},
		"encrypt", named, "key", "--xml-data", "in", "--node-name", "urn:3gpp:ns:mcpttInfo:1.0:mcptt-calling-user-id", "template")
	require.NotContains(t, string(theirs), "alice")
	assert.Contains(t, string(must(decryptDocument(Direct(key), theirs))), info)
}

func TestSignaturesCrossBothWaysWithXmlsec1(t *testing.T) {
	key := newKey()
	ours := must(Body{plain.parts[1:2]}.Protect(Direct(key), true, true))
	content := ours.parts[0]
	run := func(operation, signatures string) []byte {
		return xmlsec1(t, key, map[string]string{"part": string(content.data), "in": signatures},
			operation, "--hmackey", "key", "--url-map:cid:"+content.id, "part", "in")
	}
	run("verify", string(ours.parts[1].data))

	for _, method := range []string{"TR/2001/REC-xml-c14n-20010315", "2001/10/xml-exc-c14n#"} {
		ours.parts[1].data = run("sign", `<signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0" xmlns:ds="`+namespaceSignature+`">
		<ds:Signature><ds:SignedInfo>
			<ds:CanonicalizationMethod Algorithm="http://www.w3.org/`+method+`"/>
			<ds:SignatureMethod Algorithm='http://www.w3.org/2001/04/xmldsig-more#hmac-sha256'/>
			<ds:Reference URI="cid:`+content.id+`">
				<ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/>
			</ds:Reference>
		</ds:SignedInfo><ds:SignatureValue/></ds:Signature></signatures>`)
		opened, _, err := ours.Open(Direct(key))
		require.NoError(t, err, method)
		assert.Equal(t, info, string(opened.parts[0].data))
	}
}

func FuzzOpen(f *testing.F) {
	key := Direct(mikey.NewKey(1, make([]byte, mikey.KeySize), nil))
	for _, sign := range []bool{false, true} {
		contentType, data := must(plain.Protect(key, true, sign)).Join()
		f.Add(contentType, data)
	}
	f.Fuzz(func(_ *testing.T, contentType string, data []byte) {
		if b, err := Split(contentType, data); err == nil {
			_, _, _ = b.Open(key)
			_, _ = b.Protect(key, true, true)
		}
	})
}
