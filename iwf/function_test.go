package iwf_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

var start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func plain(t *testing.T) iwf.Config {
	return iwf.Config{Identity: identity, Server: "server", Mapping: fleet(t), Epoch: "e", Groups: []*group.Group{{ID: tac}}}
}

func only[T role.Effect](effects []role.Effect) (found []T) {
	for _, effect := range effects {
		if typed, ok := effect.(T); ok {
			found = append(found, typed)
		}
	}
	return found
}

func TestBadConfigs(t *testing.T) {
	for name, spoil := range map[string]func(*iwf.Config){
		"no server":           func(c *iwf.Config) { c.Server = "" },
		"an empty standby":    func(c *iwf.Config) { c.Standbys = []mcptt.Address{"standby", ""} },
		"no mapping":          func(c *iwf.Config) { c.Mapping = nil },
		"no identity":         func(c *iwf.Config) { c.Identity = "" },
		"a radio's identity":  func(c *iwf.Config) { c.Identity = "sip:engine7@lmr.example" },
		"a radio's unit":      func(c *iwf.Config) { c.Unit = 1500 },
		"unmapped talkgroup":  func(c *iwf.Config) { c.Talkgroups = []iwf.Talkgroup{5} },
		"unmapped fallback":   func(c *iwf.Config) { c.Fallback = 5 },
		"unmapped group":      func(c *iwf.Config) { c.Groups = []*group.Group{{ID: "sip:other@lmr.example"}} },
		"a group given twice": func(c *iwf.Config) { c.Groups = append(c.Groups, c.Groups[0]) },
		"a nil profile":       func(c *iwf.Config) { c.Profiles = []*group.Profile{nil} },
	} {
		config := plain(t)
		spoil(&config)
		_, err := iwf.NewFunction(config)
		assert.ErrorIs(t, err, iwf.ErrBadConfig, name)
	}
}

func TestOnlyTheServerIsHeardAndOnlyForItsOwn(t *testing.T) {
	const alice, radio = "sip:alice@mcx.example", "sip:engine7@lmr.example"
	alert := &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True, Caller: alice}}
	down := func(peer mcptt.Address, user mcptt.UserID, group mcptt.GroupID) mcptt.Message {
		return mcptt.Message{From: mcptt.Controlling, To: mcptt.Participating, Peer: peer, User: user, Group: group, Body: alert}
	}
	up := func(user mcptt.UserID, group mcptt.GroupID) mcptt.Message {
		return mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, Peer: "server", User: user, Group: group, Body: alert}
	}
	for name, test := range map[string]struct {
		message mcptt.Message
		status  mcptt.Status
	}{
		"the server":                  {down("server", radio, fire), 200},
		"a stranger":                  {down("stranger", radio, fire), 403},
		"the function's own name":     {down("iwf:radios", radio, "sip:other@mcx.example"), 403},
		"for an unknown radio":        {down("server", "sip:radio-5@lmr.example", fire), 404},
		"for an unmapped group":       {down("server", radio, "sip:other@mcx.example"), 404},
		"controlling a group of ours": {down("server", radio, tac), 403},
		"speaking for a radio":        {up(radio, tac), 403},
		"for a stranger to a group":   {up(alice, tac), 403},
		"to a group of its own":       {up(alice, fire), 404},
	} {
		function, err := iwf.NewFunction(plain(t))
		require.NoError(t, err)
		function.Expire(start)
		effects := function.Step(start, role.Received{Message: test.message})
		sent := only[*role.Send](effects)
		require.Len(t, sent, 1, name)
		assert.Equal(t, test.status, sent[0].Message.Body.(*mcptt.Response).Status, name)
		assert.Equal(t, test.status.OK(), len(effects) > 1, name)
		assert.Equal(t, test.status.OK(), sent[0].Durable, name)
	}
}

func TestLateCopiesOfAnAlertOrItsCancelChangeNothing(t *testing.T) {
	function, err := iwf.NewFunction(plain(t))
	require.NoError(t, err)
	tell := func(flag mcptt.Flag, press mcptt.Activation) []iwf.Event {
		return only[iwf.Event](function.Step(start, role.Received{Message: mcptt.Message{
			From: mcptt.Controlling, To: mcptt.Participating, Peer: "server", User: identity, Group: fire,
			Body: &mcptt.Notice{Indication: mcptt.Indication{Alert: flag, Caller: "sip:alice@mcx.example", Activation: press}},
		}}))
	}
	function.Step(start, iwf.Affiliate{Party: iwf.Party{Talkgroup: 101}})
	assert.Len(t, tell(mcptt.False, 1), 1, "an earlier run may have told the alert")
	assert.Empty(t, tell(mcptt.False, 1))
	assert.Empty(t, tell(mcptt.True, 1))
	assert.Len(t, tell(mcptt.True, 2), 1)
	assert.Empty(t, tell(mcptt.False, 1))
	assert.Len(t, tell(mcptt.False, 2), 1)
}

func TestSnapshotRestoresAndDamageIsRefused(t *testing.T) {
	config := plain(t)
	function, err := iwf.NewFunction(config)
	require.NoError(t, err)
	first := only[*role.Send](function.Step(start, iwf.Alert{Party: iwf.Party{Talkgroup: 101, Radio: 4711}}))
	require.Len(t, first, 1)

	config.State = function.Snapshot()
	restored, err := iwf.NewFunction(config)
	require.NoError(t, err)
	again := only[*role.Send](restored.Expire(start.Add(time.Hour)))
	require.Len(t, again, 1)
	assert.Equal(t, first[0].Message.Body, again[0].Message.Body)

	key := config.State[slices.IndexFunc(config.State, func(r mcptt.Record) bool { return strings.Contains(string(r.Value), "engine7") })].Key
	for _, value := range []string{`{`, `{"v":2}`, `{}`, `{"v":1,"state":{"Jobs":[null]}}`} {
		config.State = []mcptt.Record{{Key: key, Value: []byte(value)}}
		_, err := iwf.NewFunction(config)
		assert.ErrorIs(t, err, role.ErrBadRecord, value)
		assert.ErrorContains(t, err, string(key))
	}
}

func TestANewMappingAffiliatesRenamedRadiosOnly(t *testing.T) {
	const ladder mcptt.UserID = "sip:ladder@lmr.example"
	config := plain(t)
	config.Groups = nil
	function, err := iwf.NewFunction(config)
	require.NoError(t, err)
	function.Step(start, iwf.Affiliate{Party: iwf.Party{Talkgroup: 101, Radio: 4711}})
	function.Step(start, iwf.Affiliate{Party: iwf.Party{Talkgroup: 101, Radio: 1001}})
	mapping, err := iwf.NewMapping(
		iwf.Entry{Kind: iwf.KindGroup, Number: 101, URI: string(fire)}, iwf.Entry{Kind: iwf.KindRadio, Number: 4711, URI: string(ladder)})
	require.NoError(t, err)

	affiliated := map[mcptt.UserID]bool{}
	for _, m := range sent[*mcptt.GroupAffiliation](function.Step(start, iwf.Remap{Mapping: mapping})) {
		affiliated[m.User] = len(m.Body.(*mcptt.GroupAffiliation).Clients) > 0
	}
	assert.Equal(t, map[mcptt.UserID]bool{"sip:engine7@lmr.example": false, "sip:radio-1001@lmr.example": false, ladder: true}, affiliated)
}

func TestOrdinaryUseLeavesRoomForAnEmergency(t *testing.T) {
	config := plain(t)
	var err error
	config.Mapping, err = iwf.NewMapping(iwf.Entry{Kind: iwf.KindGroup, Number: 1, Last: 9999, URI: "sip:g{id}@mcx.example"})
	require.NoError(t, err)
	config.Groups = nil
	function, err := iwf.NewFunction(config)
	require.NoError(t, err)
	for talkgroup := range iwf.Talkgroup(4096) {
		require.Empty(t, only[*iwf.Rejected](function.Step(start, iwf.Affiliate{Party: iwf.Party{Talkgroup: talkgroup + 1}})))
	}
	next := iwf.Party{Talkgroup: 5000}
	assert.ErrorIs(t, only[*iwf.Rejected](function.Step(start, iwf.Affiliate{Party: next}))[0].Err, iwf.ErrLimit)
	assert.Len(t, only[*role.Send](function.Step(start, iwf.Alert{Party: next})), 1)

	invite := func(indication mcptt.Indication) []role.Effect {
		return function.Step(start, role.Received{Message: mcptt.Message{
			From: mcptt.Controlling, To: mcptt.Participating, Peer: "server", User: identity, Group: "sip:g5001@mcx.example", Session: "s",
			Body: &mcptt.Invite{Indication: indication, Offer: mcptt.Media{Endpoint: somewhere, Speech: mcptt.Speech{PayloadType: 96}}},
		}})
	}
	refusals := sent[*mcptt.Response](invite(mcptt.Indication{}))
	require.Len(t, refusals, 1)
	assert.Equal(t, mcptt.StatusOverloaded, refusals[0].Body.(*mcptt.Response).Status)
	assert.Len(t, only[*iwf.OpenVoice](invite(mcptt.Indication{Emergency: mcptt.True})), 1, "an emergency call of MCPTT is taken too")
}
