package news

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

// deletionGrace keeps a document that is missing for a moment from costing the affiliations.
const deletionGrace = 5 * time.Second

// deletion follows a group whose document is gone. Its devices lose their affiliations, but
// are still told of what stands and of its end, and may cancel it.
type deletion struct {
	// at is when they are told so, and after that when the group may be forgotten.
	at   time.Time
	told bool
}

func (d *Desk) followDeletion() {
	if d.Rules == nil {
		if d.deletion.at.IsZero() && !d.state.Empty() {
			d.deletion.at = d.Now.Add(deletionGrace)
		}
		return
	}
	if d.deletion.told {
		for _, device := range d.state.Devices() {
			if d.peers[device] == "" {
				d.Step(emergency.Withdraw{Device: device})
			}
		}
	}
	d.deletion = deletion{}
}

func (d *Desk) expireDeletion() {
	if !deadline.Due(d.deletion.at, d.Now) {
		return
	}
	if d.deletion.at = d.Now.Add(pairLinger); !d.deletion.told {
		d.deletion.told = true
		for _, device := range d.state.Devices() {
			if d.peers[device] == "" { // Another server learns of it when it next refreshes.
				d.Request(d.ToMember(device, &mcptt.AffiliationStatus{}))
			}
		}
	} else if !d.Stands() {
		for _, record := range d.Snapshot() {
			d.Save(mcptt.Record{Key: record.Key})
		}
		_ = d.begin(emergency.GroupState{}) // An empty state is always possible.
		d.deletion = deletion{}
		clear(d.peers)
	}
}

// Stands reports whether there is an alert, an emergency or an imminent peril.
func (d *Desk) Stands() bool {
	standing := d.state.Standing()
	return standing.Type != mcptt.Normal || len(standing.Alerts) > 0
}

// cancelsInDeleted reports whether a request would only end what a deleted group has left.
func (d *Desk) cancelsInDeleted(r emergency.Request) bool {
	asked := r.Indication
	return !d.deletion.at.IsZero() && r.Carrier == emergency.InNotice && d.Stands() && asked.HasIndicator() &&
		!slices.Contains([]mcptt.Flag{asked.Alert, asked.Emergency, asked.ImminentPeril}, mcptt.True)
}

// Affiliated returns the devices that are affiliated.
func (d *Desk) Affiliated() []mcptt.Device {
	if d.deletion.told {
		return nil
	}
	return d.state.Devices()
}
