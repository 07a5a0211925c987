package role

import (
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// receiveFirst lets the pre-established sessions take what is theirs.
func (p *Participating) receiveFirst(in Vetted) {
	if !p.sessions.Receive(in.Message, in.Located) {
		p.receive(in)
	}
}

// settleSessions gives the bridges what the sessions have for them. A call that waits for its
// ports ends the step, and the next one goes on.
func (p *Participating) settleSessions() {
	for !p.calls.Opening() {
		next, found := p.sessions.Next()
		if !found {
			return
		}
		p.receive(Vetted{Received: Received{Message: next.Message, Located: next.Located}})
	}
}

// originate takes a device's Invite, which is for a call or for a pre-established session.
func (p *Participating) originate(m mcptt.Message, device *signon.Device, located *mcptt.Location) {
	if m.Preestablishes() {
		p.sessions.Establish(m, device)
	} else {
		p.calls.Originate(m, device, located)
	}
}

// disconnect ends the calls first, so that none goes on demand to a device that has gone.
func (p *deviceOwner) disconnect(device *signon.Device, moved bool) {
	p.calls.Disconnect(device, moved)
	p.sessions.Disconnect(device, moved)
}
