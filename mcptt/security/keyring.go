package security

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/srtp"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// maxGroupKeys is how many keys of one group are kept. The old ones are for hearing a
	// radio that has been off the network since.
	maxGroupKeys     = 6
	maxGroups        = 4096
	maxMulticastKeys = 8
)

var (
	errStranger  = errors.New("it is not signed by the group's server")
	errWrongKind = errors.New("it carries another kind of key")
)

// keyring holds an end point's group keys, and what the server has said with them.
type keyring struct {
	guard  *guard
	config ClientConfig
	// replaceOwnKey takes a CSK that the server sends.
	replaceOwnKey func(mikey.Key)

	documents atomic.Pointer[ownDocuments]

	mu        sync.Mutex
	groups    map[mcptt.GroupID][]*groupKey
	regroups  map[mcptt.GroupID]*mcptt.Regroup
	adHoc     recent[mcptt.GroupID, mcptt.GroupID]
	multicast []multicastKey
	taken     recent[mcptt.KeyRef, bool]
	// service is the latest word of the user's own server, and insists that the server has
	// since refused a message as unprotected.
	service groupKeyRecord
	insists bool
}

type groupKey struct {
	groupKeyRecord
	key  mikey.Key
	srtp *srtp.Group
}

type groupKeyRecord struct {
	Issued, Activation, Expiry time.Time
	Text                       string
	// Own says that the user's own server signed it.
	Own bool
}

type multicastKey struct {
	id      mikey.KeyID
	context *srtp.Context
}

// compare orders a group's keys, the one that takes over last (TS 33.180 5.7.1).
func (k *groupKey) compare(other *groupKey) int {
	start := func(k *groupKey) time.Time { return cmp.Or(k.Activation, k.Issued) }
	return cmp.Or(start(k).Compare(start(other)), k.Issued.Compare(other.Issued))
}

type keyringRecord struct {
	Group mcptt.GroupID
	Key   storedKey
	groupKeyRecord
}

func newKeyring(ctx context.Context, g *guard, config ClientConfig, replaceOwnKey func(mikey.Key)) *keyring {
	k := &keyring{guard: g, config: config, replaceOwnKey: replaceOwnKey, groups: map[mcptt.GroupID][]*groupKey{}}
	k.regroups = map[mcptt.GroupID]*mcptt.Regroup{}
	k.documents.Store(&ownDocuments{})
	var records []keyringRecord
	g.load(ctx, "state", &records)
	for _, r := range records {
		k.put(r.Group, r.Key.key(), r.groupKeyRecord)
	}
	return k
}

func (k *keyring) state() any {
	k.mu.Lock()
	defer k.mu.Unlock()
	records := []keyringRecord{}
	for id, keys := range k.groups {
		for _, key := range keys {
			records = append(records, keyringRecord{id, store(key.key), key.groupKeyRecord})
		}
	}
	return records
}

// put needs mu. It replaces the list, which others may be reading.
func (k *keyring) put(id mcptt.GroupID, key mikey.Key, r groupKeyRecord) {
	added, keys := &groupKey{r, key, nil}, slices.Clone(k.groups[id])
	if keys == nil && len(k.groups) >= maxGroups {
		return
	}
	if i := slices.IndexFunc(keys, func(old *groupKey) bool { return old.key.ID == key.ID }); i >= 0 {
		if keys[i].Issued.After(r.Issued) {
			return
		}
		keys = slices.Delete(keys, i, i+1)
	}
	// One key may serve several groups, and must have one set of counters.
	for _, others := range k.groups {
		for _, other := range others {
			if other.key.Equal(key) {
				added.srtp = other.srtp
			}
		}
	}
	if added.srtp == nil {
		added.srtp = srtp.NewGroup(key, string(k.guard.identity.uri))
	}
	keys = append(keys, added)
	slices.SortFunc(keys, (*groupKey).compare)
	k.groups[id] = keys[max(0, len(keys)-maxGroupKeys):]
	if _, ours := parsePolicy(r.Text); ours && r.Own && r.Issued.After(k.service.Issued) {
		k.service, k.insists = r, false
	}
}

// take verifies and unwraps a key from a server, and calls done with the answer, perhaps
// later. id is the group, for a message that does not name its own.
func (k *keyring) take(message []byte, id mcptt.GroupID, done func(*mcptt.Response)) {
	ref := refOf(append([]byte(id), message...))
	finish := func(err error) {
		if err != nil {
			if !errors.Is(err, errNoKeySet) { // That has been said already.
				k.guard.warn(Warning{Kind: ErrRejected, Reason: "a key from the server: " + err.Error(), Party: mcptt.Party{Group: id}})
			}
			done(mcptt.Respond(mcptt.StatusNotAcceptable, mcptt.WarningBadKeyMessage))
			return
		}
		k.mu.Lock()
		k.taken.put(ref, true)
		k.mu.Unlock()
		done(mcptt.Respond(mcptt.StatusOK))
	}
	k.mu.Lock()
	taken, _ := k.taken.get(ref)
	k.mu.Unlock()
	if taken {
		finish(nil)
		return
	}
	m, by, err := k.guard.identity.verify(message)
	if err != nil {
		finish(err)
		return
	}
	limited := by
	if k.trusts(by, id) {
		limited = signer{}
	}
	job := unwrapJob{m, func(key mikey.Key, parameters mikey.Parameters, err error) {
		if err == nil {
			err = k.add(key, parameters, by, m.Time, id)
		}
		finish(err)
	}}
	if !k.guard.unwrap.submit(limited, job) {
		done(busy())
	}
}

func (k *keyring) trusts(by signer, id mcptt.GroupID) bool {
	is := func(uri string) bool { return k.guard.identity.is(by, mcptt.UserID(uri)) }
	return is(string(k.config.Server)) || slices.ContainsFunc(k.config.GroupServers, is) ||
		id != "" && is(string(serverOf(mcptt.UserID(id).Domain())))
}

func (k *keyring) add(key mikey.Key, parameters mikey.Parameters, by signer, issued time.Time, id mcptt.GroupID) error {
	own := k.guard.identity.is(by, k.config.Server)
	switch purpose := key.ID.Purpose(); {
	case purpose == mikey.GMK:
	case !own:
		return errStranger
	case purpose == mikey.CSK:
		k.replaceOwnKey(key)
		return nil
	case purpose == mikey.MuSiK:
		if k.multicastContext(key.ID) == nil {
			k.mu.Lock()
			defer k.mu.Unlock()
			k.multicast = append(k.multicast[max(0, len(k.multicast)+1-maxMulticastKeys):], multicastKey{key.ID, srtp.New(key, mikey.MulticastFloor)})
		}
		return nil
	default:
		return errWrongKind
	}
	if len(parameters.Groups) == 0 {
		parameters.Groups = []string{string(id)}
	}
	r := groupKeyRecord{Issued: issued, Activation: parameters.Activation, Expiry: parameters.Expiry, Text: parameters.Text, Own: own}
	if parameters.Revoked {
		r.Expiry = time.Unix(1, 0)
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	defer signal(k.guard.changed)
	for _, name := range parameters.Groups {
		id, err := mcptt.ParseGroupID(name)
		if err != nil || !k.trusts(by, id) {
			return errStranger
		}
		k.put(id, key, r)
	}
	return nil
}

func (k *groupKey) expired() bool { return !k.Expiry.IsZero() && !time.Now().Before(k.Expiry) }

func (k *keyring) keysOf(id mcptt.GroupID) []*groupKey {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.groups[id]
}

// current returns the key to speak with, or nil. One with no time of activation is in use
// at once, whatever this device's clock says.
func (k *keyring) current(id mcptt.GroupID) *groupKey {
	for _, key := range slices.Backward(k.keysOf(id)) {
		if !key.expired() && !key.Activation.After(time.Now()) {
			return key
		}
	}
	return nil
}

// policy prefers what came with the group's latest key to its document, which may be older.
// With neither, nothing is known. Another vendor's key states nothing, but shows that speech is
// protected.
func (k *keyring) policy(id mcptt.GroupID) (p policy, known, stated bool) {
	keys := k.keysOf(id)
	if len(keys) > 0 {
		if p, stated = parsePolicy(slices.MaxFunc(keys, func(a, b *groupKey) int { return a.Issued.Compare(b.Issued) }).Text); stated {
			return p, true, true
		}
	}
	if g := k.documents.Load().groups[id]; g != nil {
		return groupPolicy(g.document), true, true
	}
	return protectSpeech.when(len(keys) > 0), len(keys) > 0, false
}

// signalling returns how to protect what is sent, private calls included, and what to require
// of what is received.
func (k *keyring) signalling() (sent, required policy) {
	k.mu.Lock()
	defer k.mu.Unlock()
	sent, stated := parsePolicy(k.service.Text)
	d := k.documents.Load()
	if !stated {
		sent = servicePolicy(d.service, false) | protectPrivate.when(d.profile == nil || !d.profile.ClearPrivateCalls)
	}
	return sent | protectXML.when(k.insists), sent.when(stated || d.service != nil)
}

func (k *keyring) insist() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.insists = true
}

func (k *keyring) multicastContext(id mikey.KeyID) *srtp.Context {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, key := range k.multicast {
		if key.id == id {
			return key.context
		}
	}
	return nil
}
