package security

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/mcptt"
)

// A group's key is not stored. It is derived from the server's own secret, the time slot
// and the set of members. So it changes whenever one of them does, it is the same on every
// node and after a restart, and whoever has been given it is in the set that it is for.

// parcelID names a key's place at a device: a group and a slot.
type parcelID string

func (id parcelID) endedBefore(slot time.Time) bool {
	var start int64
	_, err := fmt.Sscan(string(id), &start)
	return err == nil && start < slot.Unix()
}

// parcel is a key that one identity is owed.
type parcel struct {
	id         parcelID
	key        mikey.Key
	parameters mikey.Parameters
}

// stamp changes whenever the parcel must be delivered again.
func (p parcel) stamp() string { return fmt.Sprintf("%08x %s", p.key.ID, p.parameters.Text) }

// issuer makes the group keys, and wraps each for each member once.
type issuer struct {
	identity *identity
	lifetime time.Duration

	mu      sync.Mutex
	wrapped map[mcptt.GroupID]map[wrapping][]byte
}

type wrapping struct {
	to    mcptt.UserID
	id    parcelID
	stamp string
}

// slot returns the time for which a key is in use. No slot spans two of the KMS's periods.
func (i *issuer) slot(at time.Time) (start, end time.Time) {
	start = at.Truncate(i.lifetime)
	end = start.Add(i.lifetime)
	if p := i.identity.held.Load(); p != nil {
		own := p.domains[0]
		period := own.PeriodAt(at)
		if first := own.Start(period); first.After(start) {
			start = first
		}
		if next := own.Start(period + 1); next.Before(end) {
			end = next
		}
	}
	return start, end
}

// groupKey returns the key that is in use, or the one after it.
func (i *issuer) groupKey(id mcptt.GroupID, r *roster, told policy, next bool) (parcel, error) {
	start, end := i.slot(time.Now())
	p := parcel{parameters: mikey.Parameters{Text: told.String(), Groups: []string{string(id)}}}
	if next {
		start, p.parameters.Activation = end, end
	}
	set := i.identity.keySet(start)
	if set.KeySet == nil {
		return p, errNoKeySet
	}
	var err error
	p.id = parcelID(fmt.Sprint(start.Unix(), " ", id))
	p.key, err = set.derive(mikey.GMK, fmt.Sprint(r.digest, " ", p.id))
	return p, err
}

// multicastKey returns the one MuSiK of the KMS's current period (TS 33.180 9.2.2).
func (i *issuer) multicastKey() (parcel, error) {
	set := i.identity.keySet(time.Now())
	if set.KeySet == nil {
		return parcel{}, errNoKeySet
	}
	key, err := set.derive(mikey.MuSiK, "")
	return parcel{id: multicastParcel, key: key}, err
}

const multicastParcel parcelID = "multicast"

// wrap returns the same bytes until the group changes. hide is not part of that: it follows
// from whom the key is for.
func (i *issuer) wrap(p parcel, to mcptt.UserID, hide bool) ([]byte, error) {
	var id mcptt.GroupID
	if len(p.parameters.Groups) > 0 {
		id = mcptt.GroupID(p.parameters.Groups[0])
	}
	w := wrapping{to, p.id, p.stamp()}
	i.mu.Lock()
	if i.wrapped[id] == nil {
		i.wrapped[id] = map[wrapping][]byte{}
	}
	cache := i.wrapped[id]
	message := cache[w]
	i.mu.Unlock()
	if message != nil {
		return message, nil
	}
	leave := i.identity.guard.enterSAKKE()
	message, err := i.identity.wrap(p.key, to, hide, &p.parameters)
	leave()
	if err == nil {
		i.mu.Lock()
		cache[w] = message
		i.mu.Unlock()
	}
	return message, err
}

// forget drops a group's messages, or all. A key that returns, as when a member is added and
// removed again, must come with a new timestamp to be taken for the latest.
func (i *issuer) forget(id mcptt.GroupID) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if delete(i.wrapped, id); id == "" {
		clear(i.wrapped)
	}
}

// told returns the policy that a member learns with a group's key. profile is nil for one
// whom another server serves.
func (s *Server) told(r *roster, profile *group.Profile) policy {
	service, remote := s.documents.service.Load(), profile == nil
	p := r.policy | servicePolicy(service, remote) | protectPrivate.when(remote || !profile.ClearPrivateCalls)
	return p &^ protectFloor.when(remote && service != nil && service.ClearFloorControlBetweenServers)
}

// GroupKeys returns the MIKEY-SAKKE messages that bring a member the key in use and the
// next one, for the document of TS 24.481 7.7. It returns none for anybody else. It may
// take tens of milliseconds.
func (s *Server) GroupKeys(ctx context.Context, id mcptt.GroupID, user mcptt.UserID) (messages [][]byte, err error) {
	r, err := s.documents.roster(ctx, id)
	if r == nil || !r.members[user] {
		return nil, err
	}
	profile, err := s.documents.profile(ctx, user)
	if profile == nil || err != nil {
		return nil, err
	}
	for _, next := range []bool{false, true} {
		p, err := s.courier.groupKey(id, r, s.told(r, profile), next)
		if errors.Is(err, errNoKeySet) {
			break // The watchers are told when the KMS has answered.
		} else if err != nil {
			return nil, err
		}
		message, err := s.courier.wrap(p, user, true)
		if err != nil {
			return nil, err
		}
		messages = append(messages, message)
	}
	return messages, nil
}

// WatchGroupKeys has changed called whenever [Server.GroupKeys] may give something new for
// a group. changed must not block.
func (s *Server) WatchGroupKeys(changed func(mcptt.GroupID)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.courier.watchers = append(s.courier.watchers, changed)
}
