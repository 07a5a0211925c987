package security_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/security"
)

// getsThrough talks as a handset does, a frame every 20 ms, until the listener has heard one.
func (r *radio) getsThrough(to mcptt.Party, n byte, listener *radio) {
	r.t.Helper()
	frames := time.NewTicker(20 * time.Millisecond)
	defer frames.Stop()
	for limit := time.After(patience); ; {
		select {
		case <-frames.C:
			require.NoError(r.t, r.SendFrame(to, word(n)))
		case frame := <-listener.Frames():
			if frame.Data[0] == n {
				require.Equal(r.t, word(n), frame.Frame)
				return
			}
		case <-limit:
			require.FailNow(r.t, "no speech got through", "warnings: %v, %v", r.all(), listener.all())
		}
	}
}

func TestAProtectedEmergencyCallOutlivesARestartWithNoKMS(t *testing.T) {
	for name, call := range map[string]struct{ out, back mcptt.Party }{
		"group": {toFire, toFire}, "private": {client.User(bob), client.User(alice)},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t).start()
			a, b := s.radio(alice).ready(), s.radio(bob).ready()
			require.NoError(t, a.EmergencyCall(soon(t), call.out, client.WithFloor()))
			a.talksTo(b)
			a.says(call.out, 1, b)
			time.Sleep(500 * time.Millisecond) // A leg is stored after 100 ms, and until then is invited anew.
			s.stop()
			s.kms.down.Store(true)
			s.start()

			a.getsThrough(call.out, 2, b)
			require.NoError(t, a.Release(soon(t), call.out))
			require.NoError(t, b.Press(soon(t), call.back))
			b.getsThrough(call.back, 3, a)
			assert.Equal(t, security.Stats{}, s.guard.Stats())
			assert.Zero(t, a.guard.Stats().Replayed+b.guard.Stats().Replayed)
			assert.Empty(t, append(a.all(), b.all()...))
		})
	}
}
