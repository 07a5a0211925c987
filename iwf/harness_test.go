package iwf_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	identity mcptt.UserID  = "sip:iwf@lmr.example"
	fire     mcptt.GroupID = "sip:fire@mcx.example"
	tac      mcptt.GroupID = "sip:tac@lmr.example"
)

// The talkgroups of testdata/fleet.csv, and one that it lacks.
var talkgroups = map[string]iwf.Talkgroup{"fire": 101, "tac@lmr": 202, "unknown": 999}

func fleet(t testing.TB) *iwf.Mapping {
	t.Helper()
	file, err := os.Open("testdata/fleet.csv")
	require.NoError(t, err)
	defer file.Close()
	mapping, err := iwf.ReadCSV(file)
	require.NoError(t, err)
	return mapping
}

// world is the simulator's world with the host "iwf". MCPTT defines the group fire, and
// the LMR system tac@lmr. Dispatch has no number there.
type world struct {
	*sim.Script
	t       *testing.T
	host    *sim.Host
	config  iwf.Config
	process *sim.Process
	runs    int
	// sources are those of the voice sessions; speaking is set while one of them sends.
	sources  map[role.MediaID]mcptt.SSRC
	speaking mcptt.SSRC
	// crash, if set, comes when the IWF has next told the server's news, and not stored it.
	crash func()
	// late holds the messages of the kind that is delayed: "answers" or "news".
	delayed string
	late    []mcptt.Message
	// told sees each event.
	told func(iwf.Event)
}

func newWorld(t *testing.T, seed uint64, options ...string) *world {
	t.Helper()
	w := &world{t: t, config: iwf.Config{Identity: identity, Unit: 9999, Server: "server", Mapping: fleet(t), Organization: "County"}}
	route, members := role.Route{Match: "lmr.example", Peer: "iwf"}, []string{"iwf@lmr"}
	if slices.Contains(options, "once") {
		route.Gateway, w.config.AffiliateOnce, w.config.Talkgroups = identity, true, []iwf.Talkgroup{101}
	} else {
		members = append(members, "engine7@lmr", "radio-1001@lmr")
	}
	w.config.OneCancel = slices.Contains(options, "one-cancel")
	for option, apply := range map[string]func(){
		"peril=emergency": func() { w.config.Peril = iwf.PerilAsEmergency },
		"peril=normal":    func() { w.config.Peril = iwf.PerilAsNormal },
		"fallback":        func() { w.config.Fallback = 101 },
	} {
		if slices.Contains(options, option) {
			apply()
		}
	}
	w.Script = sim.NewScript(seed, route)
	for _, name := range members {
		require.NoError(t, w.Site.Put(&group.Profile{User: sim.ID[mcptt.UserID](name), Organization: "County", Rights: group.AllRights}))
		require.NoError(t, w.Do("group", "fire", "add="+name))
	}
	hosted := &group.Group{ID: tac, Members: map[mcptt.UserID]group.Member{}}
	for _, name := range []string{"alice", "bob", "carol", "dispatch"} {
		profile, err := w.Site.Profile(t.Context(), sim.ID[mcptt.UserID](name))
		require.NoError(t, err)
		if name == "dispatch" && slices.Contains(options, "may-regroup") {
			profile = new(*profile)
			profile.Rights |= group.AllowRegroup
		}
		hosted.Members[profile.User], w.config.Profiles = group.Member{Rights: group.AllMemberRights}, append(w.config.Profiles, profile)
	}
	w.config.Groups = []*group.Group{hosted}

	w.host = w.World.AddHost("iwf")
	w.host.Boot, w.host.Watch, w.host.Other = w.boot, w.asClientMedia, w.note
	w.host.Receive = w.receive
	w.host.Restart()
	w.Commands["lmr:"], w.Commands["iwf:"] = w.command, w.fault
	return w
}

func (w *world) receive(m mcptt.Message) {
	_, answer := m.Body.(*mcptt.Response)
	if answer && w.delayed == "answers" || !answer && w.delayed == "news" {
		w.late = append(w.late, m)
		return
	}
	w.process.Step(role.Received{Message: m})
}

// fault is "iwf: crash-on-news [away]", "iwf: answers|news late|arrive" or "iwf: ports none|free".
func (w *world) fault(words []string) error {
	switch strings.Join(words, " ") {
	case "crash-on-news", "crash-on-news away":
		w.crash = func() { w.host.Cut = w.host.Cut || len(words) > 1; w.host.Restart() }
	case "answers late", "news late":
		w.delayed = words[0]
	case "answers arrive", "news arrive":
		late := w.late
		w.delayed, w.late = "", nil
		for _, m := range late {
			w.receive(m)
		}
	case "ports none", "ports free":
		w.host.NoPorts = words[1] == "none"
	default:
		return errors.New("no such command")
	}
	return nil
}

func (w *world) boot() {
	w.runs, w.sources = w.runs+1, map[role.MediaID]mcptt.SSRC{}
	config := w.config
	config.Epoch, config.State = mcptt.Epoch(fmt.Sprint("iwf", w.runs)), w.host.Records()
	function, err := iwf.NewFunction(config)
	require.NoError(w.t, err)
	w.process = w.host.Spawn(listening{function, w})
}

// listening turns the simulator's speech, which has no content, into frames.
type listening struct {
	*iwf.Function
	w *world
}

func (l listening) Step(now time.Time, in role.Input) []role.Effect {
	if heard, ok := in.(role.SpeechHeard); ok && heard.From == 0 {
		in = iwf.FrameHeard{Media: heard.Media, Source: l.w.speaking}
	}
	return l.Function.Step(now, in)
}

// Expire fails the test if a timer stays due, on which a driver would spin.
func (l listening) Expire(now time.Time) []role.Effect {
	effects := l.Function.Expire(now)
	if next := l.Deadline(); len(effects) == 0 && !next.IsZero() {
		require.True(l.w.t, next.After(now), "a timer stays due")
	}
	return effects
}

func (w *world) asClientMedia(_ *sim.Process, in role.Input, effects []role.Effect) []role.Effect {
	_, news := in.(role.Received)
	for i, effect := range effects {
		switch effect := effect.(type) {
		case *iwf.AlertRaised, *iwf.AlertCancelled, *iwf.StateChanged:
			if news && w.crash != nil {
				w.host.After(0, w.crash)
				w.crash = nil
			}
		case *iwf.OpenVoice:
			effects[i] = &role.OpenMedia{Media: effect.Media}
		case *iwf.ConnectVoice:
			w.sources[effect.Media] = effect.Source
			effects[i] = &role.ClientConnect{Media: effect.Media, Remote: effect.Remote}
		}
	}
	return effects
}

func (w *world) note(p *sim.Process, effect role.Effect) {
	switch effect := effect.(type) {
	case *iwf.SendFrame:
		var names []string
		w.speaking = w.sources[effect.Media]
		for _, host := range p.Speak(effect.Media) {
			names = append(names, string(host))
		}
		w.speaking = 0
		w.World.Logf("lmr: heard by=%s", strings.Join(slices.DeleteFunc(names, func(name string) bool { return name == "iwf" }), ","))
	case *iwf.Rejected:
		w.World.Logf("lmr: rejected %s", describeError(effect.Err))
	case iwf.Event:
		if w.told != nil {
			w.told(effect)
		}
		party := effect.About()
		w.World.Logf("lmr: %s talkgroup=%d radio=%d partner=%d", describe(effect), party.Talkgroup, party.Radio, party.Partner)
	}
}

func describeError(err error) string {
	if refused, ok := errors.AsType[*mcptt.RefusedError](err); ok {
		return fmt.Sprint(uint16(refused.Status))
	}
	for name, kind := range map[string]error{
		"ok": nil, "unmapped": iwf.ErrUnmapped, "bad-input": iwf.ErrBadInput, "no-call": iwf.ErrNoCall,
		"no-media": iwf.ErrNoMedia, "no-floor": iwf.ErrFloorDenied, "limit": iwf.ErrLimit,
	} {
		if errors.Is(err, kind) {
			return name
		}
	}
	return err.Error()
}

func describe(event iwf.Event) string {
	switch e := event.(type) {
	case *iwf.AlertRaised:
		place := "unknown"
		if e.Location != nil {
			place = fmt.Sprintf("%g,%g", e.Location.Position.Latitude, e.Location.Position.Longitude)
		}
		return fmt.Sprintf("alert raised by=%d user=%s org=%s at=%s", e.By.Unit, sim.Short(e.By.User), e.Organization, place)
	case *iwf.AlertCancelled:
		return fmt.Sprintf("alert cancelled of=%d by=%d", e.Of.Unit, e.By.Unit)
	case *iwf.StateChanged:
		return fmt.Sprintf("state %v by=%d", e.Type, e.By.Unit)
	case *iwf.Outcome:
		return fmt.Sprintf("outcome %s retrying=%t", describeError(e.Err), e.Retrying)
	case *iwf.Ringing:
		return fmt.Sprintf("ringing %v %v user=%s", e.Type, e.AnswerMode, sim.Short(e.By.User))
	case *iwf.CallStarted:
		return fmt.Sprintf("call started %v by=%d", e.Type, e.By.Unit)
	case *iwf.CallEnded:
		return "call ended " + describeError(e.Err)
	case *iwf.FloorRequested:
		return fmt.Sprintf("floor requested %v by=%d", e.Rank, e.By.Unit)
	case *iwf.FloorGranted:
		return "may talk"
	case *iwf.FloorDenied:
		return "must stop " + describeError(e.Err)
	case *iwf.FloorTaken:
		return fmt.Sprintf("listens to %d", e.By.Unit)
	case *iwf.FloorIdle:
		return "floor idle"
	case *iwf.Speech:
		return "speech"
	}
	return fmt.Sprintf("%T", event)
}

// command is "lmr: RADIO VERB PARTY [OPTION...]". A party is a talkgroup's name or a
// partner's number.
func (w *world) command(words []string) error {
	number := func(text string) iwf.Unit {
		n, _ := strconv.ParseUint(text, 10, 64)
		return iwf.Unit(n)
	}
	party, options := iwf.Party{Radio: number(words[0]), Talkgroup: talkgroups[words[2]], Partner: number(words[2])}, words[3:]
	var location *mcptt.Location
	var level mcptt.CallType
	var of iwf.Unit
	for _, option := range options {
		var position mcptt.Position
		if _, err := fmt.Sscanf(option, "at=%g,%g", &position.Latitude, &position.Longitude); err == nil {
			location = &mcptt.Location{Position: &position, Time: w.World.Now}
		}
		level = max(level, map[string]mcptt.CallType{"emergency": mcptt.Emergency, "peril": mcptt.ImminentPeril}[option])
		of = max(of, number(strings.TrimPrefix(option, "of=")))
	}
	call := iwf.Call{Party: party, Type: level}
	if slices.Contains(options, "manual") {
		call.AnswerMode = mcptt.AnswerManual
	}
	user := sim.ID[mcptt.UserID](strings.Join(options, ""))
	in := map[string]role.Input{
		"affiliate": iwf.Affiliate{Party: party}, "leave": iwf.Affiliate{Party: party, Leave: true},
		"alert": iwf.Alert{Party: party, Location: location}, "move": iwf.Move{Party: party, Location: location},
		"cancel-alert": iwf.CancelAlert{Party: party, Of: of}, "cancel": iwf.Cancel{Party: party, Type: level},
		"call": call, "answer": iwf.Answer{Party: party}, "hangup": iwf.Hangup{Party: party},
		"press": iwf.Press{Party: party}, "release": iwf.Release{Party: party}, "speak": iwf.Speak{Party: party},
		"identify": iwf.Identify{Party: party, Type: level},
		"busy":     iwf.Busy{Talkgroup: party.Talkgroup, Busy: true}, "free": iwf.Busy{Talkgroup: party.Talkgroup},
		"grant": iwf.Decide{Talkgroup: party.Talkgroup, User: user, Granted: true},
		"deny":  iwf.Decide{Talkgroup: party.Talkgroup, User: user},
	}[words[1]]
	if in == nil {
		return errors.New("no such command")
	}
	w.process.Step(in)
	return nil
}

// play runs the transcripts of a file. Each follows a line "== name [OPTION...]".
func play(t *testing.T, file string) {
	t.Helper()
	text, err := os.ReadFile("testdata/" + file)
	require.NoError(t, err)
	parts := strings.Split(string(text), "\n== ")
	require.Greater(t, len(parts), 1)
	lines := strings.Count(parts[0], "\n") + 1
	for _, part := range parts[1:] {
		heading, body, _ := strings.Cut(part, "\n")
		words, padding := strings.Fields(heading), strings.Repeat("\n", lines+1)
		lines += strings.Count(part, "\n") + 1
		t.Run(words[0], func(t *testing.T) {
			w := newWorld(t, 1, words[1:]...)
			if err := w.Play(padding + body); err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestAlerts(t *testing.T)        { play(t, "alert.txt") }
func TestGroupsOfLMR(t *testing.T)   { play(t, "lmr-group.txt") }
func TestGroupsOfMCPTT(t *testing.T) { play(t, "mcptt-group.txt") }
func TestRealRadios(t *testing.T)    { play(t, "radios.txt") }
func TestPrivateCalls(t *testing.T)  { play(t, "private.txt") }
func TestNothingIsLost(t *testing.T) { play(t, "failure.txt") }
