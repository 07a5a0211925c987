package role_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// watchedCall has pat, on the first leg, in a call that a control room and a recorder follow.
func watchedCall(t *testing.T) *role.Controlling {
	routes, err := role.NewRoutes(role.Route{Match: "a.example", Peer: "a"})
	require.NoError(t, err)
	host := &role.Host{Epoch: "run", Router: routes, ControlRoom: &control.Config{}, NameBursts: true}
	c, err := role.NewControlling(role.ServerConfig{Host: host, Subject: role.Subject{Group: legGroup}})
	require.NoError(t, err)
	s := &stepped{t: t, Server: c, routes: routes}
	s.step(role.Documents{Group: &group.Group{ID: legGroup, Members: group.Members(group.Member{Rights: group.AllMemberRights}, pat, quinn)}})
	sent := s.from(pat, "pat's", &mcptt.Invite{Indication: mcptt.Indication{ImminentPeril: mcptt.True}, Offer: amr})
	require.Equal(t, mcptt.StatusOK, s.finalOf(sent).Status)
	s.from(pat, "pat's", &mcptt.Confirm{})
	return c
}

func TestStepFloorHasTheEffectsOfStepAndTheGrantFirst(t *testing.T) {
	plain, prompt, now := watchedCall(t), watchedCall(t), time.Unix(1e9, 0)
	for _, exchange := range [][2]floor.MessageType{
		{floor.TypeRequest, floor.TypeGranted}, {floor.TypeRelease, floor.TypeIdle}, {floor.TypeRequest, floor.TypeGranted},
	} {
		data, err := (&floor.Message{Type: exchange[0], SSRC: 1}).Marshal()
		require.NoError(t, err)
		in := role.FloorPacket{Media: 1, From: 1, Data: data}
		var first []role.Effect
		rest := prompt.StepFloor(now, in, func(e role.Effect) { first = append(first, e) })

		require.Len(t, first, 2)
		talkers := first[0].(*role.SetTalkers)
		assert.Len(t, talkers.Bursts, len(talkers.Talkers))
		assert.EqualValues(t, exchange[1], first[1].(*role.SendFloor).Packet[0]&0x0f)
		require.Len(t, rest, 1)
		assert.IsType(t, &role.FeedEvent{}, rest[0])
		assert.Equal(t, plain.Step(now, in), append(first, rest...))
	}
}
