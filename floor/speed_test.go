package floor_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

func TestCodecDoesNotAllocate(t *testing.T) {
	var packets [][]byte
	for _, v := range vectors {
		packets = append(packets, frame(t, "MCPT", v.subtype, v.fields))
	}
	var decoder floor.Decoder
	var buffer []byte
	assert.Zero(t, testing.AllocsPerRun(20, func() {
		for _, packet := range packets {
			m, _, err := decoder.Next(packet)
			if err == nil {
				buffer, err = m.AppendBinary(buffer[:0])
			}
			if err != nil {
				t.Error(err)
			}
		}
	}))
}

func bigCall(t testing.TB, members int) *floor.Server {
	server, err := floor.NewServer(floor.ServerConfig{})
	require.NoError(t, err)
	for leg := range mcptt.LegID(members) {
		server.Step(epoch, floor.Join{Leg: leg + 1, User: mcptt.UserID(fmt.Sprintf("sip:%d@mcx.example", leg)), Options: mcptt.FloorOptions{Queueing: true}})
	}
	return server
}

func TestServerStepDoesNotAllocate(t *testing.T) {
	server := bigCall(t, 1000)
	request, release := marshal(t, floor.Message{Type: floor.TypeRequest}), marshal(t, floor.Message{Type: floor.TypeRelease})
	server.Step(epoch, emergency(carol))
	effects := 0
	assert.Zero(t, testing.AllocsPerRun(20, func() {
		effects = len(server.Step(epoch, floor.Packet{From: alice, Data: request}))
		effects += len(server.Step(epoch, floor.Speech{From: alice}))
		effects += len(server.Step(epoch, floor.Packet{From: bob, Data: request}))
		effects += len(server.Step(epoch, floor.Packet{From: carol, Data: request}))
		effects += len(server.Step(epoch, floor.Packet{From: carol, Data: release}))
		effects += len(server.Step(epoch, floor.Packet{From: bob, Data: release}))
		effects += len(server.Expire(server.Deadline()))
	}))
	assert.Equal(t, 3+0+1+4+3+2+1, effects, "a grant is three effects, whatever the size of the group")
}

func TestParticipantStepDoesNotAllocate(t *testing.T) {
	participant, err := floor.NewParticipant(floor.ParticipantConfig{User: user(alice)})
	require.NoError(t, err)
	var packets [][]byte
	for _, m := range []floor.Message{takenBob, position(1), takenBy(carol, 0), acked(granted), revoke, idle} {
		packets = append(packets, marshal(t, m))
	}
	effects := 0
	assert.Zero(t, testing.AllocsPerRun(20, func() {
		effects = len(participant.Step(epoch, floor.Press{}))
		for _, packet := range packets {
			effects += len(participant.Step(epoch, floor.Packet{Data: packet}))
		}
	}))
	assert.Equal(t, 9, effects)
}

// BenchmarkBurst is a Floor Request and a Floor Release, by each member in turn.
func BenchmarkBurst(b *testing.B) {
	request, release := marshal(b, floor.Message{Type: floor.TypeRequest}), marshal(b, floor.Message{Type: floor.TypeRelease})
	for _, members := range []int{3, 1000, 10000} {
		b.Run(fmt.Sprint(members), func(b *testing.B) {
			server := bigCall(b, members)
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				leg := mcptt.LegID(i%members + 1)
				server.Step(epoch, floor.Packet{From: leg, Data: request})
				server.Step(epoch, floor.Packet{From: leg, Data: release})
			}
		})
	}
}
