package security

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

func TestACrowdIsTurnedAwayUnreadAndComesBackSpreadOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The guard has no identity, so it cannot have verified a signature.
		s := &Server{guard: &guard{reporter: &reporter{}}}
		s.unwrap = &unwrapper{guard: s.guard, jobs: make(chan unwrapJob, maxUnwrapping)}
		for range maxUnwrapping {
			require.Nil(t, s.unwrap.turnAway())
			require.True(t, s.unwrap.submit(signer{}, unwrapJob{}))
		}
		retryAfter := func() time.Duration {
			_, refusal := s.upload([]byte("a key message"), func() {})
			require.Equal(t, mcptt.StatusOverloaded, refusal.Status)
			return refusal.RetryAfter
		}
		assert.Equal(t, 2*time.Second, retryAfter())

		returning := map[time.Duration]int{}
		for range 10_000 {
			returning[retryAfter()]++
		}
		for after, devices := range returning {
			assert.True(t, after >= 2*time.Second && after <= 32*time.Second, after)
			assert.Less(t, devices, 1000, "after %v", after)
		}
		time.Sleep(maxSpread)
		assert.Equal(t, 2*time.Second, retryAfter(), "once the crowd has gone")
	})
}
