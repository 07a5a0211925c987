package news

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

type incident struct {
	*emergency.Group
	users []mcptt.UserID
	now   time.Time
}

func newIncident(t *testing.T, size int) *incident {
	i := &incident{now: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)}
	for n := range size {
		i.users = append(i.users, mcptt.UserID(fmt.Sprintf("sip:u%d@mcx.example", n)))
	}
	document := &group.Group{ID: "sip:fire@mcx.example", Members: group.Members(group.Member{Rights: group.AllMemberRights}, i.users...)}
	var err error
	i.Group, err = emergency.NewGroup(emergency.GroupConfig{Documents: emergency.Documents{Group: document}})
	require.NoError(t, err)
	return i
}

func (i *incident) ask(n int, asked mcptt.Indication) {
	i.now = i.now.Add(time.Second)
	user := i.users[n]
	i.Step(i.now, emergency.Request{From: mcptt.Device{User: user}, Profile: &group.Profile{User: user, Rights: group.AllRights}, Indication: asked})
}

func TestKeptJSONIsThatOfWhatStands(t *testing.T) {
	i, random := newIncident(t, 40), rand.New(rand.NewPCG(1, 2))
	var encoder standingEncoder
	for step := range 300 {
		here := &mcptt.Location{Position: &mcptt.Position{Latitude: random.Float64()}}
		if n := random.IntN(40); step%5 == 4 {
			i.Step(i.now, emergency.Move{User: i.users[n], Location: here})
		} else {
			i.ask(n, mcptt.Indication{Alert: mcptt.FlagOf(random.IntN(4) > 0), Activation: mcptt.Activation(step + 1), Location: here})
		}
		require.JSONEq(t, string(part.Record("key", i.Standing()).Value), string(encoder.record("key", i.Standing()).Value))
	}
	require.NotEmpty(t, encoder.alerts.items)
}

func TestAPressEncodesOnlyItsOwnAlert(t *testing.T) {
	i := newIncident(t, 200)
	var encoder standingEncoder
	for n := range 199 {
		i.ask(n, mcptt.Indication{Alert: mcptt.True})
	}
	encoder.record("key", i.Standing())
	before := encoder
	i.ask(0, mcptt.Indication{Alert: mcptt.False})
	i.ask(199, mcptt.Indication{Alert: mcptt.True})
	encoder.record("key", i.Standing())
	require.Same(t, &before.alerts.texts[198][0], &encoder.alerts.texts[197][0])
	require.Same(t, &before.news.texts[198][0], &encoder.news.texts[197][0])
}
