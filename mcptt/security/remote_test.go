package security_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/xmlsec"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/security"
)

func siteWithDispatcher(t *testing.T) *site {
	s, dispatcher := newSite(t), profileOf(alice)
	dispatcher.Rights |= group.AllowAffiliateOthers | group.AllowRecommendAffiliation | group.AllowRemoteGroupCall | group.AllowRemotePrivateCall
	dispatcher.RemoteSelectionUsers = []mcptt.UserID{bob}
	require.NoError(t, s.documents.Put(dispatcher))
	return s.start()
}

func TestWhatOneUserAsksOfAnotherIsProtected(t *testing.T) {
	s := siteWithDispatcher(t)
	a, b := s.radio(alice).ready(), s.radio(bob, func(c *client.Config, _ *security.ClientConfig) { c.Groups = nil })
	require.NoError(t, b.SelectGroup(""))
	eventually(t, "bob's sign-on", b.Online)

	require.NoError(t, a.AffiliateUser(soon(t), bob, fire))
	b.ready()
	require.NoError(t, a.RecommendAffiliation(soon(t), bob, nil, []mcptt.GroupID{fire}))
	assert.Equal(t, []mcptt.GroupID{fire}, sees[*client.AffiliationRecommended](b).Leave)
	require.NoError(t, a.SelectGroupOf(soon(t), bob, fire))
	require.NoError(t, a.RemoteCall(soon(t), bob, toFire))
	require.NoError(t, b.Press(soon(t), toFire))
	b.says(toFire, 1, a)
	require.NoError(t, b.Hangup(soon(t), toFire))
	require.NoError(t, a.RemoteCall(soon(t), bob, client.User(alice)))
}

func TestOnlyASignedAndFreshRequestReachesAnotherUser(t *testing.T) {
	s := siteWithDispatcher(t)
	s.radio(bob).ready()
	h := s.handset()
	require.Equal(t, mcptt.StatusOK, h.register(h.upload()).Status)
	ask := func(tamper func(plain, sealed xmlsec.Body) xmlsec.Body) *mcptt.Response {
		h.mu.Lock()
		h.tamper = tamper
		h.mu.Unlock()
		return h.ask(mcptt.Message{Partner: bob, Body: &mcptt.RemoteRequest{Action: mcptt.RemoteAffiliation, Leave: []mcptt.GroupID{fire}}})
	}
	var first xmlsec.Body
	assert.Equal(t, mcptt.StatusOK, ask(func(_, sealed xmlsec.Body) xmlsec.Body { first = sealed; return sealed }).Status)
	_, sent := first.Join()
	assert.NotContains(t, string(sent), fire)
	assert.True(t, ask(func(_, _ xmlsec.Body) xmlsec.Body { return first }).Has(mcptt.WarningIntegrityFailed), "a copy")
	assert.True(t, ask(func(plain, _ xmlsec.Body) xmlsec.Body { return plain }).Has(mcptt.WarningIntegrityFailed), "in the clear")
}
