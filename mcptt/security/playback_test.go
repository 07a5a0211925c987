package security_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control/recording"
)

func TestARecordingIsPlayedOnlyWithItsKey(t *testing.T) {
	s := newSite(t)
	recorder := closing(t, must(recording.Open(recording.Config{Dir: t.TempDir()})))
	s.serverConfig.Tap = recorder
	s.start()
	a, b, c := s.radio(alice).ready(), s.radio(bob).ready(), s.radio(carol).ready()
	recorded := func(count int) *recording.Recording {
		var list []recording.Entry
		eventually(t, "the recording", func() bool {
			list = must(recorder.List(t.Context(), recording.Query{}))
			return len(list) == count && list[count-1].Protected
		})
		found := must(recorder.Recording(list[count-1].ID))
		_, err := found.Frames(nil)
		require.ErrorIs(t, err, mcptt.ErrNoKey)
		return found
	}
	plays := func(r *radio, found *recording.Recording, n byte) {
		for range 2 {
			require.Equal(t, []mcptt.Frame{word(n)}, must(found.Frames(must(r.guard.Playback(found.Burst)))))
		}
	}

	a.calls(toFire, b, c)
	a.says(toFire, 1, b, c)
	inGroup := recorded(1)
	plays(a, inGroup, 1)
	plays(c, inGroup, 1)
	require.NoError(t, a.Release(soon(t), toFire))

	a.calls(client.User(bob), b)
	a.says(client.User(bob), 2, b)
	private := recorded(2)
	plays(b, private, 2)
	require.NoError(t, a.Release(soon(t), client.User(bob)))
	require.NoError(t, b.Press(soon(t), client.User(alice)))
	b.talksTo(a)
	b.says(client.User(alice), 3, a)
	plays(b, recorded(3), 3)

	_, err := c.guard.Playback(private.Burst)
	require.ErrorIs(t, err, mcptt.ErrNoKey)
	inGroup.Group = "sip:other@mcx.example"
	_, err = inGroup.Frames(must(c.guard.Playback(inGroup.Burst)))
	require.ErrorIs(t, err, mcptt.ErrNoKey)
}
