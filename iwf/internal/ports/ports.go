// Package ports names the interworking function's media sessions, opens them one at a
// time, and passes each its inputs.
package ports

import "github.com/mcptt-go/sdk/mcptt/role"

// Owner takes the inputs of a media session. The first is [role.MediaOpened].
type Owner interface{ Post(role.Input) }

// Table holds the sessions. They are opened in the order of their IDs.
type Table struct {
	owners              map[role.MediaID]Owner
	last, asked, opened role.MediaID
}

// Open adds a session to those that wait for their ports.
func (t *Table) Open(owner Owner) {
	if t.last++; t.owners == nil {
		t.owners = map[role.MediaID]Owner{}
	}
	t.owners[t.last] = owner
}

// Next returns the session whose ports are to be asked for; the owner is nil if none is.
func (t *Table) Next() (role.MediaID, Owner) {
	if t.asked != t.opened || t.asked == t.last {
		return 0, nil
	}
	t.asked++
	return t.asked, t.owners[t.asked]
}

// Post passes an input to the owner of a session, if the session is ready for it.
func (t *Table) Post(id role.MediaID, in role.Input) {
	answer, opens := in.(role.MediaOpened)
	if owner := t.owners[id]; owner != nil && id <= t.asked && opens == (id > t.opened) {
		t.opened = max(t.opened, id)
		if owner.Post(in); opens && !answer.Endpoint.Audio.IsValid() {
			t.Close(id)
		}
	}
}

// Close forgets a session, and returns the effect that closes it.
func (t *Table) Close(id role.MediaID) role.Effect {
	delete(t.owners, id)
	return &role.CloseMedia{Media: id}
}
