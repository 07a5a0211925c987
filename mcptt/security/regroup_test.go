package security_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/security"
)

func TestARegroupSpeaksUnderItsTemplatesKey(t *testing.T) {
	const police, open, template, patch = "sip:police@mcx.example", "sip:open@mcx.example", "sip:template@mcx.example", "sip:patch@mcx.example"
	named := func(id mcptt.GroupID, members ...mcptt.UserID) *group.Group {
		g := fireOf(members...)
		g.ID, g.ProtectMedia, g.PreconfiguredOnly, g.OffNetwork = id, id != open, id == template, group.OffNetwork{}
		return g
	}
	s, dispatcher := newSite(t), profileOf(alice)
	dispatcher.Rights |= group.AllowRegroup
	require.NoError(t, s.documents.Put(dispatcher, fireOf(alice), named(police, bob), named(open, bob), named(template, alice, bob)))
	a := s.start().radio(alice).ready()
	b := s.radio(bob, func(c *client.Config, _ *security.ClientConfig) { c.Groups = nil })
	require.NoError(t, b.Affiliate(soon(t), police))
	eventually(t, "the template's key", func() bool { return a.guard.HasGroupKey(template) && b.guard.HasGroupKey(template) })

	assert.ErrorContains(t, a.RegroupGroups(soon(t), patch, template, fire, open), "cannot mix")
	assert.ErrorContains(t, a.RegroupUsers(soon(t), patch, template, alice, carol), "must be a member")

	require.NoError(t, a.RegroupGroups(soon(t), patch, template, fire, police))
	sees[*client.Regrouped](a)
	sees[*client.Regrouped](b)
	a.calls(toFire, b)
	a.says(toFire, 1, b)
	require.NoError(t, a.Release(soon(t), toFire))
	require.NoError(t, b.Press(soon(t), client.Group(police)))
	b.says(client.Group(police), 2, a)
	require.NoError(t, b.Release(soon(t), client.Group(police)))

	const team = "sip:team@mcx.example"
	require.NoError(t, a.RegroupUsers(soon(t), team, template, alice, bob))
	sees[*client.Regrouped](a)
	sees[*client.Regrouped](b)
	require.NoError(t, a.Affiliate(soon(t), team))
	require.NoError(t, b.Affiliate(soon(t), team))
	a.calls(client.Group(team), b)
	a.says(client.Group(team), 3, b)
	assert.Empty(t, append(a.all(), b.all()...))
}
