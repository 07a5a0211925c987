package sim_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// multicastScript adds the commands "bearer [media]", "listen NAME... [ack]",
// "deaf|hearing NAME", "reception NAME good|poor", "unlisten NAME USER" (a status about
// USER) and "withdraw NAME" (a cancelled announcement). A multicast goes to "*".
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
	bearers := []mcptt.TMGI{"000001"}
	s.Commands["unlisten"] = func(words []string) error {
		c := s.Clients[words[0]]
		c.Transmit(mcptt.Message{
			From: mcptt.Client, To: mcptt.Participating, User: c.Config.User, Client: c.Config.Client,
			Partner: sim.ID[mcptt.UserID](words[1]), Transaction: mcptt.TransactionID("unlisten-" + words[1]), Body: &mcptt.ListeningStatus{Bearers: bearers},
		})
		return nil
	}
	s.Commands["withdraw"] = func(words []string) error {
		s.Servers["server"].Transmit(mcptt.Message{
			From: mcptt.Participating, To: mcptt.Client, Peer: s.Clients[words[0]].Address, Transaction: "withdraw", Body: &mcptt.Announcement{Bearer: bearers[0]},
		})
		return nil
	}
	return s
}

const (
	crew = "\nstart alice bob erin carol dispatch in=fire\nlisten alice bob erin\n"
	// silence says that the listeners are sent nothing of their own, and send nothing.
	silence = "\n  ! server>bob\n  ! server>erin\n  ! bob>server\n  ! erin>server\n"
)

// The conformance pages cite these by name.
var multicastTranscripts = map[string]string{
	// TS 23.379 10.6.2.6.3.1 step 8 and TS 23.280 A.2.2 step 7.
	"alert-and-cancel": "bearer" + crew + `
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
  ! bob>server MESSAGE
  ! server>bob MESSAGE
wait 3m
  ! server>*`,

	"configured-to-acknowledge": "bearer" + crew + `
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

	"lost-news-is-repeated": "bearer" + crew + `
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

	"told-by-unicast-again": "bearer" + crew + `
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

	"affiliated-by-profile": "bearer\nprofile bob implicit=fire\nstart alice bob\nlisten bob" + `
alice: alert fire
  1 server>* MESSAGE alert=true
  1 bob: alert raised`,

	"listener-of-another-group": "bearer" + crew + `
erin: deaffiliate fire
alice: call fire emergency alert
  1 server>* INVITE
  ! erin:`,

	// TS 23.379 10.6.2.6.1.1 step 8.
	"emergency-call": "bearer" + crew + `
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

	// TS 23.379 10.6.2.6.2.1 step 8 and 10.11.2.3 step 7.
	"peril-call": "bearer" + crew + `
alice: call fire peril
  1 server>* INVITE peril=true
  1 bob: state fire peril
  1 carol>server 200 INVITE
  ~ bob: call started` + silence + `
alice: cancel fire peril
  1 server>* MESSAGE peril=false
  1 bob: state fire normal
  1 carol>server 200 re-INVITE` + silence + `
bob: status fire
  bob: status group=normal`,

	// TS 23.379 10.11.2.2 step 6 and 10.11.2.3 step 7, with bob in the call and erin out of it.
	"peril-upgrade-and-cancel": "bearer" + crew + `
alice: call fire talk
alice: release fire
erin: hangup fire
alice: call fire peril
  server>* peril=true
  1 bob: state fire peril
  1 erin: state fire peril
  1 carol>server 200 re-INVITE
  1 server>alice 200 re-INVITE` + silence + `
wait 10s` + silence + `
alice: cancel fire peril
  1 server>* MESSAGE peril=false
  1 bob: state fire normal
  1 erin: state fire normal
  1 carol>server 200 re-INVITE
  1 server>alice 200 re-INVITE` + silence + `
wait 10s` + silence,

	"calls-and-cancels-are-acknowledged-too": "bearer" + crew + `
listen bob ack
alice: call fire peril
  1 bob>server MESSAGE
  ! erin>server
alice: cancel fire peril
  1 bob>server MESSAGE
  ! erin>server`,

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

	"lost-invitation": "bearer" + crew + `
deaf bob
alice: call fire emergency
erin: hangup fire
hearing bob
wait 4s
  1 bob: call started
  ! erin: call started`,

	"listener-falls-back": "bearer" + crew + `
alice: call fire emergency talk
reception bob poor
  server>bob INVITE emergency=true
deaf erin
wait 2s
  server>erin INVITE emergency=true
alice: speak fire
  alice: heard by=bob,carol,dispatch,erin`,

	// TS 24.380 10.2 and 10.3, with signalling on unicast.
	"map-and-unmap": "bearer media\ngroup fire hang=5m" + crew + `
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

	// TS 24.379 14.2.2.2, 14.3.2 and 14.3.3.1.
	"announcement-and-its-cancel": "bearer media\nstart alice bob in=fire" + `
listen bob
  server>bob MESSAGE
  bob>server 200 MESSAGE
  bob>server MESSAGE
  server>bob 200 MESSAGE
alice: call fire talk
wait 1s
alice: speak fire
  1 server>* speech
withdraw bob
  bob>server 200 MESSAGE
  bob>server MESSAGE
alice: speak fire
  ! server>* speech
  alice: heard by=bob`,

	// TS 24.379 14.2.3 step 1.
	"status-about-another-user": "bearer" + crew + `
unlisten bob erin
  server>bob 403
alice: alert fire` + silence + `
unlisten bob bob
  server>bob 200
  server>bob MESSAGE alert=true`,

	"fallback-tells-only-the-present-floor": "bearer media\nstart alice bob carol in=fire\nlisten bob carol" + `
alice: call fire talk
deaf carol
wait 3s
alice: release fire
  1 server>* Idle
deaf bob
wait 3s
alice: press fire
  ! server>* Taken
hearing bob
wait 1s
reception bob poor
  ! server>bob Idle
  1 server>bob Taken talker=alice`,

	// TS 24.380 10.2.3.10.
	"last-listener-frees-the-subchannel": "bearer media\nstart alice bob carol in=fire\nstart erin dispatch in=mayday\nlisten bob carol dispatch" + `
carol: deaffiliate fire
alice: call fire talk
  server>* Map fire
erin: call mayday emergency talk
  ! server>* Map mayday
reception bob poor
wait 1s
  ! server>* Unmap
wait 1s
  ! server>* Map fire
erin: release mayday
erin: press mayday
wait 1s
  server>* Map mayday`,

	// TS 24.380 10.3.4: bob does not wait for the answer to his report.
	"unmap-ends-reception-at-once": "bearer media\ngroup fire hang=5m\nstart alice bob in=fire\nlisten bob" + `
alice: call fire talk
wait 1s
alice: release fire
mute server
wait 1m
  server>* Unmap fire
  bob: leaves the subchannel
  server>* Unmap fire`,

	// TS 24.380 10.3.3 step 2: bob's report is unanswered when another call gets his subchannel.
	"subchannel-goes-to-another-group": "bearer media\nstart alice bob in=fire\nstart erin dispatch in=mayday\nlisten bob dispatch" + `
alice: call fire talk
erin: call mayday emergency
mute server
reception bob poor
wait 1s
erin: press mayday
  server>* Map mayday
erin: speak mayday
  1 server>* speech
  erin: heard by=dispatch`,

	"no-free-subchannel": "bearer\nstart alice bob erin dispatch in=fire,mayday\nlisten bob dispatch" + `
alice: call fire emergency talk
erin: call mayday emergency talk
  server>dispatch INVITE mayday emergency=true
  ! server>* mayday INVITE
erin: speak mayday
  ! server>* speech
  erin: heard by=dispatch`,

	"no-bearer": strings.TrimSpace(crew) + `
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
	playSeeds(t, *seeds, func(seed uint64) *sim.Chaos {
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
		return chaos
	})
}
