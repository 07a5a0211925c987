package news

import (
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// memberRecord is the stored form of one user's affiliation to a group.
type memberRecord struct{ Devices []memberDevice }

type memberDevice struct {
	emergency.Member
	// Peer is the device's server; empty for this one.
	Peer mcptt.Address `json:",omitzero"`
}

func (d *Desk) key(user mcptt.UserID) mcptt.Key {
	if user == "" {
		return d.Key()
	}
	return d.Key() + "|" + mcptt.Key(user)
}

// record returns a user's record, or with no user that of what stands.
func (d *Desk) record(user mcptt.UserID) mcptt.Record {
	if user == "" {
		return d.encoder.record(d.Key(), d.state.Standing())
	}
	var record memberRecord
	for _, member := range d.state.CompactMembers(user) {
		record.Devices = append(record.Devices, memberDevice{Member: member, Peer: d.peers[member.Device]})
	}
	if len(record.Devices) == 0 {
		return mcptt.Record{Key: d.key(user)}
	}
	return part.Record(d.key(user), record)
}

func (d *Desk) restore(records []mcptt.Record) (state emergency.GroupState, err error) {
	for _, record := range records {
		var member memberRecord
		if record.Key == d.Key() {
			state.Standing, err = part.Read[emergency.Standing](record)
		} else {
			member, err = part.Read[memberRecord](record)
		}
		if err != nil {
			return state, err
		}
		for _, device := range member.Devices {
			state.Members = append(state.Members, device.Member)
			d.setPeer(device.Device, device.Peer)
		}
	}
	return state, nil
}

// Snapshot returns all the records, first that of what stands.
func (d *Desk) Snapshot() (records []mcptt.Record) {
	users := []mcptt.UserID{""}
	for _, device := range d.state.Snapshot().Members {
		users = append(users, device.User)
	}
	slices.Sort(users)
	for _, user := range slices.Compact(users) {
		records = append(records, d.record(user))
	}
	return records
}

// Relocate is role.Relocate.
func Relocate(record mcptt.Record, from, to mcptt.Address) (mcptt.Record, error) {
	if strings.Count(string(record.Key), "|") != 2 || from == to {
		return record, nil
	}
	stored, err := part.Read[memberRecord](record)
	if err != nil {
		return record, err
	}
	for i, device := range stored.Devices {
		switch device.Peer {
		case "":
			stored.Devices[i].Peer = from
		case to:
			stored.Devices[i].Peer = ""
		}
	}
	return part.Record(record.Key, stored), nil
}
