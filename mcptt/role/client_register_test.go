package role_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

func TestClientRegistersAndRefreshes(t *testing.T) { // 7.2.1, 7.2.2
	r := newClientRig(t, role.ClientConfig{Tokens: true, AnswerMode: mcptt.AnswerManual})
	r.step(role.ClientStart{})
	assert.Empty(t, r.sent)
	r.step(role.ClientToken{Token: "secret"})
	first, register := clientSent[*mcptt.Register](r)
	assert.Equal(t, "secret", register.Token)
	r.answer(first, &mcptt.Response{Status: mcptt.StatusOK, Epoch: r.epoch})
	m, settings := clientSent[*mcptt.Settings](r)
	assert.Equal(t, mcptt.AnswerManual, settings.AnswerMode)
	r.serving = true
	r.respond(m, mcptt.StatusOK)
	assert.True(t, clientOnly[*role.ClientConnection](r).Online)

	// No further token comes, and the last one serves.
	r.served = nil
	r.wait(10 * time.Minute)
	assert.InDelta(t, 10.5, clientCount[*mcptt.Register](r.served), 0.5)
	assert.Equal(t, first.Session, r.served[0].Session)
	assert.Equal(t, register, r.served[0].Body)

	r.alert()
	r.served = nil
	r.wait(time.Minute)
	assert.InDelta(t, 11.5, clientCount[*mcptt.Register](r.served), 1.5)
}

func TestClientRefreshesItsSettingsWithoutSigningOnAgain(t *testing.T) { // 7.2.2, RFC 3903 4.1
	r := newClientRig(t, role.ClientConfig{Groups: []mcptt.GroupID{clientFire.Group}})
	r.step(role.ClientStart{})
	m, _ := clientSent[*mcptt.Register](r)
	r.answer(m, &mcptt.Response{Status: mcptt.StatusOK, Epoch: r.epoch})
	m, _ = clientSent[*mcptt.Settings](r)
	r.serving = true
	r.answer(m, &mcptt.Response{Status: mcptt.StatusOK, Expires: 4 * time.Minute})
	r.wait(2 * time.Second)

	r.served = nil
	r.wait(3 * time.Minute)
	assert.Equal(t, 1, clientCount[*mcptt.Settings](r.served))
	assert.Zero(t, clientCount[*mcptt.Subscribe](r.served))
	assert.Zero(t, clientCount[*mcptt.Affiliate](r.served))
}

func TestClientDoesNotRegisterBeforeItIsStarted(t *testing.T) {
	r := newClientRig(t, role.ClientConfig{})
	r.step(role.ClientAlert{Group: clientFire.Group})
	r.step(role.ClientCall{Party: clientPolice})
	r.wait(time.Minute)
	assert.Zero(t, clientCount[*mcptt.Register](r.sent))
	r.step(role.ClientStart{})
	assert.Equal(t, 1, clientCount[*mcptt.Register](r.sent))
}

func TestClientBacksOffAndComesBack(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{Groups: []mcptt.GroupID{clientFire.Group}})
	r.serving = false
	r.wait(10 * time.Minute)
	require.ErrorIs(t, clientOnly[*role.ClientConnection](r).Err, mcptt.ErrUnreachable)
	assert.InDelta(t, 21, clientCount[*mcptt.Register](r.sent), 5)

	r.step(role.ClientCall{Command: 1, Party: clientFire})
	r.wait(6 * time.Second)
	require.ErrorIs(t, r.outcome(1), role.ErrClientOffline)

	r.serving = true
	r.wait(35 * time.Second)
	assert.True(t, r.Online())
	assert.Equal(t, 1, clientCount[*mcptt.Affiliate](r.served))
}

func TestClientCallWaitsForItsAffiliation(t *testing.T) {
	r := newClientRig(t, role.ClientConfig{Groups: []mcptt.GroupID{clientFire.Group}})
	r.step(role.ClientStart{})
	r.step(role.ClientCall{Party: clientFire})
	m, _ := clientSent[*mcptt.Register](r)
	r.respond(m, mcptt.StatusOK)
	m, _ = clientSent[*mcptt.Settings](r)
	r.respond(m, mcptt.StatusOK)
	m, _ = clientSent[*mcptt.Subscribe](r)
	assert.Empty(t, r.sent)

	r.serving, r.subscription = true, m.Session
	r.deliver(mcptt.Party{}, m.Session, &mcptt.AffiliationStatus{Expires: time.Hour})
	assert.Equal(t, []mcptt.GroupID{clientFire.Group}, r.Groups())
	assert.Equal(t, 1, clientCount[*mcptt.Invite](r.sent))
}

func TestClientRaisesAgainAfterAServerRestart(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.call(role.ClientCall{Party: clientPolice})
	activation := r.alert()
	_, call := r.call(role.ClientCall{Party: clientFire, Type: mcptt.Emergency})
	r.wait(6 * time.Second)

	r.epoch, r.served = "second", nil
	r.wait(3500 * time.Millisecond)
	r.wait(time.Second)
	assert.Equal(t, []int{1, 1, 1}, []int{clientCount[*mcptt.Settings](r.served), clientCount[*mcptt.Subscribe](r.served), clientCount[*mcptt.Affiliate](r.served)})
	assert.Equal(t, clientPolice, clientOnly[*role.ClientCallEnded](r).Party, "the server may have stored the emergency call")
	m, update := clientSent[*mcptt.Update](r)
	assert.Equal(t, call.Activation, update.Activation)
	r.respond(m, mcptt.StatusNoSession)
	ended := clientEvents[*role.ClientCallEnded](r)
	require.Len(t, ended, 2)
	require.ErrorIs(t, ended[0].Err, role.ErrClientCallLost)
	_, notice := clientSent[*mcptt.Notice](r)
	assert.Equal(t, activation, notice.Activation)
	m, invite := clientSent[*mcptt.Invite](r)
	assert.Equal(t, clientFire.Group, m.Group)
	assert.Equal(t, call.Activation, invite.Activation)
	assert.Zero(t, clientCount[*mcptt.Invite](r.sent))
}

func TestClientKeepsACallThatBeganAfterTheRestart(t *testing.T) {
	for status, calls := range map[mcptt.Status]int{mcptt.StatusOK: 1, mcptt.StatusNoSession: 0} {
		r := onlineClient(t, role.ClientConfig{})
		r.epoch = "second"
		r.tell(clientFire, "leg", clientInvite(clientEmergency))
		r.wait(time.Minute)
		m, probe := clientSent[*mcptt.Update](r)
		assert.False(t, probe.HasIndicator())
		r.respond(m, status)
		assert.Len(t, r.Calls(), calls)
	}
}

func TestClientRegistersAgainWhenItIsUnknown(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientCall{Command: 1, Party: clientPolice})
	m, _ := clientSent[*mcptt.Invite](r)
	r.respond(m, mcptt.StatusNotFound, mcptt.WarningUnknownUser)
	assert.Equal(t, 1, clientCount[*mcptt.Settings](r.served))
	m, _ = clientSent[*mcptt.Invite](r)
	r.accept(m, mcptt.Indication{})
	require.NoError(t, r.outcome(1))

	// A server that registers the device and still denies it is not flooded.
	r.step(role.ClientAlert{Group: clientFire.Group})
	tries := 0
	for range 100 {
		for ; clientCount[*mcptt.Notice](r.sent) > 0 && tries < 100; tries++ {
			m, _ = clientSent[*mcptt.Notice](r)
			r.respond(m, mcptt.StatusNotFound, mcptt.WarningUnknownUser)
		}
		r.wait(100 * time.Millisecond)
	}
	assert.InDelta(t, 25, tries, 20)
}

func TestClientReportsItsLocation(t *testing.T) { // 13.3
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientLocation{Location: mcptt.Location{Position: &mcptt.Position{Latitude: 5}}})
	r.tell(mcptt.Party{}, "", &mcptt.LocationRequest{ID: "where"})
	_, report := clientSent[*mcptt.LocationReport](r)
	assert.Equal(t, mcptt.LocationRequestID("where"), report.Request)

	r.tell(mcptt.Party{}, "", &mcptt.LocationConfiguration{Emergency: mcptt.Reporting{
		Triggers: []mcptt.Trigger{{ID: "often", Kind: mcptt.TriggerPeriod, Period: 10 * time.Second}},
	}})
	assert.Contains(t, string(r.record.Value), "often")
	r.wait(time.Minute)
	assert.Empty(t, r.sent)
	r.alert()
	r.wait(10 * time.Second)
	_, report = clientSent[*mcptt.LocationReport](r)
	assert.True(t, report.Emergency)
}

func TestClientTakesAnAliasOverOnlyWithTheRight(t *testing.T) { // 9A.2.1.2
	const alias = "sip:driver@mcx.example"
	for rights, want := range map[group.Rights]error{0: mcptt.ErrForbidden, group.AllowAliasTakeOver: nil} {
		r := onlineClient(t, role.ClientConfig{Profile: &group.Profile{User: clientMe, Rights: rights, Aliases: []group.AliasUse{{ID: alias}}}})
		r.step(role.ClientActivateAlias{Command: 1, Alias: alias, TakeOver: true})
		require.ErrorIs(t, r.outcomes[1], want)
		assert.Equal(t, want == nil, clientCount[*mcptt.ActivateAliases](r.sent) == 1)
	}
}

func TestClientInEmergencyDoesNotAffiliateToAGroupThatAnotherSelects(t *testing.T) { // 10.1.4.2.2
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientSelectGroup{})
	r.alert()
	r.wait(time.Second)
	r.served = nil
	r.tell(mcptt.Party{Group: clientPolice.Group, Partner: clientTom}, "", &mcptt.RemoteRequest{Action: mcptt.RemoteSelection, AffiliationRequired: true})
	r.wait(time.Second)
	_, outcome := clientSent[*mcptt.RemoteOutcome](r)
	assert.False(t, outcome.Success)
	assert.Zero(t, clientCount[*mcptt.Affiliate](r.served))
}

func TestClientStops(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.call(role.ClientCall{Party: clientFire, Type: mcptt.Emergency, Alert: true})
	r.serving = false
	r.step(role.ClientStop{Command: 1})
	clientSent[*mcptt.Bye](r)
	m, register := clientSent[*mcptt.Register](r)
	assert.Zero(t, register.Expires)
	r.respond(m, mcptt.StatusOK)
	require.NoError(t, r.outcome(1))
	assert.Empty(t, r.sent)
	assert.Empty(t, r.open)
	assert.Zero(t, r.Deadline())
	state, err := role.ReadClientState(r.record)
	require.NoError(t, err)
	assert.True(t, state.Emergency.Emergency)
}

func TestClientSavesTheAdHocGroupOfAnEmergencyOnce(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	id, who := mcptt.AdHocGroupID(clientMe, "crew"), mcptt.Participants{Users: []mcptt.UserID{clientAnn, clientTom}}
	r.step(role.ClientAdHoc{Group: id, Participants: who})
	r.call(role.ClientCall{Party: mcptt.Party{Group: id}, Type: mcptt.Emergency})
	state, err := role.ReadClientState(r.record)
	require.NoError(t, err)
	assert.Equal(t, []role.ClientAdHocGroup{{ID: id, Participants: who, Own: true}}, state.AdHoc)

	r.record = mcptt.Record{}
	r.wait(time.Minute)
	assert.Zero(t, r.record, "nothing has changed")
}

// clientChaos takes random turns for the user, the server and the clock.
type clientChaos struct {
	*clientRig
	random   *rand.Rand
	commands mcptt.CommandID
	invites  map[mcptt.TransactionID]bool
}

func clientPick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func (c *clientChaos) user(party mcptt.Party) {
	c.commands++
	id, level := c.commands, mcptt.CallType(c.random.IntN(3))
	c.step(clientPick[role.Input](c.random,
		role.ClientAlert{Command: id, Group: party.Group},
		role.ClientCall{Command: id, Party: party, Type: level, Alert: id%2 == 0, Talk: id%3 == 0},
		role.ClientCall{Command: id, Party: party, Type: level},
		role.ClientCancel{Command: id, Party: party, Type: level, AlertOf: clientPick(c.random, "", clientMe, clientTom)},
		role.ClientHangup{Command: id, Party: party},
		role.ClientAnswer{Command: id, Party: party},
		role.ClientPress{Command: id, Party: party, Call: id%2 == 0},
		role.ClientRelease{Command: id, Party: party},
		role.ClientLeaveEmergency{Command: id},
	))
}

// reply settles one message of the client's.
func (c *clientChaos) reply(i int, status mcptt.Status, warnings ...mcptt.Warning) mcptt.Message {
	m := c.sent[i]
	c.sent = slices.Delete(c.sent, i, i+1)
	response := mcptt.Respond(status, warnings...)
	switch body := m.Body.(type) {
	case *mcptt.Response:
		if body.Status.Final() {
			delete(c.invites, m.Transaction)
		}
	case *mcptt.Invite, *mcptt.Update:
		response.Answer = new(clientServerMedia)
	}
	if m.WantsResponse() {
		c.answer(m, response)
	}
	return m
}

func (c *clientChaos) run() {
	legs := []mcptt.Message{{Group: clientFire.Group, Session: "none"}}
	for range 80 {
		party := clientPick(c.random, clientFire, clientFire, clientPolice, clientToTom, clientToAnn)
		said := mcptt.Indication{Emergency: mcptt.Flag(c.random.IntN(3)), Alert: mcptt.Flag(c.random.IntN(3)), Caller: clientTom}
		switch turn := c.random.IntN(12); {
		case turn < 3:
			c.user(party)
		case turn < 8 && len(c.sent) > 0:
			status := clientPick[mcptt.Status](c.random, 200, 200, 200, 200, 403, 404, 408, 481, 491, 503)
			if m := c.reply(c.random.IntN(len(c.sent)), status, clientPick[mcptt.Warning](c.random, 0, 141, 149)); m.Session != "" {
				legs = append(legs, m)
			}
		case turn == 8:
			invite := clientInvite(said)
			invite.AnswerMode = mcptt.AnswerMode(c.random.IntN(2))
			m := c.request(party, "", invite)
			m.Session = mcptt.SessionID(m.Transaction)
			c.invites[m.Transaction], legs = true, append(legs, m)
			c.step(role.Received{Message: m})
		case turn == 9:
			leg := clientPick(c.random, legs...)
			c.deliver(mcptt.Party{Group: leg.Group, Partner: leg.Partner}, leg.Session, clientPick[mcptt.Body](c.random,
				&mcptt.Bye{}, &mcptt.Abandon{}, &mcptt.Info{Indication: said}, &mcptt.Notice{Indication: said},
				&mcptt.Receipt{Indication: said}, &mcptt.Update{Indication: said, Offer: clientServerMedia}))
		case turn == 10:
			c.epoch, c.serving, c.noPorts = clientPick[mcptt.Epoch](c.random, c.epoch, "a", "b"), c.random.IntN(4) > 0, c.random.IntN(6) == 0
		default:
			c.wait(time.Duration(c.random.IntN(6000)) * time.Millisecond)
		}
		require.Len(c.t, c.open, len(c.Calls()), "each call has its ports, and nothing else has")
	}
}

func TestClientSettlesAfterAnySequence(t *testing.T) {
	for seed := range uint64(200) {
		c := &clientChaos{clientRig: onlineClient(t, role.ClientConfig{MaxGroupCalls: 1 + int(seed%2)}), random: rand.New(rand.NewPCG(seed, 0)), invites: map[mcptt.TransactionID]bool{}}
		c.run()
		c.serving, c.noPorts = true, false
		for range 80 {
			for turns := 0; len(c.sent) > 0; turns++ {
				require.Less(t, turns, 1000, "seed %d: the client does not come to rest", seed)
				c.reply(0, mcptt.StatusOK)
			}
			c.wait(time.Second)
		}
		require.Len(t, c.outcomes, int(c.commands), "seed %d: a command never ended", seed)
		require.Empty(t, c.invites, "seed %d: an Invite was never answered", seed)
		for _, party := range []mcptt.Party{clientFire, clientPolice, clientToTom, clientToAnn} {
			status := c.Status(party)
			require.Contains(t, []emergency.ClientAlertState{1, 3}, status.MEA, "seed %d", seed)
			require.Contains(t, []emergency.ClientGroupState{1, 2}, status.MEG, "seed %d", seed)
			if status.MEGC == emergency.ClientCallGranted {
				require.Equal(t, mcptt.Emergency, c.Priority(), "seed %d", seed)
			}
		}
	}
}
