package sim_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/mcptt"
)

// playOneWay adds two commands: "deafen CLIENT" loses all that the server sends to a client,
// and "undeafen CLIENT" ends that.
func playOneWay(t *testing.T, transcript string) {
	t.Helper()
	script, deaf := sim.NewScript(1), map[string]bool{}
	script.Commands = map[string]func([]string) error{
		"deafen": func(names []string) error {
			client := script.Clients[names[0]]
			receive := client.Receive
			deaf[names[0]], client.Receive = true, func(m mcptt.Message) {
				if _, answers := m.Body.(*mcptt.Response); !deaf[names[0]] {
					receive(m)
				} else if answers {
					m.Body = mcptt.Respond(mcptt.StatusTimeout)
					client.After(32*time.Second, func() { receive(m) })
				}
			}
			return nil
		},
		"undeafen": func(names []string) error {
			delete(deaf, names[0])
			return nil
		},
	}
	require.NoError(t, script.Play(strings.ReplaceAll(transcript, "\t", "")))
}

func TestRepeatOfACancelWhoseAnswersWereLost(t *testing.T) {
	for name, between := range map[string]string{"by notice": "alice: hangup fire", "in the call": "wait 1s"} {
		t.Run(name, func(t *testing.T) {
			playOneWay(t, `
				start alice bob dispatch in=fire
				alice: call fire emergency
				`+between+`
				deafen alice
				alice: cancel fire emergency
				status fire
				  server: normal
				bob: call fire emergency
				wait 40s
				undeafen alice
				wait 40s
				  ! server>dispatch emergency=false
				status fire
				  server: emergency
				alice: status fire
				  alice: status user=normal group=emergency`)
		})
	}
}

func TestCancelThatNeverArrivedIsNotRepeatedOverALaterEmergency(t *testing.T) {
	playOneWay(t, `
		start alice bob dispatch in=fire
		alice: call fire emergency
		dispatch: hangup fire
		cut dispatch
		dispatch: cancel fire emergency
		heal dispatch
		bob: call fire emergency
		wait 60s
		status fire
		  server: emergency
		dispatch: cancel fire emergency
		status fire
		  server: normal`)
}

func TestCancelOvertakesAnAlertThatIsNeverAnswered(t *testing.T) {
	playOneWay(t, `
		start alice bob in=fire
		mute bob
		alice: alert fire
		alice: cancel fire alert
		  ! server>bob alert=false
		wait 2300ms
		  server>bob MESSAGE fire alert=false`)
}
