package body_test

import (
	"cmp"
	"html"
	"net/netip"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

const (
	referLists = "application/resource-lists+xml"
	referSDP   = "v=0\r\no=- 1 1 IN IP4 192.0.2.7\r\ns=-\r\nc=IN IP4 192.0.2.7\r\nt=0 0\r\nm=audio 4000 RTP/AVP 99\r\na=rtpmap:99 AMR-WB/16000\r\n" +
		"m=application 4002 udp MCPTT\r\na=fmtp:MCPTT mc_implicit_request\r\n"
)

func referInfo(kind, more string) string {
	return `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>` + kind + `</session-type>` + more + `</mcptt-Params></mcpttinfo>`
}

func referList(uris ...string) string {
	list := `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>`
	for _, uri := range uris {
		list += `<entry uri="` + html.EscapeString(uri) + `"/>`
	}
	return list + `</list></resource-lists>`
}

func decodeRefer(referTo, contentType, content string) (*mcptt.Refer, error) {
	m := mcptt.Message{From: mcptt.Client, To: mcptt.Participating, User: "sip:alice@x", Body: &mcptt.Refer{}}
	decoded, err := body.Codec{ReferTo: referTo, Protected: true}.Decode(m, contentType, []byte(content))
	refer, _ := decoded.Body.(*mcptt.Refer)
	return refer, err
}

func TestReferDialects(t *testing.T) {
	escape, fire := url.PathEscape, mcptt.Party{Group: "sip:fire@x"}
	raised := referInfo("prearranged", "<emergency-ind>true</emergency-ind>")
	both := "--b\nContent-Type: application/sdp\n\n" + referSDP + "\n--b\nContent-Type: application/vnd.3gpp.mcptt-info+xml\n\n" + raised + "\n--b--"
	inURI := func(text string) string { return strings.NewReplacer("&", "%26", "=", "%3d").Replace(escape(text)) }
	for name, c := range map[string]struct {
		referTo, contentType, content string
		offers                        bool
	}{
		"with its type":  {content: referList("sip:fire@x?Content-Type=multipart%2Fmixed%3Bboundary%3Db&body=" + inURI(both)), offers: true},
		"without a type": {content: referList("sip:fire@x?BODY=" + inURI(both)), offers: true},
		"two bodies":     {content: referList("sip:fire@x?body=" + inURI(referSDP) + "&body=" + inURI(raised)), offers: true},
		"hardly escaped": {content: referList("<sip:fire@x?Accept-Contact=*;+g.3gpp.mcptt;100%&body=" + raised + " >")},
		"in Refer-To":    {referTo: "sip:fire@x?body=" + inURI(raised)},
		"beside the list": {contentType: "multipart/mixed;boundary=o", content: "--o\nContent-Type: " + referLists + "\n\n" + referList("sip:fire@x") +
			"\n--o\nContent-Type: application/vnd.3gpp.mcptt-info+xml\n\n" + raised + "\n--o--"},
	} {
		refer, err := decodeRefer(cmp.Or(c.referTo, "cid:list"), cmp.Or(c.contentType, referLists), c.content)
		require.NoError(t, err, name)
		assert.Equal(t, fire, refer.Party, name)
		assert.Equal(t, mcptt.Emergency, refer.Invite.CallType(), name)
		assert.Equal(t, c.offers, refer.Invite.Offer.Floor.ImplicitRequest, name)
	}

	private := "?Answer-Mode=Manual&Resource-Priority=MCPTTP.1&body=" + inURI(referInfo("private", ""))
	refer, err := decodeRefer("cid:list", referLists, referList("sip:bob@x"+private))
	require.NoError(t, err)
	assert.Equal(t, &mcptt.Refer{Party: mcptt.Party{Partner: "sip:bob@x"}, Invite: mcptt.Invite{
		Kind: mcptt.Private, AnswerMode: mcptt.AnswerManual, Priority: []mcptt.ResourcePriority{"mcpttp.1"},
	}}, refer)

	// TS 24.379 11.1.1.3.1.2 step 5: the participating function refuses that with warning 145.
	refer, err = decodeRefer("cid:list", referLists, referList("sip:bob@x"+private, "sip:carol@x"+private))
	require.NoError(t, err)
	assert.Zero(t, refer.Party)

	refer, err = decodeRefer("sip:call.7@x;gr?body="+inURI(referInfo("prearranged", "")), "", "")
	require.NoError(t, err)
	assert.Equal(t, &mcptt.Refer{Invite: mcptt.Invite{Kind: mcptt.Prearranged, Call: "call.7"}}, refer)

	_, err = decodeRefer("cid:list", referLists, referList("sip:fire@x?body="+inURI(raised[:len(raised)/2]+"mcptt-Params")))
	require.ErrorIs(t, err, body.ErrMalformed)
}

func TestOnlyAPreestablishedSessionKeepsAStreamWithoutFloorControl(t *testing.T) {
	description := []byte(strings.Replace(referSDP, "mc_implicit_request", "mc_no_floor_ctrl", 1))
	for group, want := range map[mcptt.GroupID]netip.AddrPort{"": netip.MustParseAddrPort("192.0.2.7:4002"), "sip:fire@x": {}} {
		m := mcptt.Message{From: mcptt.Client, To: mcptt.Participating, Group: group, Body: &mcptt.Invite{}}
		decoded, err := body.Codec{Negotiation: new(body.Negotiation)}.Decode(m, "application/sdp", description)
		require.NoError(t, err)
		offer := decoded.Body.(*mcptt.Invite).Offer
		assert.Equal(t, want, offer.Endpoint.Floor)
		assert.Equal(t, want.IsValid(), offer.Floor.NoFloor)
	}
}

// FuzzRefer checks that whom a REFER calls, and how urgently, survives being written again.
func FuzzRefer(f *testing.F) {
	f.Add("cid:list", referList("sip:fire@x?body="+url.PathEscape(referInfo("chat", "<emergency-ind>1</emergency-ind>"))))
	f.Add("cid:list", referList("sip:bob@x?Answer-Mode=Manual&body="+url.PathEscape(referSDP)+"&body="+url.PathEscape(referInfo("private", ""))))
	f.Add("sip:c@x;gr?body=--b%0A%0A%3Cx%", "")
	f.Fuzz(func(t *testing.T, referTo, list string) {
		first, err := decodeRefer(referTo, referLists, list)
		if err != nil || first.Party == (mcptt.Party{}) || first.Invite.Call != "" || first.Invite.Kind > mcptt.Private {
			return
		}
		contentType, content, err := body.Codec{}.Append(nil, mcptt.Message{From: mcptt.Client, To: mcptt.Participating, Body: first})
		require.NoError(t, err)
		second, err := decodeRefer("cid:list", contentType, string(content))
		require.NoError(t, err)
		require.Equal(t, first.Party, second.Party)
		require.Equal(t, first.Invite.CallType(), second.Invite.CallType())
	})
}
