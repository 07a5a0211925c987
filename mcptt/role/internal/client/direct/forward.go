package direct

import (
	"time"

	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
)

const (
	// forwardWait is how long the server has to tell of an alert before it is taken not to know.
	forwardWait = time.Second
	lastForward = 4 * time.Second
	// maxForwarding is how many are under way at a time, so that they never crowd out the user's own.
	maxForwarding = 8
)

// SetForwarding has the alerts that are heard directly passed on to the server.
func (p *Part) SetForwarding(on bool) { p.forwards = on }

// wantForward passes on an alert or its new position, unless the server has ended it once: it
// could never be cancelled otherwise.
func (p *Part) wantForward(heard *heardAlert) {
	switch {
	case !p.forwards || heard.forward.ended:
	case heard.forward.Phase == job.Idle:
		heard.forward.Phase, heard.forward.Due = job.Resting, p.Now.Add(forwardWait)
	case heard.forward.Phase == job.Sent:
		heard.forward.Want()
	}
}

// forwardAlerts sends only to a server that gives an epoch. Any other would take the alert for
// the sender's own.
func (p *Part) forwardAlerts() {
	for _, heard := range p.heard {
		if !heard.forward.Wake(p.Now, false) || !p.signOn.Known() || p.signOn.Epoch() == "" || len(p.forwarding) >= maxForwarding {
			continue
		}
		if known, told := p.onNetwork(heard.ClientAlert); heard.forward.ended || told && known.Forwarder == "" {
			heard.forward.Answered()
			continue
		}
		alert := mcptt.Indication{Alert: mcptt.True, OriginatedBy: heard.User, Forwarder: p.User, Organization: heard.Organization, Location: heard.Location}
		heard.forward.Send(time.Time{})
		p.forwarding.Ask(p, p.Message(heard.Party, "", &mcptt.Notice{Indication: alert}), heard.forward)
	}
}

// Response takes a response, if it is to one of those.
func (p *Part) Response(m mcptt.Message) {
	switch f, response := p.forwarding.Take(m); {
	case response == nil:
	case response.Status.Transient() || signon.Disowns(response):
		f.Fail(p.Now, response.RetryAfter, max(lastForward, response.RetryAfter))
	default:
		f.ended = f.ended || !response.Status.OK()
		f.Answered()
	}
}

// forwarding is the passing on of one alert.
type forwarding struct {
	job.Attempt
	// ended is true once the server has cancelled or refused it.
	ended bool
}
