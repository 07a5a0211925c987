package incident

import (
	"slices"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// maxListed is how many devices a group's list may name in all, so that a console which
// asks during a mass incident does not hold the group up.
const maxListed = 20_000

// List returns the incidents, oldest first, or only the one that has an ID.
func (b *Book) List(only control.IncidentID) (incidents []control.Incident) {
	if b.Empty() {
		return nil
	}
	files := b.ordered()
	abridged := only == "" && len(files)*b.desk.State().Affiliations() > maxListed
	standing, forwarders := b.desk.State().Standing(), map[mcptt.UserID]mcptt.UserID{}
	for _, alert := range standing.Alerts {
		forwarders[alert.User] = alert.Forwarder
	}
	for _, f := range files {
		for _, e := range f.entries() {
			i := b.identify(f.User, e)
			if only != "" && i.ID != only {
				continue
			}
			i.Alias, i.Organization, i.Location, i.Abridged = e.Alias, f.Organization, f.Location, abridged
			i.RaisedBy, i.AcknowledgedBy, i.AcknowledgedAt = e.RaisedBy, e.AcknowledgedBy, e.AcknowledgedAt
			if e.Kind != control.Alert {
				i.Until = standing.Until
			} else if i.ForwardedBy = forwarders[f.User]; f.Origin != nil {
				i.EscalationOf = f.Origin.ID
			}
			for _, c := range f.Copies {
				if c.Raised && !c.Over {
					i.EscalatedTo = append(i.EscalatedTo, c.To)
				}
			}
			if !abridged {
				b.listDevices(&i, e)
			}
			incidents = append(incidents, i)
		}
	}
	slices.SortStableFunc(incidents, func(x, y control.Incident) int { return x.Since.Compare(y.Since) })
	return incidents
}

func (b *Book) listDevices(i *control.Incident, e *entry) {
	split := b.acknowledgements(i.User, e.Kind)
	for n, device := range slices.Concat(split.Heard, split.Waiting) {
		listed := control.Device{User: device.User, Client: device.Client, At: e.reachedAt(device)}
		if n < len(split.Heard) || !listed.At.IsZero() { // One that has come back is being told again.
			i.Reached = append(i.Reached, listed)
		} else {
			i.Waiting = append(i.Waiting, listed)
		}
	}
}

func (b *Book) acknowledgements(user mcptt.UserID, kind control.Kind) emergency.Acknowledgements {
	alert, state := b.desk.State().Acknowledgements(user)
	if kind == control.Alert {
		return alert
	}
	return state
}
