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

// subscription is a device's subscription to its user's affiliations, or with a topic to her aliases.
type subscription struct {
	device  *signon.Device
	session mcptt.SessionID
	topic   mcptt.AliasTopic
	only    mcptt.ClientID
	expires time.Time
}

// Subscribe is TS 24.379 9.2.2.2.4.
func (g *Groups) Subscribe(m mcptt.Message, device *signon.Device, request *mcptt.Subscribe) {
	if m.Partner != "" && m.Partner != g.User {
		g.Reply(m, part.Refusal(mcptt.StatusForbidden, "a user may watch only their own aliases"))
		return
	}
	topic := min(request.Aliases, mcptt.AliasesOfUser)
	if known := part.Find(g.subscriptions, func(s *subscription) bool { return s.session == m.Session }); known != nil {
		topic, g.subscriptions = known.topic, part.Without(g.subscriptions, known)
	}
	own := slices.DeleteFunc(slices.Clone(g.subscriptions), func(s *subscription) bool { return s.device != device })
	if len(own) >= maxSubscriptions {
		own[0].expires = g.Now
		g.notify(own[0], "")
	}
	expires := max(0, min(request.Expires, mcptt.Forever))
	s := &subscription{device: device, session: m.Session, topic: topic, only: request.Only, expires: g.Now.Add(expires)}
	g.subscriptions = append(g.subscriptions, s)
	g.Reply(m, &mcptt.Response{Status: mcptt.StatusOK, Expires: expires})
	g.notify(s, "")
}

// Sessions returns a device's subscriptions.
func (g *Groups) Sessions(device *signon.Device) (sessions []mcptt.SessionID) {
	for _, s := range g.subscriptions {
		if s.device == device {
			sessions = append(sessions, s.session)
		}
	}
	return sessions
}

func (g *Groups) notifyAll(id mcptt.PublishID) { g.notifyTopic(0, id) }

func (g *Groups) notifyTopic(topic mcptt.AliasTopic, id mcptt.PublishID) {
	for _, s := range slices.Clone(g.subscriptions) {
		if s.topic == topic {
			g.notify(s, id)
		}
	}
}

// notify is TS 24.379 9.2.2.2.5. It ends a subscription whose time is up.
func (g *Groups) notify(s *subscription, id mcptt.PublishID) {
	status := &mcptt.AffiliationStatus{ID: id, Expires: max(0, s.expires.Sub(g.Now))}
	if status.Expires == 0 {
		g.subscriptions = part.Without(g.subscriptions, s)
	}
	if !s.device.Registered(g.Now) {
		return
	}
	if s.topic != 0 {
		status.Aliases = g.aliasStatus() // 9A.2.2.2.5
	}
	for _, a := range g.Snapshot().Affiliations {
		if device := g.devices.Device(a.Client); s.topic == 0 && device != nil && device.Registered(g.Now) && (s.only == "" || device.IsCalled(s.only)) {
			a.Client = device.Name()
			status.Affiliations = append(status.Affiliations, a)
		}
	}
	if s.topic != 0 || !g.tellDismissals(s, status) {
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
	m.Session = n.session
	g.notifications.Ask(g.Context, m, n)
}
