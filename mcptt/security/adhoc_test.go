package security_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/security"
)

const adHocTemplate = "sip:template@mcx.example"

// adHocSite has a preconfigured group of the members, if there are any.
func adHocSite(t *testing.T, members ...mcptt.UserID) *site {
	s := newSite(t)
	service := *must(s.documents.Service(t.Context()))
	service.AdHoc.Supported = true
	require.NoError(t, s.documents.Put(&service))
	for _, user := range []mcptt.UserID{alice, bob, carol} {
		p := profileOf(user)
		p.Rights |= group.AllowAdHocCall | group.AllowAdHocParticipation | group.AllowAdHocEmergency | group.AllowAdHocChange
		require.NoError(t, s.documents.Put(p))
	}
	if len(members) > 0 {
		template := fireOf(members...)
		template.ID, template.PreconfiguredOnly, template.OffNetwork = adHocTemplate, true, group.OffNetwork{}
		require.NoError(t, s.documents.Put(template))
	}
	return s.start()
}

func TestAnAdHocCallSpeaksUnderAPreconfiguredGroupsKey(t *testing.T) {
	s := adHocSite(t, alice, bob)
	a, b, c := s.radio(alice).ready(), s.radio(bob).ready(), s.radio(carol).ready()
	eventually(t, "the template's key", func() bool { return a.guard.HasGroupKey(adHocTemplate) && b.guard.HasGroupKey(adHocTemplate) })

	both := must(a.AdHocGroup(soon(t), mcptt.Participants{Users: []mcptt.UserID{bob, carol}}))
	assert.ErrorContains(t, a.Call(soon(t), both), "must be a member")

	party := must(a.AdHocGroup(soon(t), mcptt.Participants{Users: []mcptt.UserID{bob}}))
	a.calls(party, b)
	a.says(party, 1, b)
	require.NoError(t, a.Release(soon(t), party))
	require.NoError(t, b.Press(soon(t), party))
	b.says(party, 2, a)
	assert.Empty(t, append(a.all(), b.all()...))

	// One who lacks the key shows that the speech is encrypted.
	require.NoError(t, a.AddParticipants(soon(t), party, carol))
	eventually(t, "carol's warning", func() bool {
		b.says(party, 3, a)
		return len(c.all()) > 0
	})
	c.warns(t, security.ErrUnheard, "a key that this device does not have")
}

func TestOnlyAnAdHocEmergencyGoesWithoutAPreconfiguredGroup(t *testing.T) {
	s := adHocSite(t)
	a, b := s.radio(alice).ready(), s.radio(bob).ready()
	party := must(a.AdHocGroup(soon(t), mcptt.Participants{Users: []mcptt.UserID{bob}}))
	assert.ErrorContains(t, a.Call(soon(t), party), "no preconfigured group")

	require.NoError(t, a.EmergencyCall(soon(t), party))
	a.calls(party, b)
	a.says(party, 1, b)
	a.warns(t, security.ErrUnprotected, "clear")
	b.warns(t, security.ErrUnprotected, "clear")
}
