package main

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/internal/testsound"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control/recording"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/media/opencore"
)

// recorded waits until the last of some bursts has all its speech.
func (p *process) recorded(bursts, frames int) (list []recording.Entry) {
	p.t.Helper()
	eventually(p.t, "the recording", func() bool {
		list = nil
		require.NoError(p.t, json.Unmarshal([]byte(p.get("/api/recordings?group="+string(fire))), &list))
		if len(list) != bursts {
			return false
		}
		speech, err := media.ReadAWB(strings.NewReader(p.speech(list[bursts-1])))
		require.NoError(p.t, err)
		return len(slices.DeleteFunc(speech, func(f mcptt.Frame) bool { return len(f.Data) == 0 })) == frames
	})
	return list
}

func (p *process) speech(of recording.Entry) string {
	return p.get("/api/recordings/" + string(of.ID) + "/speech")
}

func TestAnEmergencyCallIsRecordedThroughAKill(t *testing.T) {
	codec, err := opencore.Load()
	if err != nil {
		testenv.Missing(t, err.Error())
	}
	p := serve(t, "-record", t.TempDir(), "-record-for", "1h")
	talker, _ := member(t, alice, p.sip), member(t, bob, p.sip)
	say := func(hertz float64) int {
		require.NoError(t, talker.Press(patiently(t), client.Group(fire)))
		encoder, err := codec.NewEncoder()
		require.NoError(t, err)
		defer encoder.Close()
		tone := testsound.Tone(hertz, 30)
		for i := range tone {
			frame, err := encoder.Encode(&tone[i], 8)
			require.NoError(t, err)
			require.NoError(t, talker.SendFrame(client.Group(fire), frame))
		}
		return len(tone)
	}
	require.NoError(t, talker.EmergencyCall(patiently(t), client.Group(fire), client.WithFloor()))
	p.recorded(1, say(500))
	p.killOnceStored()

	p = p.again()
	list := p.recorded(2, say(1000))
	require.True(t, list[0].Unfinished)
	require.Equal(t, list[0].Call, list[1].Call)
	for i, hertz := range []float64{500, 1000} {
		require.EqualValues(t, alice, list[i].Talker)
		require.GreaterOrEqual(t, testsound.ToneFrames(testsound.Decode(t, "amr-wb", []byte(p.speech(list[i]))), hertz), 25, "of 30 frames")
	}
	p.shows("/metrics", "mcptt_unrecorded_packets_total 0")
	p.stop()
}
