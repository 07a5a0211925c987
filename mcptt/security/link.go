package security

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/srtp"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
	"github.com/mcptt-go/sdk/offnet/monp"
)

const (
	// positionWait is how long a private call's set-up waits for the key of its position. The
	// caller gives up after three times as long (TS 24.379 TFP1 and CFP1).
	positionWait = 40 * time.Millisecond
	// maxGuesses bounds the members who are tried for a packet that does not name its sender.
	maxGuesses = 64
)

// Link returns a link that protects speech, floor control and positions off the network, with
// the keys that the client holds. It needs no server and no KMS in reach, but carries no call
// of a group that [Client.SetDocuments] has not been given. A client.Client calls both by
// itself; for a radio with no other side, give the result to direct.New.
func (c *Client) Link(inner offnet.Link) offnet.Link { return &link{Link: inner, client: c} }

// SetDocuments says what is protected, for as long as the server has not said so with a group
// key. Any argument may be nil.
func (c *Client) SetDocuments(profile *group.Profile, service *group.Service, groups []*group.Group) {
	d := &ownDocuments{profile: profile, service: service, groups: map[mcptt.GroupID]*directGroup{}}
	for _, document := range groups {
		if document == nil {
			continue
		}
		cipher := &groupCipher{keys: c.keys, id: document.ID}
		for _, user := range slices.Sorted(maps.Keys(document.Members))[:min(len(document.Members), maxGuesses)] {
			cipher.talkers = append(cipher.talkers, string(user))
		}
		d.groups[document.ID] = &directGroup{document, cipher}
	}
	c.keys.documents.Store(d)
}

// ownDocuments do not change once they are made.
type ownDocuments struct {
	profile *group.Profile
	service *group.Service
	groups  map[mcptt.GroupID]*directGroup
}

func (l *link) groups() map[mcptt.GroupID]*directGroup { return l.client.keys.documents.Load().groups }

type link struct {
	offnet.Link
	client *Client

	mu sync.Mutex
	// offers holds the private calls that have been offered, and calls those that this radio
	// has made or accepted. Only what the radio itself sends can change a call's key.
	offers recent[directOffer, *directCall]
	calls  recent[mcptt.UserID, *directCall]
	byHost recent[netip.Addr, *directCall]
}

type directGroup struct {
	document *group.Group
	*groupCipher
}

type directOffer struct {
	caller mcptt.UserID
	id     monp.CallID
}

type directCall struct {
	id      monp.CallID
	outward bool
	// host is where a caller's media comes from.
	host netip.Addr
	// key is nil in a call that is clear, or muted.
	key   *privateKey
	muted bool
}

func (g *directGroup) policy() policy {
	p, _, _ := g.keys.policy(g.id)
	return p
}

func streamOf(packet []byte) policy {
	if srtp.IsControl(packet) {
		return protectFloor
	}
	return protectSpeech
}

// groupOn returns the group of a channel. Groups that share one cannot be told apart, so ok
// is false if any of those is protected, or if there is none.
func (l *link) groupOn(channel offnet.Channel) (found *directGroup, ok bool) {
	var best []*directGroup
	highest := 0
	for _, g := range l.groups() {
		score, off := 0, g.document.OffNetwork
		if off.Layer2ID == channel.Layer2ID && off.Multicast.IsValid() {
			if score = 1; off.Multicast == channel.Address.Addr() {
				score = 2
			}
		}
		if score > highest {
			best, highest = nil, score
		}
		if score == highest && score > 0 {
			best = append(best, g)
		}
	}
	switch len(best) {
	case 0:
		return nil, false
	case 1:
		return best[0], true
	}
	ok = !slices.ContainsFunc(best, func(g *directGroup) bool { return g.policy().has(protectSpeech | protectFloor) })
	if !ok {
		best[0].warn("a protected group shares its off-network address and layer-2 ID with another")
	}
	return nil, ok
}

func (l *link) Send(p offnet.Packet) error {
	var err error
	switch {
	case p.To.Address.Port() == monp.Port:
		p.Payload, err = l.sealSignalling(p.Payload)
	case p.Peer != "":
		p.Payload, err = l.sealPrivate(p)
	default:
		if g, ok := l.groupOn(p.To); !ok {
			err = mcptt.ErrNoKey
		} else if g != nil && g.policy().has(streamOf(p.Payload)) {
			p.Payload, err = g.Seal(p.Payload)
		}
	}
	if errors.Is(err, mcptt.ErrNoKey) {
		return nil // The user has been warned, and the link is not at fault.
	} else if err != nil {
		return err
	}
	return l.Link.Send(p)
}

func (l *link) sealPrivate(p offnet.Packet) ([]byte, error) {
	l.mu.Lock()
	call, _ := l.calls.get(p.Peer)
	if call != nil {
		l.byHost.put(p.To.Address.Addr(), call)
	}
	muted := call == nil || call.muted
	l.mu.Unlock()
	switch {
	case muted:
		return nil, mcptt.ErrNoKey
	case call.key == nil:
		return p.Payload, nil
	}
	return call.key.Seal(p.Payload)
}

func (l *link) Join(channel offnet.Channel, deliver func(offnet.Datagram)) error {
	return l.Link.Join(channel, func(d offnet.Datagram) {
		if d.To.Port() == monp.Port {
			l.openSignalling(d, deliver)
			return
		}
		var err error
		if channel.Address.Addr().IsMulticast() {
			d.Payload, err = l.openGroup(channel, d.Payload)
		} else {
			d.Payload, err = l.openPrivate(d)
		}
		if err == nil {
			deliver(d)
		}
	})
}

func (l *link) openGroup(channel offnet.Channel, packet []byte) ([]byte, error) {
	switch g, ok := l.groupOn(channel); {
	case !ok:
		return nil, mcptt.ErrNoKey
	case g != nil && (g.policy().has(streamOf(packet)) || g.keyOf(packet) != nil):
		return g.Open(packet)
	}
	return packet, nil
}

func (l *link) openPrivate(d offnet.Datagram) ([]byte, error) {
	l.mu.Lock()
	call, _ := l.byHost.get(d.From)
	muted := call == nil || call.muted
	l.mu.Unlock()
	switch {
	case muted:
		return nil, mcptt.ErrNoKey
	case call.key == nil:
		return d.Payload, nil
	}
	// The key is still being unwrapped when the caller's first packets come.
	l.client.await(call.key.ready, positionWait)
	return call.key.Open(d.Payload)
}
