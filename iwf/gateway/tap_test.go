package gateway_test

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// talkerTap notes whose each burst is.
type talkerTap struct {
	mu      sync.Mutex
	talkers []mcptt.UserID
}

func (t *talkerTap) Begin(burst mcptt.Burst) (mcptt.BurstWriter, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.talkers = append(t.talkers, burst.Talker)
	return t, nil
}

func (*talkerTap) WritePacket(mcptt.SpeechPacket) error { return nil }
func (*talkerTap) End(int) error                        { return nil }

func TestTheServersTapAndFeedNameTheRadioBehindTheGateway(t *testing.T) {
	run(t, func(t *testing.T, r *rig) {
		r.do(iwf.Press{Party: iwf.Party{Talkgroup: 101}})
		r.do(iwf.Speak{Party: iwf.Party{Talkgroup: 101}, Frame: numbered(1)})
		time.Sleep(time.Second)
		r.do(iwf.Identify{Party: inFire}, iwf.Speak{Party: inFire, Frame: numbered(2)}, iwf.Release{Party: inFire})
		time.Sleep(time.Second)
		r.do(iwf.Press{Party: inFire}, iwf.Speak{Party: inFire, Frame: numbered(3)})
		time.Sleep(time.Second)
		synctest.Wait()
		r.tap.mu.Lock()
		defer r.tap.mu.Unlock()
		assert.Equal(t, []mcptt.UserID{identity, engine7, engine7}, r.tap.talkers)

		events, err := r.server.Events(t.Context(), 0)
		require.NoError(t, err)
		var holders []mcptt.UserID
		for _, event := range events {
			if event.Type == control.FloorTaken {
				holders = append(holders, event.User)
			}
		}
		assert.Equal(t, []mcptt.UserID{identity, engine7, engine7}, holders)
	})
}
