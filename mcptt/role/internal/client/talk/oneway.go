package talk

import (
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

// HoldForBroadcast notes that the button is held at the server, and for a broadcast.
func (b *Buttons) HoldForBroadcast(party mcptt.Party) {
	b.Hold(party, mcptt.ViaServer)
	b.find(party, mcptt.ViaServer).broadcast = true
}

// Broadcasts reports whether it is held so.
func (b *Buttons) Broadcasts(party mcptt.Party) bool {
	h := b.find(party, mcptt.ViaServer)
	return h != nil && h.broadcast
}

// HoldOpen makes the floor that of ambient listening, which no button asks for and of which the user
// is told nothing. With false it follows the button again.
func (f *Floor) HoldOpen(open bool) {
	if f != nil {
		f.open = open
	}
}

// awaitGrant waits for the answer to the call's implicit request, and asks if that is lost.
func (f *Floor) awaitGrant() {
	options := f.config.Options
	options.ImplicitRequest = true
	f.Step(floor.ImplicitRequest{})
	f.Step(floor.Answered{Options: options})
}
