package role_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

func TestClientRaisesAnAlert(t *testing.T) { // 12.1.1.1
	r := onlineClient(t, role.ClientConfig{})
	here := mcptt.Position{Latitude: 48.1, Longitude: 11.6}
	r.step(role.ClientLocation{Location: mcptt.Location{Position: &here}})
	r.step(role.ClientAlert{Command: 1, Group: clientFire.Group})

	m, notice := clientSent[*mcptt.Notice](r)
	assert.Equal(t, clientFire.Group, m.Group)
	assert.Regexp(t, `^urn:uuid:[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$`, m.Client)
	assert.Equal(t, mcptt.True, notice.Alert)
	assert.Equal(t, mcptt.Absent, notice.Emergency)
	assert.Equal(t, here, *notice.Location.Position)
	assert.Equal(t, emergency.MEA2ConfirmPending, r.Status(clientFire).MEA)
	assert.Equal(t, mcptt.Emergency, clientOnly[*role.ClientPriority](r).To)

	r.respond(m, mcptt.StatusOK)
	require.NoError(t, r.outcome(1))
	assert.Equal(t, emergency.MEA3Initiated, r.Status(clientFire).MEA)
	assert.Equal(t, emergency.ClientGroupNone, r.Status(clientFire).MEG)
	assert.Equal(t, []mcptt.GroupID{clientFire.Group}, r.Snapshot().Affiliation.Groups)
}

func TestClientStaysInEmergencyAfterARefusal(t *testing.T) { // 12.1.1.1 note 3
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientAlert{Command: 1, Group: clientFire.Group})
	m, _ := clientSent[*mcptt.Notice](r)
	r.respond(m, mcptt.StatusForbidden)
	r.wait(time.Minute)

	require.ErrorIs(t, r.outcome(1), mcptt.ErrForbidden)
	assert.Empty(t, r.sent)
	assert.Equal(t, emergency.MEA1NoAlert, r.Status(clientFire).MEA)
	assert.Equal(t, mcptt.Emergency, r.Priority())
	assert.Empty(t, r.Snapshot().Affiliation.Groups)

	r.step(role.ClientLeaveEmergency{}) // G.1
	assert.Equal(t, mcptt.Normal, r.Priority())
}

func TestClientRepeatsAnUnansweredAlert(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.step(role.ClientAlert{Command: 1, Group: clientFire.Group})
	m, first := clientSent[*mcptt.Notice](r)
	for i := range 40 {
		if i%2 == 0 { // Otherwise the transport is silent too.
			r.respond(m, mcptt.StatusOverloaded)
		}
		r.wait(4 * time.Second)
		require.LessOrEqual(t, len(r.sent), 2)
		for again := first; again == first || len(r.sent) > 0; {
			m, again = clientSent[*mcptt.Notice](r)
			assert.Equal(t, first.Activation, again.Activation)
		}
	}
	assert.Empty(t, r.outcomes)
	r.respond(m, mcptt.StatusOK)
	r.wait(time.Minute)
	require.NoError(t, r.outcome(1))
	assert.Empty(t, r.sent)
}

func TestClientAlertsBeforeItIsRegistered(t *testing.T) {
	r := newClientRig(t, role.ClientConfig{})
	r.step(role.ClientStart{})
	r.step(role.ClientAlert{Command: 1, Group: clientFire.Group})
	register, _ := clientSent[*mcptt.Register](r)
	early, _ := clientSent[*mcptt.Notice](r)
	r.respond(early, mcptt.StatusNotFound, mcptt.WarningUnknownUser)

	r.serving = true
	r.respond(register, mcptt.StatusOK)
	m, _ := clientSent[*mcptt.Notice](r)
	r.respond(m, mcptt.StatusOK)
	require.NoError(t, r.outcome(1))
}

func TestClientFollowsItsProfile(t *testing.T) { // 6.2.8.1.6, 6.2.8.1.8, 6.2.8.1.10
	r := onlineClient(t, role.ClientConfig{Profile: &group.Profile{
		User: clientMe, Rights: group.AllowAlert | group.AllowCancelAlert,
		AlertTarget: group.Target{Group: clientFire.Group, Dedicated: true},
	}})
	r.step(role.ClientCall{Command: 1, Party: clientFire, Type: mcptt.Emergency})
	r.step(role.ClientCall{Command: 2, Party: clientFire, Type: mcptt.ImminentPeril})
	r.step(role.ClientCancel{Command: 3, Party: clientFire, Type: mcptt.ImminentPeril})
	r.step(role.ClientCall{Command: 4, Party: clientToTom})
	for command := range mcptt.CommandID(4) {
		require.ErrorIs(t, r.outcome(command+1), mcptt.ErrForbidden)
	}
	assert.Empty(t, r.sent)

	r.step(role.ClientAlert{Group: clientPolice.Group})
	m, _ := clientSent[*mcptt.Notice](r)
	assert.Equal(t, clientFire.Group, m.Group)
	r.respond(m, mcptt.StatusOK)

	_, invite := r.call(role.ClientCall{Party: clientFire})
	assert.False(t, invite.HasIndicator(), "the user may not make emergency calls")

	r.step(role.ClientCancel{Party: clientPolice, AlertOf: clientMe})
	m, _ = clientSent[*mcptt.Notice](r)
	assert.Equal(t, clientFire.Group, m.Group)
}

func TestClientCancelsItsAlert(t *testing.T) { // 12.1.1.2
	r := onlineClient(t, role.ClientConfig{})
	activation := r.alert()
	r.step(role.ClientCancel{Command: 1, Party: clientFire, AlertOf: clientMe})
	m, notice := clientSent[*mcptt.Notice](r)
	assert.Equal(t, mcptt.Indication{Alert: mcptt.False, Activation: activation}, notice.Indication)

	// The Receipt of the raise is not the verdict on the cancel.
	r.tell(clientFire, "", &mcptt.Receipt{ForAlert: true, Indication: mcptt.Indication{Alert: mcptt.True, Activation: activation}})
	r.respond(m, mcptt.StatusOK)
	assert.Equal(t, emergency.MEA4CancelPending, r.Status(clientFire).MEA)

	r.tell(clientFire, "", &mcptt.Receipt{ForAlert: true, Indication: mcptt.Indication{Alert: mcptt.False}})
	require.NoError(t, r.outcome(1))
	assert.Equal(t, emergency.MEA1NoAlert, r.Status(clientFire).MEA)
	assert.Equal(t, mcptt.Normal, r.Priority())
	assert.Equal(t, clientMe, clientOnly[*role.ClientAlertCancelled](r).User)
}

func TestClientKeepsAnAlertWhoseCancelIsDenied(t *testing.T) { // 12.1.1.2
	for name, deny := range map[string]func(*clientRig, mcptt.Message){
		"by the response": func(r *clientRig, m mcptt.Message) { r.respond(m, mcptt.StatusForbidden) },
		"by the receipt": func(r *clientRig, m mcptt.Message) {
			r.respond(m, mcptt.StatusOK)
			r.tell(clientFire, "", &mcptt.Receipt{ForAlert: true, Indication: mcptt.Indication{Alert: mcptt.True}})
			r.wait(time.Second)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := onlineClient(t, role.ClientConfig{})
			r.alert()
			r.step(role.ClientCancel{Command: 1, Party: clientFire, AlertOf: clientMe})
			m, _ := clientSent[*mcptt.Notice](r)
			deny(r, m)
			require.ErrorIs(t, r.outcome(1), mcptt.ErrForbidden)
			assert.Equal(t, emergency.MEA3Initiated, r.Status(clientFire).MEA)
			assert.Len(t, clientEvents[*role.ClientPriority](r), 1, "it never left the emergency")
		})
	}
}

func TestClientNewPressOutlivesTheCancelBeforeIt(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	old := r.alert()
	r.step(role.ClientCancel{Command: 1, Party: clientFire, AlertOf: clientMe})
	cancel, _ := clientSent[*mcptt.Notice](r)
	assert.NotEqual(t, old, r.alert())
	require.ErrorIs(t, r.outcome(1), emergency.ErrClientWithdrawn)

	r.respond(cancel, mcptt.StatusOK)
	r.tell(clientFire, "", &mcptt.Receipt{ForAlert: true, Indication: mcptt.Indication{Alert: mcptt.False}})
	r.tell(clientFire, "", &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.False, Caller: clientMe, Activation: old}})
	assert.Equal(t, emergency.MEA3Initiated, r.Status(clientFire).MEA)
	assert.Equal(t, mcptt.Emergency, r.Priority())
}

func TestClientCancelsAStateAndAnAlertSeparately(t *testing.T) { // 12.1.1.2, 12.1.1.5
	r := onlineClient(t, role.ClientConfig{})
	r.tell(clientFire, "", &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True, Emergency: mcptt.True, Caller: clientTom}})
	r.step(role.ClientCancel{Command: 1, Party: clientFire, Type: mcptt.Emergency, AlertOf: clientTom})
	m, notice := clientSent[*mcptt.Notice](r)
	assert.NotZero(t, notice.Cancel)
	assert.Equal(t, mcptt.Indication{Emergency: mcptt.False, Alert: mcptt.False, OriginatedBy: clientTom, Cancel: notice.Cancel}, notice.Indication)
	assert.Equal(t, emergency.ClientGroupCancelPending, r.Status(clientFire).MEG)
	assert.Equal(t, emergency.MEA1NoAlert, r.Status(clientFire).MEA)

	r.respond(m, mcptt.StatusOK)
	r.tell(clientFire, "", &mcptt.Receipt{ForAlert: true, Indication: mcptt.Indication{Alert: mcptt.False, Emergency: mcptt.True}})
	require.ErrorContains(t, r.outcome(1), "the emergency still stands")
	assert.Empty(t, r.Alerts())
	assert.Equal(t, emergency.ClientGroupInProgress, r.Status(clientFire).MEG)

	r.step(role.ClientCancel{Command: 2, Party: clientFire, Type: mcptt.Emergency})
	m, _ = clientSent[*mcptt.Notice](r)
	r.respond(m, mcptt.StatusOK)
	r.tell(clientFire, "", &mcptt.Receipt{Indication: mcptt.Indication{Emergency: mcptt.False}})
	require.NoError(t, r.outcome(2))
	assert.Equal(t, emergency.ClientGroupNone, r.Status(clientFire).MEG)
}

func TestClientHearsAlerts(t *testing.T) { // 12.1.1.3
	r := onlineClient(t, role.ClientConfig{})
	at := func(latitude float64, second int) *mcptt.Notice {
		return &mcptt.Notice{Indication: mcptt.Indication{
			Alert: mcptt.True, Caller: clientTom, Organization: "Fire", Activation: 7,
			Location: &mcptt.Location{Position: &mcptt.Position{Latitude: latitude}, Time: time.Unix(int64(second), 0)},
		}}
	}
	for _, notice := range []*mcptt.Notice{at(1, 10), at(1, 10), at(2, 20), at(1, 10)} {
		r.tell(clientFire, "", notice)
	}
	raised := clientOnly[*role.ClientAlertRaised](r)
	assert.Equal(t, []string{string(clientTom), string(clientFire.Group), "Fire"}, []string{string(raised.User), string(raised.Group), raised.Organization})
	assert.InDelta(t, 2, clientOnly[*role.ClientAlertUpdated](r).Location.Position.Latitude, 0)
	assert.Equal(t, mcptt.Normal, r.Priority())
	assert.Equal(t, mcptt.Normal, r.Status(clientFire).State)

	// Beside a priority, a false alert-ind cancels nothing.
	r.tell(clientFire, "", &mcptt.Notice{Indication: mcptt.Indication{Emergency: mcptt.True, Alert: mcptt.False, Caller: clientTom}})
	require.Len(t, r.Alerts(), 1)

	r.tell(clientFire, "", &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.False, Caller: clientAnn, OriginatedBy: clientTom, Activation: 7}})
	r.tell(clientFire, "", at(3, 30))
	assert.Equal(t, clientAnn, clientOnly[*role.ClientAlertCancelled](r).By)
	assert.Empty(t, r.Alerts(), "a late copy stays cancelled")

	r.wait(33 * time.Second)
	r.tell(clientFire, "", at(4, 40))
	assert.Len(t, r.Alerts(), 1, "no copy is that late")
	r.tell(clientFire, "", &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.False, Caller: clientTom}})
	r.tell(clientFire, "", at(5, 50))
	assert.Len(t, r.Alerts(), 1, "that cancel came from a server which did not know the press")
}

func TestClientHearsGroupStates(t *testing.T) { // 12.1.1.3
	r := onlineClient(t, role.ClientConfig{})
	for _, said := range []mcptt.Indication{
		{ImminentPeril: mcptt.True, Caller: clientTom},
		{ImminentPeril: mcptt.False, Caller: clientAnn},
		{ImminentPeril: mcptt.True, Caller: clientTom},
		{Emergency: mcptt.True, ImminentPeril: mcptt.False, Caller: clientTom},
		{Emergency: mcptt.True, Caller: clientTom},
		{Emergency: mcptt.True, Caller: clientAnn},
		{ImminentPeril: mcptt.True, Caller: clientTom},
		{Emergency: mcptt.False, Caller: clientAnn},
	} {
		r.tell(clientFire, "", &mcptt.Notice{Indication: said})
	}
	var told []string
	for _, e := range clientEvents[*role.ClientGroupState](r) {
		told = append(told, fmt.Sprint(e.State, " ", e.By[4:7]))
	}
	assert.Equal(t, []string{"imminent peril tom", "normal ann", "imminent peril tom", "emergency tom", "emergency ann", "normal ann"}, told)
	assert.Empty(t, clientEvents[*role.ClientPriority](r))
}

func TestClientAlertIsCancelledByAnother(t *testing.T) { // 12.1.1.3, G.1
	r := onlineClient(t, role.ClientConfig{})
	r.alert()
	r.tell(clientFire, "", &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.False, Caller: clientAnn, OriginatedBy: clientMe}})
	assert.Equal(t, emergency.MEA1NoAlert, r.Status(clientFire).MEA)
	assert.Equal(t, mcptt.Normal, r.Priority())
}

func TestClientBoundsItsTables(t *testing.T) {
	r := onlineClient(t, role.ClientConfig{})
	r.alert()
	for i := range 1100 {
		party := mcptt.Party{Group: mcptt.GroupID(fmt.Sprintf("sip:g%d@mcx.example", i))}
		r.tell(party, "", &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True, Emergency: mcptt.True, Caller: clientTom}})
	}
	assert.Len(t, r.Alerts(), 1024)
	assert.Len(t, clientEvents[*role.ClientAlertRaised](r), 1100)
	assert.Equal(t, mcptt.Normal, r.Status(mcptt.Party{Group: "sip:g0@mcx.example"}).State)
	assert.Equal(t, emergency.MEA3Initiated, r.Status(clientFire).MEA)
}

func TestClientRestartKeepsTheEmergency(t *testing.T) {
	before := onlineClient(t, role.ClientConfig{Reporting: &mcptt.LocationConfiguration{}})
	activation := before.alert()
	_, call := before.call(role.ClientCall{Party: clientFire, Type: mcptt.Emergency})
	state, err := role.ReadClientState(before.record)
	require.NoError(t, err)
	assert.Nil(t, state.Reporting, "the configuration's own is not stored")

	r := newClientRig(t, role.ClientConfig{State: state, Random: rand.NewPCG(3, 4)})
	r.serving = true
	r.step(role.ClientStart{})
	assert.Equal(t, before.Device(), r.Device())
	assert.Equal(t, mcptt.Emergency, clientOnly[*role.ClientPriority](r).To)
	m, notice := clientSent[*mcptt.Notice](r)
	invited, invite := clientSent[*mcptt.Invite](r)
	assert.Equal(t, activation, notice.Activation)
	assert.Equal(t, call.Activation, invite.Activation)
	assert.False(t, invite.Offer.Floor.ImplicitRequest, "nobody asked to talk")

	// Both were cancelled while the device was off.
	r.answer(invited, &mcptt.Response{Status: mcptt.StatusForbidden, Indication: mcptt.Indication{Emergency: mcptt.False, Alert: mcptt.False}})
	r.respond(m, mcptt.StatusOK)
	r.tell(clientFire, "", &mcptt.Receipt{ForAlert: true, Indication: mcptt.Indication{Alert: mcptt.False, Activation: activation}})
	assert.Equal(t, mcptt.Normal, r.Priority())
	assert.NotContains(t, []mcptt.Activation{activation, call.Activation}, r.alert())
}

func TestClientRefusesUnreadableRecords(t *testing.T) {
	for value, cause := range map[string]string{
		`{"v":3,"state":{}}`: "newer",
		`{"v":1,"state":`:    "JSON",
		`{"v":1,"state":{"Emergency":{"Parties":[{}]}}}`: "not valid",
	} {
		_, err := role.ReadClientState(mcptt.Record{Key: "client/mia", Value: []byte(value)})
		require.ErrorIs(t, err, role.ErrBadRecord)
		assert.ErrorContains(t, err, "client/mia")
		assert.ErrorContains(t, err, cause)
	}
}

func FuzzReadClientState(f *testing.F) {
	f.Add([]byte(`{"v":1,"state":{"Emergency":{"Emergency":true,"Parties":[{"Group":"sip:g@x","Alert":1,"Call":2,"Type":2}]}}}`))
	f.Fuzz(func(t *testing.T, value []byte) {
		state, err := role.ReadClientState(mcptt.Record{Key: "k", Value: value})
		if err != nil {
			require.ErrorIs(t, err, role.ErrBadRecord)
			return
		}
		r := newClientRig(t, role.ClientConfig{State: state})
		r.step(role.ClientStart{})
		r.wait(10 * time.Second)
		assert.Positive(t, clientCount[*mcptt.Register](r.sent))
	})
}
