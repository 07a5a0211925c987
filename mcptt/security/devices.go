package security

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/mcptt"
)

// device is a registered client, or a member whom another server serves. The server's mu
// guards all but key.
type device struct {
	deviceRecord
	key atomic.Pointer[hopKey]
	// sent holds the parcels that await an answer, like Delivered.
	sent    map[parcelID]string
	queued  [priorities]bool
	retry   time.Duration
	retryAt time.Time
}

// deviceRecord is what outlives a restart.
type deviceRecord struct {
	// Claim is the identity in its SIP requests, and User the MCPTT ID that signed its key.
	// User is empty until a message has named it.
	Claim, User mcptt.UserID
	Client      mcptt.ClientID
	// Peer is where it sends from, and Contact where it is sent to.
	Peer, Contact mcptt.Address
	// Remote marks a member of another server's, which does not expire.
	Remote  bool
	Expires time.Time

	// Upload names the message that brought its key, and Signer is who signed that.
	Upload mcptt.KeyRef
	Signer signer

	// Groups are those that it has used, and that its profile may not list.
	Groups []mcptt.GroupID
	// Behind holds the members that a gateway has affiliated to each of them.
	Behind    map[mcptt.GroupID][]mcptt.UserID
	Multicast bool
	// Declines is set once it has answered that it takes no keys in this way.
	Declines bool
	// Delivered holds the stamp of each parcel that it has acknowledged.
	Delivered map[parcelID]string
}

func (d *device) copy() deviceRecord {
	r := d.deviceRecord
	// The lists are only ever appended to.
	r.Behind, r.Delivered = maps.Clone(r.Behind), maps.Clone(r.Delivered)
	return r
}

func (d *device) name() string {
	if d.Remote {
		return fmt.Sprintf("remote %s %s", d.User, d.Peer)
	}
	return fmt.Sprintf("device %s %s", d.Claim, cmp.Or(string(d.Client), string(d.Peer)))
}

// devices finds a device by any of its labels.
type devices map[label][]*device

type label struct {
	name   string
	user   mcptt.UserID
	peer   mcptt.Address
	key    mikey.KeyID
	upload mcptt.KeyRef
	// unnamed goes with peer, for the devices whose users are not known. Behind a SIP core all
	// devices have one peer, so no message may have to look through all of that peer's.
	unnamed bool
}

func (d *device) labels() []label {
	labels := []label{{name: d.name()}, {user: d.User}}
	if key := d.key.Load(); key != nil {
		labels = append(labels, label{key: key.key.ID}, label{upload: d.Upload})
	}
	if !d.Remote {
		labels = append(labels, label{user: d.Claim}, label{peer: d.Peer}, label{peer: d.Contact})
	}
	if !d.Remote && d.User == "" {
		labels = append(labels, label{peer: d.Peer, unnamed: true}, label{peer: d.Contact, unnamed: true})
	}
	return labels
}

func (ds devices) add(d *device) {
	for _, l := range d.labels() {
		if l != (label{unnamed: l.unnamed}) && !slices.Contains(ds[l], d) {
			ds[l] = append(ds[l], d)
		}
	}
}

func (ds devices) remove(d *device) {
	for _, l := range d.labels() {
		if ds[l] = slices.DeleteFunc(ds[l], func(other *device) bool { return other == d }); len(ds[l]) == 0 {
			delete(ds, l)
		}
	}
}

// change edits what a device's labels are made of.
func (ds devices) change(d *device, edit func()) {
	present := ds.named(d.name()) == d
	ds.remove(d)
	if edit(); present {
		ds.add(d)
	}
}

func (ds devices) named(name string) *device {
	for _, d := range ds[label{name: name}] {
		return d
	}
	return nil
}

func (ds devices) all() (all []*device) {
	for l := range maps.Keys(ds) {
		if l.name != "" {
			all = append(all, ds[l]...)
		}
	}
	return all
}

// find returns the device at the client's end of a message. A received message that fits
// none of its user's devices is put down to one that has a key, so that it must have one.
func (ds devices) find(m *mcptt.Message, received bool) (best *device) {
	highest := 0
	for _, d := range slices.Concat(ds[label{peer: m.Peer, unnamed: true}], ds[label{user: m.User}]) {
		if d.Remote || d.User != "" && d.User != m.User && d.Claim != m.User {
			continue
		}
		key, score := d.key.Load(), 0
		for _, fits := range []bool{
			key != nil && key.ref == m.Seal.Keys, m.Client != "" && m.Client == d.Client,
			m.Peer == d.Peer || m.Peer == d.Contact, received && key != nil,
		} {
			if score *= 2; fits {
				score++
			}
		}
		if score >= max(1, highest) {
			best, highest = d, score
		}
	}
	return best
}

// keys returns those that a body may be under. Clients pick their keys' IDs, so several may
// share one.
func (ds devices) keys(id mikey.KeyID, from mcptt.Address) (keys []*hopKey) {
	const mostTried = 8
	try := func(d *device) {
		if key := d.key.Load(); key != nil && len(keys) < mostTried && !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	if id == 0 {
		for _, d := range ds[label{peer: from}] {
			try(d)
		}
		return keys
	}
	// The sender's own come first, so that nobody crowds hers out by choosing the same ID.
	for _, d := range ds[label{key: id}] {
		if !d.Remote && (d.Peer == from || d.Contact == from) {
			try(d)
		}
	}
	for _, d := range ds[label{key: id}] {
		try(d)
	}
	return keys
}
