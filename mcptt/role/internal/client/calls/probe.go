package calls

import "github.com/mcptt-go/sdk/mcptt"

// Probe asks the server whether it still has the call with a party.
func (p *Part) Probe(party mcptt.Party) {
	if c := p.With(party); c != nil {
		c.refresh.Want()
	}
}
