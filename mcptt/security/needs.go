package security

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/mcptt"
)

// notice learns from a message which keys its device needs.
func (c *courier) notice(m *mcptt.Message, h hop) {
	s, d, level, groups := c.server, h.device, soon, []mcptt.GroupID{m.Group}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch body := m.Body.(type) {
	case *mcptt.GroupAffiliation:
		c.noticeMember(m, h, len(body.Clients) > 0)
		return
	case *mcptt.Invite, *mcptt.Refer:
		level = now
	case *mcptt.Affiliate:
		groups = body.Groups
	case *mcptt.Announcement:
		if d != nil {
			d.Multicast = true
		}
	default:
		return
	}
	if d != nil {
		d.use(groups...)
		// Once it has had its keys, only a change brings it more.
		if level != now || d.queued[soon] || !d.has(m.Group) {
			c.enqueue(level, d)
		}
	}
}

func (d *device) use(groups ...mcptt.GroupID) {
	for _, id := range groups {
		if id != "" && !slices.Contains(d.Groups, id) {
			d.Groups = append(d.Groups[max(0, len(d.Groups)+1-maxUsedGroups):], id)
		}
	}
}

// has reports whether the device has acknowledged any key of a group.
func (d *device) has(id mcptt.GroupID) bool {
	for parcel := range d.Delivered {
		if strings.HasSuffix(string(parcel), string(id)) {
			return true
		}
	}
	return false
}

// noticeMember keeps track of a member whom another server serves.
func (c *courier) noticeMember(m *mcptt.Message, h hop, affiliated bool) {
	s := c.server
	r, _ := s.documents.cached(m.Group)
	if r == nil || !affiliated {
		return
	}
	var gateway mcptt.UserID
	if h.peer != nil {
		gateway = h.peer.gateway
	}
	// One with a profile here is on another node, which derives the same keys.
	if local, member := r.members[m.User]; !member || local && gateway == "" {
		return
	}
	d := &device{deviceRecord: deviceRecord{User: cmp.Or(gateway, m.User), Peer: m.Peer, Contact: m.Peer, Remote: true}}
	d = cmp.Or(s.devices.named(d.name()), d)
	s.devices.add(d)
	if d.use(m.Group); m.Client != "" { // It has just arrived, perhaps with nothing.
		d.Delivered, d.Declines = nil, false
	}
	if gateway != "" && !slices.Contains(d.Behind[m.Group], m.User) {
		if d.Behind == nil {
			d.Behind = map[mcptt.GroupID][]mcptt.UserID{}
		}
		d.Behind[m.Group] = append(d.Behind[m.Group], m.User)
	}
	c.enqueue(soon, d)
	signal(s.changed)
}

// forward passes another server's group key to the devices of the user that it is for, who
// alone can open it. That server gets OK once they all have it.
func (c *courier) forward(m mcptt.Message) {
	s := c.server
	var downloads []mcptt.Message
	if parsed, err := mikey.Parse([]byte(m.Seal.KeyMessage)); err == nil && m.From != mcptt.Client && parsed.Bundle.Purpose() == mikey.GMK {
		s.mu.Lock()
		for _, d := range s.devices[label{user: mcptt.UserID(parsed.Responder.URI)}] {
			if !d.Remote && d.key.Load() != nil && time.Now().Before(d.Expires) {
				downloads = append(downloads, d.download(m.Seal.KeyMessage))
			}
		}
		s.mu.Unlock()
	}
	if len(downloads) == 0 {
		s.reply(m, mcptt.Respond(mcptt.StatusUnavailable))
	}
	waiting, answer := len(downloads), mcptt.StatusOK
	for _, download := range downloads {
		s.ask(download, func(response *mcptt.Response) {
			s.mu.Lock()
			if waiting--; !response.Status.OK() {
				answer = mcptt.StatusUnavailable
			}
			last, status := waiting == 0, answer
			s.mu.Unlock()
			if last {
				s.reply(m, mcptt.Respond(status))
			}
		})
	}
}
