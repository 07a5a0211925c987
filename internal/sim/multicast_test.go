package sim_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// multicastScript adds the commands "bearer [media]", "listen NAME... [ack]",
// "deaf|hearing NAME" and "reception NAME good|poor". A multicast goes to "*".
func multicastScript(seed uint64) *sim.Script {
	s := sim.NewScript(seed)
	s.Commands["bearer"] = func(words []string) error {
		s.Servers["server"].Multicast(!slices.Contains(words, "media"))
		return nil
	}
	s.Commands["listen"] = func(words []string) error {
		for _, name := range words {
			if c := s.Clients[name]; c != nil {
				c.Config.Multicast = role.ClientMulticast{Listen: true, Signalling: true, Acknowledge: slices.Contains(words, "ack")}
				c.Restart()
			}
		}
		return nil
	}
	s.Commands["deaf"] = func(words []string) error { s.Clients[words[0]].Deaf = true; return nil }
	s.Commands["hearing"] = func(words []string) error { s.Clients[words[0]].Deaf = false; return nil }
	s.Commands["reception"] = func(words []string) error {
		s.Clients[words[0]].Process.Step(role.ClientReception{Good: words[1] == "good"})
		return nil
	}
	return s
}

const (
	crew = "\nstart alice bob erin carol dispatch in=fire\nlisten alice bob erin\n"
	// silence says that the listeners are sent nothing of their own, and send nothing.
	silence = "\n  ! server>bob\n  ! server>erin\n  ! bob>server\n  ! erin>server\n"
)

var multicastTranscripts = map[string]string{
	// TS 23.379 10.6.2.6.3.1 and TS 23.280 10.10.1.2.2.
	"alert and cancel": "bearer" + crew + `
alice: alert fire
  1 server>* MESSAGE fire alert=true by=alice
  1 bob: alert raised user=alice
  1 erin: alert raised user=alice
  1 server>carol MESSAGE alert=true` + silence + `
status fire
  server: status heard=carol,dispatch waiting=bob,erin
wait 20s
  server>* MESSAGE alert=true
  ! bob: alert` + silence + `
alice: cancel fire alert
  1 server>* MESSAGE alert=false
  1 bob: alert cancelled` + silence + `
wait 3m
  ! server>* alert=true
wait 3m
  ! server>*`,

	"a client that is configured to acknowledge": "bearer" + crew + `
listen bob erin ack
deaf erin
alice: alert fire
  1 server>* MESSAGE alert=true
  1 bob>server MESSAGE
  ! server>bob alert=true
  ! server>erin
status fire
  server: status heard=bob,carol,dispatch waiting=erin
wait 2s
  server>erin MESSAGE alert=true
  erin: alert raised
  ! server>bob`,

	"a lost alert and a lost cancel are repeated": "bearer" + crew + `
deaf bob
alice: alert fire
  ! bob: alert
wait 10m
hearing bob
wait 31s
  1 bob: alert raised user=alice
deaf bob
alice: cancel fire alert
hearing bob
wait 2s
  1 bob: alert cancelled`,

	"a member that stops listening or comes back is told by unicast": "bearer" + crew + `
deaf bob
deaf erin
alice: alert fire
reception bob poor
  server>bob MESSAGE alert=true
  bob: alert raised
restart erin
  server>erin MESSAGE alert=true
  erin: alert raised
status fire
  server: status waiting=none
alice: cancel fire alert
  1 server>bob MESSAGE alert=false`,

	"a listener that its profile affiliates": "bearer\nprofile bob implicit=fire\nstart alice bob\nlisten bob" + `
alice: alert fire
  1 server>* MESSAGE alert=true
  1 bob: alert raised`,

	"a listener of another group hears nothing": "bearer" + crew + `
erin: deaffiliate fire
alice: call fire emergency alert
  1 server>* INVITE
  ! erin:`,

	// TS 23.379 10.6.2.6.1.1 and 10.6.2.6.1.3.
	"emergency call": "bearer" + crew + `
alice: call fire emergency alert talk
  1 server>* INVITE fire emergency=true alert=true
  ! server>* MESSAGE
  1 server>carol INVITE emergency=true
  ~ bob: call started
  ~ bob: alert raised` + silence + `
alice: speak fire
  1 server>* speech
  alice: heard by=bob,carol,dispatch,erin
  1 server>* Taken talker=alice
  1 bob: listens to alice
status fire
  server: status waiting=bob,erin call=alice,carol,dispatch
alice: release fire
  1 server>* Idle
bob: press fire
  bob>server INVITE
  bob: may talk
bob: speak fire
  bob: heard by=alice,carol,dispatch,erin
bob: release fire
dispatch: cancel fire emergency
  1 server>* MESSAGE emergency=false
  ! server>bob re-INVITE
  ! server>erin
  ~ server: bearer bob normal
erin: status fire
  erin: status group=normal
wait 2m
  server>* Unmap fire
  erin: call ended
server: idle
  server: holds bearers=0 ports=0`,

	// TS 23.379 10.6.2.6.2.1 and 10.6.2.6.2.3.
	"imminent peril call": "bearer" + crew + `
alice: call fire peril
  1 server>* INVITE peril=true
  ~ bob: call started` + silence + `
alice: cancel fire peril
  1 server>* MESSAGE peril=false` + silence + `
bob: status fire
  bob: status group=normal`,

	// TS 23.379 10.6.2.6.2.2 and 10.6.2.6.1.2.
	"upgrades": "bearer" + crew + `
alice: call fire
alice: call fire peril
  1 server>* MESSAGE peril=true
  1 server>carol re-INVITE peril=true
  ~ server: bearer bob peril
  ! server>bob re-INVITE
  ! bob>server
alice: call fire emergency
  1 server>* MESSAGE emergency=true
  ~ server: bearer bob emergency
  ! server>bob re-INVITE
  ! bob>server
bob: status fire
  bob: status group=emergency`,

	"a lost invitation is repeated, but not to one who hung up": "bearer" + crew + `
deaf bob
alice: call fire emergency
erin: hangup fire
hearing bob
wait 4s
  1 bob: call started
  ! erin: call started`,

	"a listener in a multicast call falls back": "bearer" + crew + `
alice: call fire emergency talk
reception bob poor
  server>bob INVITE emergency=true
deaf erin
wait 2s
  server>erin INVITE emergency=true
alice: speak fire
  alice: heard by=bob,carol,dispatch,erin`,

	// TS 24.380 10.2 and 10.3, with signalling on unicast.
	"map and unmap": "bearer media\ngroup fire hang=5m" + crew + `
alice: call fire emergency talk
  ! server>* INVITE
  1 server>bob INVITE
  1 server>* Map fire
wait 200ms
  1 server>* Map fire
alice: release fire
  1 server>* Idle
  ! server>bob Idle
  1 server>carol Idle
carol: press fire
  1 server>* Taken talker=carol
  ! server>bob Taken
  1 bob: listens to carol
deaf bob
wait 2s
  bob>server MESSAGE
carol: speak fire
  1 server>* speech
  carol: heard by=alice,bob,dispatch,erin
carol: release fire
  1 server>bob Idle
wait 28s
  ! server>* Unmap
wait 1m
  server>* Unmap fire
  server>* Unmap fire
  server>* Unmap fire
  server>* Unmap fire
  ! erin: call ended
wait 5s
  ! server>*
carol: press fire
  server>* Map fire
  ~ server>erin Taken`,

	"a call that finds no subchannel stays on unicast": "bearer\nstart alice bob erin dispatch in=fire,mayday\nlisten bob dispatch" + `
alice: call fire emergency talk
erin: call mayday emergency talk
  server>dispatch INVITE mayday emergency=true
  ! server>* mayday INVITE
erin: speak mayday
  ! server>* speech
  erin: heard by=dispatch`,

	"without a bearer nothing changes": strings.TrimSpace(crew) + `
alice: call fire emergency alert talk
  server>bob INVITE
  ! server>*`,
}

func TestMulticastTranscripts(t *testing.T) {
	for name, transcript := range multicastTranscripts {
		t.Run(name, func(t *testing.T) {
			if err := multicastScript(1).Play(transcript); err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestChaosWithMulticast(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		s := multicastScript(seed)
		s.Servers["server"].Multicast(seed%4 != 0)
		// Each device listens from the start.
		s.Commands["start"] = func(words []string) error {
			start := s.Commands["start"]
			delete(s.Commands, "start")
			defer func() { s.Commands["start"] = start }()
			return errors.Join(s.Do(append([]string{"start"}, words...)...), s.Commands["listen"](words))
		}
		chaos := sim.NewChaos(s)
		chaos.Actions = []string{"reception bob poor", "reception bob good", "reception alice poor", "reception alice good", "listen dispatch ack"}
		s.World.Tracing = *seeds == 1
		if err := chaos.Run(); err != nil {
			t.Errorf("seed %d: %v\n%s", seed, err, strings.Join(s.World.Trace, "\n"))
		}
	}
}
