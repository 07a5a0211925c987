package incident

import (
	"maps"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// tellSeen tells the user's devices that a person has seen her incident. The standard has no
// such message, so it goes only where a numbered press shows a client of this SDK.
func (b *Book) tellSeen(f *file) {
	if f.SeenBy == "" || !b.ready(&f.seen) {
		return
	}
	standing := b.desk.State().Standing()
	var presses []mcptt.Activation
	for _, alert := range standing.Alerts {
		if alert.User == f.User {
			presses = append(presses, alert.Presses...)
		}
	}
	for _, cause := range standing.Causes {
		if cause.User == f.User {
			presses = append(presses, cause.Presses...)
		}
	}
	for _, device := range b.desk.State().Devices() {
		if device.User == f.User && len(presses) > 0 {
			receipt := &mcptt.Receipt{Indication: mcptt.Indication{SeenBy: f.SeenBy, Activation: slices.Max(presses)}, ForAlert: true}
			b.receipts.Ask(b.Context, b.desk.ToMember(device, receipt), f)
			f.seen.busy = true
		}
	}
	if !f.seen.busy {
		f.SeenBy = ""
	}
}

// Answered takes a response.
func (b *Book) Answered(m mcptt.Message) {
	f, response := b.receipts.Take(m)
	if response == nil || b.files[f.User] != f {
		return
	}
	// One device's failure has all told again, even if another has answered.
	if response.Status.Transient() || response.Status == mcptt.StatusNotFound {
		f.seen.failed(b.Now)
	} else if !slices.Contains(slices.Collect(maps.Values(b.receipts)), f) && f.seen.busy {
		f.SeenBy, f.seen = "", attempt{}
		b.saveSoon(f)
	}
	b.tend(f)
}
