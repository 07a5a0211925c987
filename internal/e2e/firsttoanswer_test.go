package e2e

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

var (
	firstToAnswer = element("session-type", "first-to-answer")
	toAlias       = element("anyExt", element("call-to-functional-alias-ind", "true"))
)

// calleeList follows RFC 5366.
func calleeList(uris ...string) part {
	return part{typeLists, `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` +
		strings.Join(uris, `"/><entry uri="`) + `"/></list></resource-lists>`}
}

// ringing leaves each new INVITE at 180, for the test to answer with responds.
func (p *phone) ringing() *phone {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.answers = func(m message) (int, request) {
		switch {
		case m.method() != "INVITE":
			return 200, request{}
		case strings.Contains(m.header.Get("To"), "tag="):
			return 200, request{parts: []part{offer}}
		}
		return 180, request{}
	}
	return p
}

func (p *phone) responds(invite message, status string, parts ...part) {
	text := "SIP/2.0 " + status + "\n"
	for _, name := range []string{"Via", "From", "Call-ID", "CSeq"} {
		text += name + ": " + invite.header.Get(name) + "\n"
	}
	_, err := p.conn.Write([]byte(p.fill(text + "To: " + invite.header.Get("To") + ";tag=phone\n" + fullContact + "\n" + request{parts: parts}.body())))
	require.NoError(p.t, err)
}

// The clients follow TS 24.379 11.1.1.2.1.1 and 11.1.1.2.1.2.
func TestStandardClientsMakeAFirstToAnswerCall(t *testing.T) {
	t.Parallel()
	s := startServer(t, withAliases(t).folder, freeAddress(t))
	caller := s.phone(alice, "127.0.0.1", udp).joins()
	first, second := s.phone(dispatch, "127.0.0.1", udp).holds(desk).ringing(), s.phone(bob, "127.0.0.1", udp).holds(desk).ringing()
	dead := s.phone(carol, "127.0.0.1", udp).holds(desk)
	require.NoError(t, dead.conn.Close())

	first.asks(invite("refused", emergencyPriority, info(firstToAnswer, emergency(true), alert(false)), calleeList(alice, bob)), 403).has(t, "Warning", `"156 `)
	caller.asks(invite("nobody", normalPriority, info(element("session-type", "private"), toAlias), calleeList(driver)), 403).has(t, "Warning", `"145 `)
	redirected := caller.asks(invite("alias", emergencyPriority, info(element("session-type", "private"), emergency(true), alert(false), toAlias), calleeList(desk)), 300).has(t, "Contact", "sip:")
	assert.Equal(t, carol, redirected.values()["mcptt-request-uri"])

	text := caller.text(invite("call", emergencyPriority, info(firstToAnswer, emergency(true), alert(false), clientID, toAlias), calleeList(desk)), place{})
	_, err := caller.conn.Write([]byte(text))
	require.NoError(t, err)
	rung := values{"session-type": "first-to-answer", "emergency-ind": "true", "mcptt-calling-user-id": alice, "called-functional-alias-URI": desk}
	won := first.gets("INVITE", rung).has(t, "Priv-Answer-Mode", "^Manual$").has(t, "Resource-Priority", emergencyPriority)
	lost := second.gets("INVITE", rung)
	caller.take("progress", func(m message) bool { return strings.HasPrefix(m.text, "SIP/2.0 183") })

	first.responds(won, "200 OK", offer)
	answer := caller.sends(text, 200)
	assert.Equal(t, dispatch, answer.values()["mcptt-called-party-id"])
	second.gets("CANCEL", nil)
	second.responds(lost, "200 OK", offer) // It has crossed the CANCEL.
	bye := second.gets("BYE", values{"release-reason": "not selected for call"})
	s.changedOnly("alice: emergency raised")
	validateXML(t, []message{redirected, won, answer, bye})
}

// The server follows 11.1.1.4.1 and 11.1.1.4.2.
func TestOurClientSeeksACalleeAtAStandardServer(t *testing.T) {
	t.Parallel()
	radio, peer := standardServer(t, alice)
	peer.ringing()
	var party mcptt.Party
	placed := inBackground(func() (err error) {
		party, err = radio.CallFirstToAnswer(soon(t), mcptt.Emergency, []mcptt.UserID{bob, dispatch})
		return err
	})
	listed := peer.gets("INVITE", values{"session-type": "first-to-answer", "emergency-ind": "true", "call-to-functional-alias-ind": ""})
	assert.Contains(t, listed.text, `<entry uri="`+bob+`"/><entry uri="`+dispatch+`"/>`)
	peer.responds(listed, "200 OK", offer, info(wrapped("mcptt-called-party-id", "mcpttURI", dispatch)))
	require.NoError(t, <-placed)
	assert.Equal(t, client.User(dispatch), party)
	assert.Equal(t, mcptt.Emergency, radio.Status(party).State)
	require.NoError(t, radio.CancelEmergency(soon(t), party))
	peer.gets("INVITE", values{"session-type": "private", "emergency-ind": "false"})
	assert.Equal(t, mcptt.Normal, radio.Priority())
	require.NoError(t, radio.Hangup(soon(t), party))

	placed = inBackground(func() (err error) {
		party, err = radio.CallAlias(soon(t), mcptt.Normal, driver)
		return err
	})
	asked := peer.gets("INVITE", values{"session-type": "private", "call-to-functional-alias-ind": "true"})
	assert.Contains(t, asked.text, `<entry uri="`+driver+`"/>`)
	peer.responds(asked, "300 Multiple Choices", info(target(bob)))
	again := peer.gets("INVITE", values{"called-functional-alias-URI": driver, "call-to-functional-alias-ind": ""})
	assert.Contains(t, again.text, `<entry uri="`+bob+`"/>`)
	peer.responds(again, "200 OK", offer)
	require.NoError(t, <-placed)
	assert.Equal(t, client.User(bob), party)
	validateXML(t, []message{listed, asked, again})
}

func TestFirstToAnswerAcrossServers(t *testing.T) {
	t.Parallel()
	hostAddress, partnerAddress := freeAddress(t), freeAddress(t)
	host := startServer(t, withAliases(t).folder, hostAddress, "-route", "partner.example="+udp.uri(partnerAddress))
	partner := startServer(t, copySite(t, "mcx.example", "partner.example").folder, partnerAddress, "-route", "mcx.example="+udp.uri(hostAddress))
	caller, near, far := host.checkedRadio(alice, udp), host.checkedRadio(dispatch, udp), partner.radio(guest, udp)
	require.NoError(t, near.ActivateAlias(soon(t), desk))
	require.NoError(t, far.ActivateAlias(soon(t), desk))

	var party mcptt.Party
	placed := inBackground(func() (err error) {
		party, err = caller.CallAlias(soon(t), mcptt.Emergency, desk, client.WithEveryHolder(), client.WithFloor())
		return err
	})
	near.sees("ringing from alice")
	far.sees("ringing from alice")
	require.NoError(t, far.Answer(soon(t), client.User(alice)))
	require.NoError(t, <-placed)
	require.Equal(t, client.User(guest), party)
	near.sees("call ended", "state normal")
	far.sees("emergency call from alice", "alice talks")
	require.NoError(t, caller.Press(soon(t), party))
	caller.says(party, speech(9), far)
}
