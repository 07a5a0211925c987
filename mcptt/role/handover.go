package role

import (
	"bytes"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Roaming is implemented by a [Router] whose users may register at any of several
// servers, so that it locates a user elsewhere who may yet come here.
type Roaming interface {
	// MayRegister reports whether the user may register at this server.
	MayRegister(mcptt.UserID) bool
}

func (h *Host) mayRegister(user mcptt.UserID) bool {
	if roaming, ok := h.Router.(Roaming); ok {
		return roaming.MayRegister(user)
	}
	return h.locate(Subject{User: user}) == ""
}

// GroupsMoved tells a participating function that groups have a new controlling
// function, which has none of the old one's calls and may lack its latest records.
type GroupsMoved struct {
	input
	Groups []mcptt.GroupID
}

// Resign ends a controlling function's call at once, as when its group is about to move.
type Resign struct{ input }

// Merge gives a controlling function what was raised and cancelled at another, which
// served the group at the same time. That one has reported the transitions.
type Merge struct {
	input
	standing emergency.Standing
	since    time.Time
	// adHoc is the record of an ad hoc group, which no document would bring back.
	adHoc []byte
}

// Handover returns what [NewMerge] reads.
func (c *Controlling) Handover() mcptt.Record {
	record := c.Snapshot()[0]
	for _, adHoc := range c.adHoc.Snapshot() {
		record.Value = slices.Concat(record.Value, []byte("\n"), adHoc.Value)
	}
	return record
}

// NewMerge reads the other function's [Controlling.Handover], or the first record of its snapshot. All that it had
// before since was stored.
func NewMerge(record mcptt.Record, since time.Time) (Merge, error) {
	var adHoc []byte
	if subject, _ := SubjectOfKey(record.Key); subject.Group.IsAdHoc() {
		record.Value, adHoc, _ = bytes.Cut(record.Value, []byte("\n"))
	}
	standing, err := part.Read[emergency.Standing](record)
	return Merge{standing: standing, since: since, adHoc: adHoc}, err
}

// Relocate returns a group's record, which the server from has saved, as the server to
// must read it.
func Relocate(record mcptt.Record, from, to mcptt.Address) (mcptt.Record, error) {
	return news.Relocate(record, from, to)
}
