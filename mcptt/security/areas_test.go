package security_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/security"
)

func TestAreasAndParticipantsAreToldUnderKeys(t *testing.T) {
	s, document, here := newSite(t), fireOf(alice, bob), mcptt.Position{Latitude: 51.5}
	watcher := document.Members[bob]
	watcher.SeesParticipants = true
	document.Members[bob], document.MandatoryArea = watcher, []mcptt.Area{{Center: here, Radius: 500}}
	require.NoError(t, s.documents.Put(document))
	s.serverConfig.AlertAreas = []mcptt.AlertArea{{Name: "quay", Always: true, Shape: document.MandatoryArea[0]}}
	a := s.start().radio(alice).ready()
	b := s.radio(bob, func(c *client.Config, _ *security.ClientConfig) { c.Groups, c.QuietInAlertArea = nil, true })
	b.SetLocation(mcptt.Location{Position: &here})
	b.ready()
	eventually(t, "the notice of the alert area", b.InAlertArea)

	require.NoError(t, b.WatchParticipants(soon(t), fire))
	a.calls(toFire, b)
	eventually(t, "the participants", func() bool { return len(b.Participants(fire)) == 2 })
	assert.Equal(t, []mcptt.Participant{{User: alice}, {User: bob}}, b.Participants(fire))
	assert.Empty(t, append(a.all(), b.all()...))
}
