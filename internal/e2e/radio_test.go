package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

var toFire = client.Group(fire)

// radio is a client of the SDK. It has no profile, so the server judges each request.
type radio struct {
	*client.Client
	t    *testing.T
	user mcptt.UserID
	// tap is nil when the radio talks to the server directly.
	tap *tap
	off func()

	mu     sync.Mutex
	shown  []string
	unseen []string
	frames []mcptt.Frame
	// trace holds the last messages, to explain a failure.
	trace []string
}

// radio returns a radio that is registered, and affiliated to the groups.
func (s *server) radio(user mcptt.UserID, over protocol, groups ...mcptt.GroupID) *radio {
	s.t.Helper()
	return newRadio(s.t, user, over.uri(s.sip), groups)
}

// tappedRadio is radio behind a tap.
func (s *server) tappedRadio(user mcptt.UserID, over protocol, groups ...mcptt.GroupID) *radio {
	s.t.Helper()
	wire := newTap(s.t, over, s.sip)
	r := newRadio(s.t, user, over.uri(wire.address), groups)
	r.tap = wire
	return r
}

// checkedRadio is radio, and validates at the end each body that it sent or got.
func (s *server) checkedRadio(user mcptt.UserID, over protocol, groups ...mcptt.GroupID) *radio {
	s.t.Helper()
	r := s.tappedRadio(user, over, groups...)
	s.t.Cleanup(func() { validateXML(s.t, r.tap.messages()) })
	return r
}

func newRadio(t *testing.T, user mcptt.UserID, server string, groups []mcptt.GroupID, changes ...func(*client.Config)) *radio {
	t.Helper()
	voice, err := media.NewVoice(media.Config{})
	require.NoError(t, err)
	sip, err := siptransport.NewClient(siptransport.ClientConfig{Server: server})
	require.NoError(t, err)
	r := &radio{t: t, user: user}
	config := client.Config{User: user, Transport: sip, Voice: voice, Observer: r.note}
	for _, change := range changes {
		change(&config)
	}
	r.Client, err = client.New(config)
	require.NoError(t, err)
	var readers sync.WaitGroup
	readers.Go(r.readEvents)
	readers.Go(r.readFrames)
	r.off = sync.OnceFunc(func() {
		assert.NoError(t, r.Close())
		assert.NoError(t, voice.Close())
		readers.Wait()
	})
	t.Cleanup(r.off)
	r.sees("online")
	if len(groups) > 0 {
		require.NoError(t, r.Affiliate(soon(t), groups...))
	}
	return r
}

func (r *radio) note(m mcptt.Message) {
	line := fmt.Sprintf("%s from %v %T", time.Now().Format("04:05.000"), m.From, m.Body)
	if response, ok := m.Body.(*mcptt.Response); ok {
		line += fmt.Sprint(" ", int(response.Status))
	} else if said := role.IndicationOf(m.Body); said.HasIndicator() {
		line += fmt.Sprintf(" emergency %v, alert %v, press %d", said.Emergency, said.Alert, said.Activation)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.trace = append(r.trace[max(0, len(r.trace)-50):], line)
}

func (r *radio) messages() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return strings.Join(r.trace, "\n")
}

func (r *radio) readEvents() {
	for event := range r.Events() {
		if text := describe(event); text != "" {
			r.mu.Lock()
			r.shown, r.unseen = append(r.shown, text), append(r.unseen, text)
			r.mu.Unlock()
		}
	}
}

func (r *radio) readFrames() {
	for frame := range r.Frames() {
		r.mu.Lock()
		r.frames = append(r.frames, frame.Frame)
		r.mu.Unlock()
	}
}

func describe(event client.Event) string {
	switch e := event.(type) {
	case *client.Connection:
		return map[bool]string{true: "online", false: "offline"}[e.Online]
	case *client.AlertRaised:
		if e.Location == nil || e.Location.Position == nil {
			return "alert of " + short(e.User)
		}
		return fmt.Sprintf("alert of %s at %.3f,%.3f", short(e.User), e.Location.Position.Latitude, e.Location.Position.Longitude)
	case *client.AlertCancelled:
		return "alert of " + short(e.User) + " cancelled"
	case *client.GroupState:
		return "state " + e.State.String()
	case *client.CallRinging:
		return "ringing from " + short(e.Caller)
	case *client.CallStarted:
		return fmt.Sprintf("%s call from %s", e.Type, short(e.Caller))
	case *client.CallEnded:
		return "call ended"
	case *client.FloorTaken:
		return short(e.Talker) + " talks"
	case *client.FloorRevoked:
		return "revoked: " + e.Cause.String()
	case *client.FloorQueued:
		return "queued"
	case *client.FloorIdle:
		return "floor idle"
	case *client.RequestFailed:
		return "request failed"
	case *client.Fault:
		return "fault: " + e.Err.Error()
	}
	return ""
}

// take reports whether the radio has shown the text, and uses up that one showing.
func (r *radio) take(text string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	at := slices.Index(r.unseen, text)
	if at >= 0 {
		r.unseen = slices.Delete(r.unseen, at, at+1)
	}
	return at >= 0
}

// forget makes the radio's past count no more for sees.
func (r *radio) forget() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unseen = nil
}

func (r *radio) history() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return short(r.user) + " showed: " + strings.Join(r.shown[max(0, len(r.shown)-30):], "; ")
}

// sees waits for each text, in any order.
func (r *radio) sees(texts ...string) {
	r.t.Helper()
	for _, text := range texts {
		if !happens(func() bool { return r.take(text) }) {
			require.FailNow(r.t, "never saw "+text, r.history())
		}
	}
}

// speech returns AMR-WB frames of every mode in turn, with random bits.
func speech(count int) []mcptt.Frame {
	bitsOfMode := []int{132, 177, 253, 285, 317, 365, 397, 461, 477} // TS 26.201 table 2
	source := rand.NewChaCha8([32]byte{byte(count)})
	frames := make([]mcptt.Frame, count)
	for i := range frames {
		mode := i % len(bitsOfMode)
		data := make([]byte, (bitsOfMode[mode]+7)/8)
		_, _ = source.Read(data) // It never fails.
		data[len(data)-1] &= 0xff << (len(data)*8 - bitsOfMode[mode])
		frames[i] = mcptt.Frame{Type: mcptt.FrameType(mode), Data: data}
	}
	return frames
}

// says sends the frames at their real pace, and checks that each listener gets
// them all, in order and unchanged.
func (r *radio) says(to mcptt.Party, frames []mcptt.Frame, listeners ...*radio) {
	r.t.Helper()
	pace := time.NewTicker(20 * time.Millisecond)
	defer pace.Stop()
	for _, frame := range frames {
		require.NoError(r.t, r.SendFrame(to, frame))
		<-pace.C
	}
	for _, listener := range listeners {
		listener.hears(frames)
	}
}

func (r *radio) hears(want []mcptt.Frame) {
	r.t.Helper()
	var got []mcptt.Frame
	happens(func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		got, r.frames = append(got, r.frames...), nil
		return len(got) >= len(want)
	})
	require.Equal(r.t, len(want), len(got), "frames heard by %s", r.user)
	for i, frame := range got {
		same := frame.Type == want[i].Type && !frame.Damaged && bytes.Equal(frame.Data, want[i].Data)
		require.True(r.t, same, "%s heard frame %d as %v, not %v", r.user, i, frame, want[i])
	}
}

// inBackground starts a command that waits for another radio.
func inBackground(do func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- do() }()
	return done
}
