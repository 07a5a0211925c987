package membership

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// maxSubscriptions is per device. One more ends the oldest.
const maxSubscriptions = 4

// Subscription is a device's subscription to its user's affiliations, or with a topic to her aliases.
// It is stored if it has a Dialog, since a standard client does not notice a restart.
type Subscription struct {
	Client  mcptt.ClientID
	Session mcptt.SessionID
	Topic   mcptt.AliasTopic `json:",omitzero"`
	Only    mcptt.ClientID   `json:",omitzero"`
	Expires time.Time
	Dialog  mcptt.SavedDialog
}

type subscription struct {
	Subscription
	device *signon.Device
}

// RestoreSubscriptions takes what StoredSubscriptions returned.
func (g *Groups) RestoreSubscriptions(stored []Subscription) {
	for _, s := range stored {
		if device := g.devices.Device(s.Client); device != nil {
			g.subscriptions = append(g.subscriptions, &subscription{s, device})
		}
	}
}

// StoredSubscriptions returns those that can outlast a restart.
func (g *Groups) StoredSubscriptions() (stored []Subscription) {
	for _, s := range g.subscriptions {
		if s.Dialog != "" {
			stored = append(stored, s.Subscription)
		}
	}
	return stored
}

func (g *Groups) unsubscribe(s *subscription) {
	if s.Dialog != "" && slices.Contains(g.subscriptions, s) {
		g.Changed()
	}
	g.subscriptions = part.Without(g.subscriptions, s)
}

// Subscribe is TS 24.379 9.2.2.2.4.
func (g *Groups) Subscribe(m mcptt.Message, device *signon.Device, request *mcptt.Subscribe) {
	if m.Partner != "" && m.Partner != g.User {
		g.Reply(m, part.Refusal(mcptt.StatusForbidden, "a user may watch only their own aliases"))
		return
	}
	topic := min(request.Aliases, mcptt.AliasesOfUser)
	if known := part.Find(g.subscriptions, func(s *subscription) bool { return s.Session == m.Session }); known != nil {
		topic = known.Topic
		g.unsubscribe(known)
	}
	own := slices.DeleteFunc(slices.Clone(g.subscriptions), func(s *subscription) bool { return s.device != device })
	if len(own) >= maxSubscriptions {
		own[0].Expires = g.Now
		g.notify(own[0], "")
	}
	expires := max(0, min(request.Expires, mcptt.Forever))
	s := &subscription{Subscription{device.ID(), m.Session, topic, request.Only, g.Now.Add(expires), request.Dialog}, device}
	if g.subscriptions = append(g.subscriptions, s); s.Dialog != "" {
		g.Changed()
	}
	g.Reply(m, &mcptt.Response{Status: mcptt.StatusOK, Expires: expires})
	g.notify(s, "")
}

// Sessions returns a device's subscriptions.
func (g *Groups) Sessions(device *signon.Device) (sessions []mcptt.SessionID) {
	for _, s := range g.subscriptions {
		if s.device == device {
			sessions = append(sessions, s.Session)
		}
	}
	return sessions
}

func (g *Groups) notifyAll(id mcptt.PublishID) { g.notifyTopic(0, id) }

func (g *Groups) notifyTopic(topic mcptt.AliasTopic, id mcptt.PublishID) {
	for _, s := range slices.Clone(g.subscriptions) {
		if s.Topic == topic {
			g.notify(s, id)
		}
	}
}

func (g *Groups) notifyDevice(device *signon.Device) {
	for _, s := range slices.Clone(g.subscriptions) {
		if s.device == device {
			g.notify(s, "")
		}
	}
}

// notify is TS 24.379 9.2.2.2.5. It ends a subscription whose time is up.
func (g *Groups) notify(s *subscription, id mcptt.PublishID) {
	status := &mcptt.AffiliationStatus{ID: id, Expires: max(0, s.Expires.Sub(g.Now)), Dialog: s.Dialog}
	if status.Expires == 0 {
		g.unsubscribe(s)
	}
	if !s.device.Registered(g.Now) {
		return
	}
	if s.Topic != 0 {
		status.Aliases = g.aliasStatus() // 9A.2.2.2.5
	}
	for _, a := range g.Snapshot().Affiliations {
		if device := g.devices.Device(a.Client); s.Topic == 0 && device != nil && device.Registered(g.Now) && (s.Only == "" || device.IsCalled(s.Only)) {
			a.Client = device.Name()
			status.Affiliations = append(status.Affiliations, a)
		}
	}
	if s.Topic != 0 || !g.tellDismissals(s, status) {
		g.send(notification{subscription: s}, status)
	}
}

// notification is the purpose of a status. It tells the device of the dismissals from some groups.
type notification struct {
	*subscription
	dismissed []mcptt.GroupID
}

func (g *Groups) send(n notification, status *mcptt.AffiliationStatus) {
	m := g.devices.ToClient(n.device, mcptt.Party{}, status)
	m.Session = n.Session
	g.notifications.Ask(g.Context, m, n)
}
