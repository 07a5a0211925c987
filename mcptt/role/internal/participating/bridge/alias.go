package bridge

import (
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
)

// talkingAs returns the alias that the floor is to show for a bridge's user: the one that she
// has named in its call while she holds it, and else the one that she has activated last.
func (c *Calls) talkingAs(b *bridge) mcptt.AliasID {
	held := c.groups.Aliases()
	if len(held) == 0 {
		return ""
	} else if c.groups.Held(b.alias) != "" {
		return b.alias
	}
	return held[len(held)-1]
}

// followAliases tells each controlling function when that changes. Floor messages do not pass
// through here, so it could not tell by itself whether a talker holds what she claims.
func (c *Calls) followAliases() {
	for _, b := range c.bridges {
		if !b.established() || b.up.State != leg.Established {
			continue
		}
		if alias := c.talkingAs(b); alias != b.alias {
			b.alias = alias
			b.up.Ask(c.Context, &mcptt.Info{Indication: mcptt.Indication{Alias: alias}}, nil)
		}
	}
}
