package emergency

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// Cancel is one part of a cancel that was granted.
type Cancel struct {
	By mcptt.UserID
	ID mcptt.CancelID
	// Type is the state that it ended. If that is [mcptt.Normal], it ended the alert of Of.
	Type mcptt.CallType `json:",omitzero"`
	Of   mcptt.UserID   `json:",omitzero"`
}

func (r Request) part(ends mcptt.CallType) Cancel {
	part := Cancel{By: r.caller(), ID: r.Indication.Cancel, Type: ends}
	if ends == mcptt.Normal {
		part.Of = cmp.Or(r.Indication.OriginatedBy, r.caller())
	}
	return part
}

// granted reports whether a part of r has been granted before. Whatever stands of its kind
// was then raised after it.
func (g *Group) granted(r Request, ends mcptt.CallType) bool {
	return r.Indication.Cancel != 0 && slices.Contains(g.standing.Cancels, r.part(ends))
}

// noteCancels remembers the parts of a cancel that d grants, and reports whether any is new.
// The cancel of an alert that names a press is known by that.
func (g *Group) noteCancels(r Request, d Decision) (noted bool) {
	note := func(ends mcptt.CallType) {
		if part := r.part(ends); part.ID != 0 && !g.granted(r, ends) {
			same := func(c Cancel) bool { return c.By == part.By && c.Type == part.Type && c.Of == part.Of }
			g.standing.Cancels, noted = remember(g.standing.Cancels, part, same), true
		}
	}
	for _, state := range []mcptt.CallType{mcptt.Emergency, mcptt.ImminentPeril} {
		if *flagOf(&r.Indication, state) == mcptt.False && *flagOf(&d.Outcome, state) != mcptt.True && !raises(r.Indication) {
			note(state)
		}
	}
	if d.cancel != mcptt.Normal {
		note(d.cancel)
	}
	if d.cancelAlert != "" && r.Indication.Activation == 0 {
		note(mcptt.Normal)
	}
	return noted
}
