package affiliation_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	clientDevice mcptt.ClientID = "urn:uuid:1"
	clientFire   mcptt.GroupID  = "sip:fire@mcx.example"
	clientPolice mcptt.GroupID  = "sip:police@mcx.example"
)

type clientRig struct {
	t *testing.T
	*affiliation.Client
	now      time.Time
	requests []*affiliation.ClientRequest
	outcomes map[mcptt.CommandID]error
}

// subscribedClient returns a client whose Subscribe got that answer.
func subscribedClient(t *testing.T, status mcptt.Status) *clientRig {
	t.Helper()
	client, err := affiliation.NewClient(affiliation.ClientConfig{Client: clientDevice, Run: "run"})
	require.NoError(t, err)
	r := &clientRig{t: t, Client: client, now: time.Unix(1e9, 0), outcomes: map[mcptt.CommandID]error{}}
	r.step(affiliation.ClientOnline{})
	request := r.take()
	require.Equal(t, &mcptt.Subscribe{Expires: 4294967295 * time.Second, Only: clientDevice}, request.Body)
	r.step(affiliation.ClientAnswer{Request: request.ID, Response: mcptt.Respond(status)})
	return r
}

func (r *clientRig) step(in affiliation.ClientInput) { r.apply(r.Step(r.now, in)) }

func (r *clientRig) apply(effects []affiliation.ClientEffect) {
	for _, effect := range effects {
		switch e := effect.(type) {
		case *affiliation.ClientRequest:
			r.requests = append(r.requests, e)
		case *affiliation.ClientDone:
			r.outcomes[e.Command] = e.Err
		}
	}
}

func (r *clientRig) expire() {
	r.now = r.Deadline()
	r.apply(r.Expire(r.now))
}

func (r *clientRig) take() *affiliation.ClientRequest {
	r.t.Helper()
	require.Len(r.t, r.requests, 1)
	request := r.requests[0]
	r.requests = nil
	return request
}

func (r *clientRig) published(status mcptt.Status, want ...mcptt.GroupID) mcptt.PublishID {
	r.t.Helper()
	request := r.take()
	body, ok := request.Body.(*mcptt.Affiliate)
	require.True(r.t, ok)
	require.ElementsMatch(r.t, want, body.Groups)
	r.step(affiliation.ClientAnswer{Request: request.ID, Response: mcptt.Respond(status)})
	return body.ID
}

func (r *clientRig) notify(id mcptt.PublishID, state mcptt.AffiliationState, groups ...mcptt.GroupID) {
	status := &mcptt.AffiliationStatus{ID: id, Expires: time.Hour, Affiliations: []mcptt.Affiliation{
		{Client: "urn:uuid:other", Group: "sip:other@mcx.example", State: mcptt.Affiliated},
	}}
	for _, group := range groups {
		status.Affiliations = append(status.Affiliations, mcptt.Affiliation{Client: clientDevice, Group: group, State: state})
	}
	r.step(affiliation.ClientStatus{Status: status})
}

func clientJoin(command mcptt.CommandID, group mcptt.GroupID) affiliation.ClientChange {
	return affiliation.ClientChange{Command: command, Join: []mcptt.GroupID{group}}
}

func TestClientKeepsWhatTheServerAffiliatedItTo(t *testing.T) { // 9.2.1.2, 9.2.1.3
	r := subscribedClient(t, mcptt.StatusOK)
	r.step(clientJoin(1, clientFire))
	assert.Empty(t, r.requests, "a publication now would undo the profile's groups")
	r.notify("", mcptt.Affiliated, clientPolice)
	first := r.published(mcptt.StatusOK, clientFire, clientPolice)
	r.notify(first, mcptt.Affiliating, clientFire, clientPolice)
	assert.Empty(t, r.outcomes)
	r.notify("", mcptt.Affiliated, clientFire, clientPolice)
	assert.Equal(t, []mcptt.GroupID{clientFire, clientPolice}, r.Groups())

	r.step(affiliation.ClientChange{Command: 2, Leave: []mcptt.GroupID{clientPolice}})
	r.notify("", mcptt.Affiliated, clientFire, clientPolice)
	second := r.published(mcptt.StatusOK, clientFire)
	r.notify(second, mcptt.Affiliated, clientFire)
	assert.NotEqual(t, first, second)
	assert.Equal(t, map[mcptt.CommandID]error{1: nil, 2: nil}, r.outcomes)
	assert.Equal(t, []mcptt.GroupID{clientFire}, r.Snapshot().Groups)
}

func TestClientGivesUpAGroupThatIsNotGranted(t *testing.T) {
	r := subscribedClient(t, mcptt.StatusOK)
	r.notify("", mcptt.Affiliated)
	r.step(clientJoin(1, clientFire))
	r.notify(r.published(mcptt.StatusOK, clientFire), mcptt.Affiliated)
	require.ErrorIs(t, r.outcomes[1], affiliation.ErrClientNotAffiliated)
	r.step(clientJoin(2, clientPolice))
	r.published(mcptt.StatusForbidden, clientPolice)
	require.ErrorIs(t, r.outcomes[2], mcptt.ErrForbidden)
	assert.Empty(t, r.Snapshot().Groups)
}

func TestClientAsksAgainForAGroupThatItLost(t *testing.T) {
	r := subscribedClient(t, mcptt.StatusOK)
	r.notify("", mcptt.Affiliated, clientFire)
	r.notify("", mcptt.Affiliated)
	r.expire()
	r.published(mcptt.StatusOverloaded, clientFire)
	r.expire()
	r.notify(r.published(mcptt.StatusOK, clientFire), mcptt.Affiliated, clientFire)

	notified := r.now
	r.expire()
	assert.False(t, r.take().NewSession)
	assert.Equal(t, 30*time.Minute, r.now.Sub(notified))
}

func TestClientRepairsAnImplicitAffiliationThatItCrossed(t *testing.T) {
	r := subscribedClient(t, mcptt.StatusOK)
	r.notify("", mcptt.Affiliated)
	asked := r.now
	r.now = r.now.Add(time.Millisecond)
	r.step(clientJoin(1, clientPolice))
	r.published(mcptt.StatusOK, clientPolice)
	r.step(affiliation.ClientImplicit{Group: clientFire, Asked: asked})
	r.published(mcptt.StatusOK, clientFire, clientPolice)
}

func TestClientAffiliatesWithNoSubscription(t *testing.T) {
	r := subscribedClient(t, mcptt.StatusNotImplemented)
	r.step(clientJoin(1, clientFire))
	r.published(mcptt.StatusOK, clientFire)
	assert.Equal(t, map[mcptt.CommandID]error{1: nil}, r.outcomes)
	assert.Equal(t, []mcptt.GroupID{clientFire}, r.Groups())
}

func TestClientSubscribesAgainWhenItsPublicationIsNotNotified(t *testing.T) {
	r := subscribedClient(t, mcptt.StatusOK)
	r.notify("", mcptt.Affiliated, clientFire)
	r.step(affiliation.ClientChange{Command: 1, Leave: []mcptt.GroupID{clientFire}})
	r.published(mcptt.StatusOK)
	r.expire()
	r.step(affiliation.ClientAnswer{Request: r.take().ID, Response: mcptt.Respond(mcptt.StatusOK)})
	r.expire()
	assert.IsType(t, &mcptt.Subscribe{}, r.take().Body, "that status was lost too")
	r.notify("", mcptt.Affiliated)
	assert.Empty(t, r.Groups())
}
