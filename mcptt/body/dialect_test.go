package body_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

const (
	toFire    = "<mcptt-request-uri><mcpttURI>sip:fire@mcx.test</mcpttURI></mcptt-request-uri>"
	emergency = "<emergency-ind>true</emergency-ind>"
	plainSDP  = "v=0\r\nc=IN IP4 192.0.2.1\r\nm=audio 4000 RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000\r\n"
)

func infoWith(parameters string) string {
	return `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + parameters + "</mcptt-Params></mcpttinfo>"
}

// mixed joins content types and contents, given in turn, as mixedType.
func mixed(parts ...string) string {
	var out strings.Builder
	for i := 0; i < len(parts); i += 2 {
		out.WriteString("--b\r\nContent-Type: " + parts[i] + "\r\n\r\n" + parts[i+1] + "\r\n")
	}
	return out.String() + "--b--\r\n"
}

func fromClient(b mcptt.Body, contentType, data string) (body.Decoded, error) {
	return body.Codec{}.Decode(mcptt.Message{To: participating, User: alice, Body: b}, contentType, []byte(data))
}

func TestXMLDialects(t *testing.T) {
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(infoWith(toFire + emergency))
	require.NoError(t, err)
	for name, document := range map[string]string{
		"wrapped":         infoWith(toFire + `<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>`),
		"digit, padded":   infoWith(toFire + "<emergency-ind>\n <mcpttBoolean> 1\t</mcpttBoolean>\n</emergency-ind>"),
		"upper case":      infoWith(toFire + "<emergency-ind>TRUE</emergency-ind>"),
		"wrong wrapper":   infoWith(toFire + "<emergency-ind><mcpttString>true</mcpttString></emergency-ind>"),
		"twice":           infoWith(emergency + toFire + emergency),
		"in anyExt":       infoWith(toFire + "<anyExt>" + emergency + "</anyExt>"),
		"unknown element": infoWith(`<v:x xmlns:v="urn:v"><emergency-ind>false</emergency-ind></v:x>` + emergency + toFire),
		"bare URI":        infoWith(emergency + "<mcptt-request-uri>fire@MCX.test</mcptt-request-uri>"),
		"calling group":   infoWith(emergency + "<mcptt-calling-group-id>sip:fire@mcx.test</mcptt-calling-group-id>"),
		"no namespace":    "<mcpttinfo><mcptt-Params>" + emergency + toFire + "</mcptt-Params></mcpttinfo>",
		"prefix": `<m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0"><m:mcptt-Params><m:emergency-ind>true</m:emergency-ind>` +
			`<m:mcptt-request-uri><m:mcpttURI>sip:fire@mcx.test</m:mcpttURI></m:mcptt-request-uri></m:mcptt-Params></m:mcpttinfo>`,
		"byte-order mark": "\xef\xbb\xbf" + infoWith(toFire+emergency),
		"UTF-16":          wide,
	} {
		decoded, err := fromClient(&mcptt.Notice{}, infoType, document)
		require.NoError(t, err, name)
		assert.Equal(t, fire, decoded.Group, name)
		assert.Equal(t, &mcptt.Notice{Indication: mcptt.Indication{Emergency: mcptt.True}}, decoded.Body, name)
	}
}

func TestCharsetsAndClientIDWrappers(t *testing.T) {
	document := infoWith("<mc-org>Feuerwehr K\xf6ln</mc-org><mcptt-client-id><mcpttURI>urn:x:1</mcpttURI></mcptt-client-id>")
	for contentType, prolog := range map[string]string{
		infoType:                            `<?xml version="1.0" encoding="ISO-8859-1"?>`,
		infoType + `; Charset="iso-8859-1"`: "",
	} {
		decoded, err := fromClient(&mcptt.Notice{}, contentType, prolog+document)
		require.NoError(t, err)
		assert.Equal(t, "Feuerwehr Köln", decoded.Body.(*mcptt.Notice).Organization)
		assert.EqualValues(t, "urn:x:1", decoded.Client)
	}
}

func TestCombinationsAreLeftToTheMachines(t *testing.T) {
	decoded, err := fromClient(&mcptt.Notice{}, infoType,
		infoWith(emergency+"<alert-ind>0</alert-ind><imminentperil-ind>true</imminentperil-ind><alert-ind>false</alert-ind>"))
	require.NoError(t, err)
	assert.Equal(t, mcptt.Indication{Emergency: mcptt.True, Alert: mcptt.False, ImminentPeril: mcptt.True}, decoded.Body.(*mcptt.Notice).Indication)
}

func TestMultipartDialects(t *testing.T) {
	info := infoWith(toFire + emergency)
	usual := mixed(sdpType, plainSDP, infoType, info)
	for name, entity := range map[string][2]string{
		"quoted boundary":   {`multipart/mixed; x="a;boundary=c"; boundary="b"`, usual},
		"unquoted specials": {"multipart/mixed;boundary=--=_Part/1", strings.ReplaceAll(usual, "--b", "----=_Part/1")},
		"letter case":       {"Multipart/Mixed; BOUNDARY=b", strings.ReplaceAll(usual, "Content-Type: application", "content-TYPE :Application")},
		"preamble":          {mixedType, "This is MIME.\r\n--boundary\r\n" + usual + "epilogue"},
		"XML first":         {mixedType, mixed(infoType, info, sdpType, plainSDP)},
		"wrong length":      {mixedType, strings.ReplaceAll(usual, "--b\r\n", "--b \r\nContent-Length: 3\r\n")},
		"LF only":           {mixedType, strings.ReplaceAll(usual, "\r\n", "\n")},
		"mixed line ends":   {mixedType, strings.ReplaceAll(usual, "\r\n\r\n--b", "\n--b")},
		"no empty line":     {mixedType, strings.ReplaceAll(usual, "\r\n\r\n", "\r\n")},
		"folded header":     {mixedType, strings.ReplaceAll(usual, "Content-Type: ", "Content-Type:\r\n ")},
		"not closed":        {mixedType, strings.TrimSuffix(usual, "--b--\r\n")},
		"generic XML type":  {mixedType, mixed(sdpType, plainSDP, "application/xml", info)},
		"unknown part":      {mixedType, mixed("application/mikey", "\x00\x01", sdpType, plainSDP, infoType, info)},
		"two info parts":    {mixedType, mixed(sdpType, plainSDP, infoType, infoWith(toFire), infoType, infoWith(emergency))},
		"nested":            {"multipart/mixed;boundary=o", "--o\r\nContent-Type: " + mixedType + "\r\n\r\n" + usual + "--o--"},
	} {
		decoded, err := fromClient(&mcptt.Invite{}, entity[0], entity[1])
		require.NoError(t, err, name)
		require.NoError(t, decoded.Skipped, name)
		invite := decoded.Body.(*mcptt.Invite)
		assert.Equal(t, fire, decoded.Group, name)
		assert.Equal(t, mcptt.Emergency, invite.CallType(), name)
		assert.Equal(t, "192.0.2.1:4000", invite.Offer.Endpoint.Audio.String(), name)
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	const sealed = `<mcptt-request-uri type="Encrypted"><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"/></mcptt-request-uri>`
	nested := "x"
	for _, boundary := range []string{"4", "3", "2", "1"} {
		nested = "Content-Type: multipart/mixed;boundary=" + boundary + "\r\n\r\n--" + boundary + "\r\n" + nested
	}
	for name, bad := range map[string]struct {
		contentType, data string
		want              error
		cause             string
		status            mcptt.Status
	}{
		"neither":       {infoType, infoWith("<alert-ind>yes</alert-ind>"), body.ErrBadIndicator, `alert-ind is "yes"`, 400},
		"empty":         {infoType, infoWith("<emergency-ind/>"), body.ErrBadIndicator, "emergency-ind", 400},
		"both":          {infoType, infoWith(emergency + "<emergency-ind>0</emergency-ind>"), body.ErrBadIndicator, "both", 400},
		"size":          {infoType, infoWith(strings.Repeat(" ", body.MaxSize)), body.ErrTooLarge, "size", 413},
		"depth":         {infoType, infoWith(strings.Repeat("<a>", 40)), body.ErrTooLarge, "depth", 413},
		"elements":      {infoType, infoWith(strings.Repeat("<a/>", 10_001)), body.ErrTooLarge, "elements", 413},
		"parts":         {mixedType, strings.Repeat("--b\r\n\r\nx\r\n", 17), body.ErrTooLarge, "parts", 413},
		"nesting":       {mixedType, "--b\r\n" + nested, body.ErrTooLarge, "nested", 413},
		"cut short":     {infoType, "<mcpttinfo><mcptt-Params>", body.ErrMalformed, "never closed", 400},
		"entity":        {infoType, `<!DOCTYPE a [<!ENTITY x "y">]>` + infoWith(""), body.ErrMalformed, "DTD", 400},
		"other root":    {infoType, "<html/>", body.ErrMalformed, "<html>", 400},
		"no boundary":   {"multipart/mixed", "x", body.ErrMalformed, "boundary", 400},
		"lost boundary": {mixedType, "x", body.ErrMalformed, "boundary", 400},
		"no body":       {"", "", body.ErrMalformed, "mcptt-info", 400},
		"bad target":    {infoType, infoWith("<mcptt-request-uri>a b</mcptt-request-uri>"), body.ErrMalformed, "mcptt-request-uri", 400},
		"bad owner":     {infoType, infoWith(toFire + "<originated-by>?</originated-by>"), body.ErrMalformed, "originated-by", 400},
		"plain text":    {"text/plain", "hello", body.ErrUnsupported, "text/plain", 415},
		"encrypted":     {infoType, infoWith(sealed + emergency), body.ErrEncrypted, "mcptt-request-uri", 403},
		"sealed report": {locationType, reportWith(`<CurrentServingEcgi type="Encrypted"><EncryptedData/></CurrentServingEcgi>`), body.ErrEncrypted, "location-info", 403},
	} {
		_, err := fromClient(&mcptt.Notice{}, bad.contentType, bad.data)
		require.ErrorIs(t, err, bad.want, name)
		assert.ErrorContains(t, err, bad.cause, name)
		refusal := body.Refusal(err)
		assert.Equal(t, bad.status, refusal.Status, name)
		assert.Equal(t, bad.status == 403, refusal.Has(140), name)
	}
}

func TestEncryptedAttributes(t *testing.T) {
	const sealed = "sip:AAAA;iv=BBBB;key-id=CCCC;alg=128-aes-gcm@mcx.test"
	_, err := fromClient(&mcptt.Affiliate{}, pidfType, `<presence><tuple><status><affiliation group="`+sealed+`"/></status></tuple></presence>`)
	assert.ErrorIs(t, err, body.ErrEncrypted)
	_, err = fromClient(&mcptt.Invite{}, listType, `<resource-lists><list><entry uri="`+sealed+`"/></list></resource-lists>`)
	assert.ErrorIs(t, err, body.ErrEncrypted)
}

func TestNothingBesideAnEmergencySinksIt(t *testing.T) {
	info := infoWith(toFire + emergency)
	for name, broken := range map[string]struct {
		mediaType, data string
		want            error
	}{
		"location cut short": {locationType, "<location-info><Report>", body.ErrBadLocation},
		"location too deep":  {locationType, strings.Repeat("<a>", 40), body.ErrBadLocation},
		"location encrypted": {locationType, reportWith("<EncryptedData/>"), body.ErrEncrypted},
		"off the Earth":      {locationType, reportWith(coordinate("16777216", "1")), body.ErrBadLocation},
		"degrees":            {locationType, reportWith(coordinate("48.1", "11.5")), body.ErrBadLocation},
		"no latitude":        {locationType, reportWith(coordinate("", "1")), body.ErrBadLocation},
		"not SDP":            {sdpType, "hello", body.ErrBadSDP},
		"SDP too large":      {sdpType, plainSDP + strings.Repeat("a=x\r\n", 5000), body.ErrBadSDP},
		"bad address":        {sdpType, strings.ReplaceAll(plainSDP, "192.0.2.1", "192.0.2.256"), body.ErrBadSDP},
		"bad caller":         {infoType, infoWith("<mcptt-calling-user-id>?</mcptt-calling-user-id>"), body.ErrMalformed},
		"other session type": {infoType, infoWith("<session-type>of-a-later-release</session-type>"), body.ErrUnsupported},
	} {
		decoded, err := fromClient(&mcptt.Invite{}, mixedType, mixed(broken.mediaType, broken.data, infoType, info))
		require.NoError(t, err, name)
		assert.ErrorIs(t, decoded.Skipped, broken.want, name)
		assert.Equal(t, fire, decoded.Group, name)
		assert.Equal(t, &mcptt.Invite{Indication: mcptt.Indication{Emergency: mcptt.True}}, decoded.Body, name)
	}
}

func TestOtherKindsOfCallAreNotTakenForOrdinaryOnes(t *testing.T) {
	_, err := fromClient(&mcptt.Invite{}, infoType, infoWith("<session-type>ambient-listening</session-type>"))
	assert.ErrorIs(t, err, body.ErrUnsupported)
}

func TestAResponseIsNeverAnError(t *testing.T) {
	decoded, err := fromClient(&mcptt.Response{Status: 200}, mixedType, mixed(infoType, "<broken", sdpType, plainSDP))
	require.NoError(t, err)
	assert.ErrorIs(t, decoded.Skipped, body.ErrMalformed)
	assert.EqualValues(t, 96, decoded.Body.(*mcptt.Response).Answer.Speech.PayloadType)
}

func TestCalleeOfAPrivateCall(t *testing.T) {
	const private, entry = "<session-type>private</session-type>", `<entry uri="sip:bob@mcx.test"/>`
	list := func(entries string) string { return "<resource-lists><list>" + entries + "</list></resource-lists>" }
	for data, want := range map[string]mcptt.UserID{
		mixed(listType, list(entry)): bob,
		mixed(infoType, infoWith(private), listType, list("<list>"+entry+"</list>")):                 bob,
		mixed(infoType, infoWith(private+"<mcptt-request-uri>sip:bob@mcx.test</mcptt-request-uri>")): bob,
		mixed(infoType, infoWith(private), listType, list(entry+`<entry uri="sip:eve@mcx.test"/>`)):  "",
	} {
		decoded, err := fromClient(&mcptt.Invite{}, mixedType, data)
		require.NoError(t, err)
		assert.Equal(t, mcptt.Message{To: participating, User: alice, Partner: want, Body: &mcptt.Invite{Kind: mcptt.Private}}, decoded.Message, data)
	}
}

func TestAffiliationNamesItsTarget(t *testing.T) {
	decoded, err := fromClient(&mcptt.Affiliate{}, pidfType, `<presence entity="sip:bob@mcx.test"><tuple id="c"><status>`+
		`<affiliation group="not a URI"/><affiliation group="sip:fire@mcx.test"/></status></tuple></presence>`)
	require.NoError(t, err)
	assert.Equal(t, bob, decoded.User, "a request about bob is not applied to alice")
	assert.Equal(t, &mcptt.Affiliate{Groups: []mcptt.GroupID{fire}}, decoded.Body)
	assert.ErrorIs(t, decoded.Skipped, mcptt.ErrBadIdentity)
}

func TestServersMustNameWhomTheySpeakFor(t *testing.T) {
	fromServer := mcptt.Message{From: participating, To: controlling, User: "sip:mcptt@mcx.test", Body: &mcptt.Notice{}}
	_, err := body.Codec{}.Decode(fromServer, infoType, []byte(infoWith(toFire+emergency)))
	assert.ErrorIs(t, err, body.ErrMalformed)

	fromServer.Body = &mcptt.Affiliate{} // TS 24.379 9.2.2.3.3 step 8
	_, err = body.Codec{}.Decode(fromServer, mixedType, []byte(mixed(
		infoType, infoWith(toFire+"<mcptt-calling-user-id>sip:alice@mcx.test</mcptt-calling-user-id>"),
		pidfType, `<presence entity="sip:fire@mcx.test"><tuple id="sip:bob@mcx.test"/></presence>`)))
	assert.ErrorIs(t, err, body.ErrMalformed)
}
