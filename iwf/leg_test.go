package iwf_test

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

var (
	somewhere = mcptt.Endpoint{Audio: netip.MustParseAddrPort("192.0.2.1:4000"), Floor: netip.MustParseAddrPort("192.0.2.1:4002")}
	// onlyPCMA is what a transport makes of a description with no AMR-WB.
	onlyPCMA = mcptt.Media{Endpoint: somewhere}
)

// sent returns the messages with a body of the type T.
func sent[T mcptt.Body](effects []role.Effect) (found []mcptt.Message) {
	for _, send := range only[*role.Send](effects) {
		if _, ok := send.Message.Body.(T); ok {
			found = append(found, send.Message)
		}
	}
	return found
}

// invitation makes a call, and returns its Invite.
func invitation(t *testing.T, function *iwf.Function, call iwf.Call) mcptt.Message {
	t.Helper()
	opens := only[*iwf.OpenVoice](function.Step(start, call))
	require.Len(t, opens, 1)
	invites := sent[*mcptt.Invite](function.Step(start, role.MediaOpened{Media: opens[0].Media, Endpoint: somewhere}))
	require.Len(t, invites, 1)
	return invites[0]
}

func TestAnAnswerWithNoSharedCodecIsAFailedCall(t *testing.T) {
	for _, callType := range []mcptt.CallType{mcptt.Normal, mcptt.Emergency} {
		function, err := iwf.NewFunction(plain(t))
		require.NoError(t, err)
		invite := invitation(t, function, iwf.Call{Party: iwf.Party{Talkgroup: 101, Radio: 4711}, Type: callType})
		effects := function.Step(start, role.Received{Message: invite.Reply(&mcptt.Response{Status: mcptt.StatusOK, Answer: &onlyPCMA})})

		assert.Empty(t, only[*iwf.CallStarted](effects))
		assert.Len(t, sent[*mcptt.Confirm](effects), 1)
		assert.Len(t, sent[*mcptt.Bye](effects), 1)
		assert.Len(t, only[*role.CloseMedia](effects), 1)
		ended := only[*iwf.CallEnded](effects)
		require.Len(t, ended, 1)
		require.ErrorIs(t, ended[0].Err, iwf.ErrNoMedia)
		require.ErrorContains(t, ended[0].Err, "no AMR-WB")
		assert.Equal(t, callType == mcptt.Emergency, len(sent[*mcptt.Notice](effects)) == 1, "the emergency goes without a call")
	}
}

func TestAnOfferWithNoSharedCodecIsRefusedAndItsEmergencyTold(t *testing.T) {
	function, err := iwf.NewFunction(plain(t))
	require.NoError(t, err)
	effects := function.Step(start, role.Received{Message: mcptt.Message{
		From: mcptt.Controlling, To: mcptt.Participating, Peer: "server", User: identity, Group: fire, Session: "s",
		Body: &mcptt.Invite{Offer: onlyPCMA, Indication: mcptt.Indication{Emergency: mcptt.True, Caller: "sip:alice@mcx.example"}},
	}})
	answers := sent[*mcptt.Response](effects)
	require.Len(t, answers, 1)
	assert.EqualValues(t, 488, answers[0].Body.(*mcptt.Response).Status)
	assert.Contains(t, answers[0].Body.(*mcptt.Response).Reason, "no AMR-WB")
	assert.Empty(t, only[*iwf.OpenVoice](effects))
	assert.Len(t, only[*iwf.StateChanged](effects), 1)
}

func TestAnEmergencyRingsEvenIfMarkedAsAmbientListening(t *testing.T) {
	function, err := iwf.NewFunction(plain(t))
	require.NoError(t, err)
	effects := function.Step(start, role.Received{Message: mcptt.Message{
		From: mcptt.Controlling, To: mcptt.Participating, Peer: "server", User: "sip:engine7@lmr.example", Partner: "sip:alice@mcx.example", Session: "s",
		Body: &mcptt.Invite{
			Kind: mcptt.Private, OneWay: mcptt.LocalAmbient, Indication: mcptt.Indication{Emergency: mcptt.True},
			Offer: mcptt.Media{Endpoint: somewhere, Speech: mcptt.Speech{PayloadType: 96}},
		},
	}})
	ringing := only[*iwf.Ringing](effects)
	require.Len(t, ringing, 1)
	assert.Equal(t, mcptt.Emergency, ringing[0].Type)
}

func TestASuccessThatComesAfterTheHangupIsHungUp(t *testing.T) {
	function, err := iwf.NewFunction(plain(t))
	require.NoError(t, err)
	party := iwf.Party{Radio: 4711, Partner: 9001}
	invite := invitation(t, function, iwf.Call{Party: party})
	require.Len(t, sent[*mcptt.Abandon](function.Step(start, iwf.Hangup{Party: party})), 1)
	answer := mcptt.Media{Endpoint: somewhere, Speech: mcptt.Speech{PayloadType: 96}}
	effects := function.Step(start, role.Received{Message: invite.Reply(&mcptt.Response{Status: mcptt.StatusOK, Answer: &answer})})
	assert.Len(t, sent[*mcptt.Bye](effects), 1)
	assert.Empty(t, only[iwf.Event](effects))
}

// accepted returns the success of an Invite.
func accepted(invite mcptt.Message) role.Received {
	answer := mcptt.Media{Endpoint: somewhere, Speech: mcptt.Speech{PayloadType: 96}}
	return role.Received{Message: invite.Reply(&mcptt.Response{Status: mcptt.StatusOK, Answer: &answer})}
}

func TestAnEmergencyThatCrossedACancelStandsOnceItsRepeatIsGranted(t *testing.T) {
	function, err := iwf.NewFunction(plain(t))
	require.NoError(t, err)
	invite := invitation(t, function, iwf.Call{Party: iwf.Party{Talkgroup: 101, Radio: 4711}, Type: mcptt.Emergency})
	function.Step(start, role.Received{Message: mcptt.Message{
		From: mcptt.Controlling, To: mcptt.Participating, Peer: "server", User: invite.User, Group: fire,
		Body: &mcptt.Notice{Indication: mcptt.Indication{Emergency: mcptt.False, Caller: "sip:alice@mcx.example"}},
	}})
	repeats := sent[*mcptt.Notice](function.Step(start, accepted(invite)))
	require.Len(t, repeats, 1)

	changed := only[*iwf.StateChanged](function.Step(start, role.Received{Message: repeats[0].Reply(mcptt.Respond(mcptt.StatusOK))}))
	require.Len(t, changed, 1)
	assert.Equal(t, mcptt.Emergency, changed[0].Type)
	assert.EqualValues(t, 4711, changed[0].By.Unit)
}

// A radio's own speech comes back only on the other legs.
func TestATalkerWithTheSameSourceAsTheLegIsHeard(t *testing.T) {
	function, err := iwf.NewFunction(plain(t))
	require.NoError(t, err)
	invite := invitation(t, function, iwf.Call{Party: iwf.Party{Talkgroup: 101, Radio: 4711}})
	voices := only[*iwf.ConnectVoice](function.Step(start, accepted(invite)))
	require.Len(t, voices, 1)
	assert.Len(t, only[*iwf.Speech](function.Step(start, iwf.FrameHeard{Media: voices[0].Media, Source: voices[0].Source})), 1)
}
