// Package part is what the parts of a server's roles share: the step that they are in, the
// documents, and the way out for their effects. A part owns all its other fields.
package part

import (
	"slices"
	"strconv"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// Subject is role.Subject.
type Subject struct {
	Group         mcptt.GroupID
	User, Partner mcptt.UserID
}

// MediaID is role.MediaID.
type MediaID uint32

// Role takes a part's effects, each as the effect of package role that has the method's
// name, and answers for the server's routes.
type Role interface {
	Send(mcptt.Message)
	// SendStored is Send for an answer that promises that something is stored.
	SendStored(mcptt.Message)
	Save(mcptt.Record)
	Keep(Piece)
	Transition(emergency.Change)
	// Note is role.FeedEvent.
	Note(control.Event)
	SetBearer(mcptt.Bearer)
	ReleaseBearer(mcptt.BearerID)
	Media

	// Locate returns the server of a group or a user; empty for this one.
	Locate(Subject) mcptt.Address
	// Gateway returns the identity that stands for a user; empty if none does.
	Gateway(mcptt.UserID) mcptt.UserID
}

// Media steers the relay.
type Media interface {
	// OpenMedia must be the last effect of its step.
	OpenMedia() MediaID
	// OpenSpareMedia is OpenMedia for ports that no call needs yet.
	OpenSpareMedia() MediaID
	// Reopened notes that the ports of an earlier run are open under this name.
	Reopened(MediaID)
	CloseMedia(MediaID)
	SetLeg(MediaID, mcptt.Leg)
	RemoveLeg(MediaID, mcptt.LegID)
	// SetTalkers copies talkers. SendFloor keeps its arguments until the step is carried out.
	SetTalkers(media MediaID, talkers []mcptt.Talker)
	SendFloor(media MediaID, to []mcptt.LegID, packet []byte, multicast bool)
	SetSubchannel(MediaID, mcptt.Subchannel)
	SetListening(media MediaID, leg mcptt.LegID, listening bool)
	SendMulticast(MediaID, Datagram)
}

// Context is the step that a role is in. Only the role writes to its fields.
type Context struct {
	Role
	Subject
	Now time.Time
	// Epoch and Serial make the role's names unlike any other's.
	Epoch  mcptt.Epoch
	Serial uint64
	// OfControlling is nil in the other roles, of which a server holds one for every user.
	*OfControlling

	Service *group.Service
	// Profile is a participating function's, and Rules are a controlling function's.
	// Unavailable is true when they are nil because the directory has not answered.
	Profile     *group.Profile
	Rules       *group.Rules
	Unavailable bool
	// KeepsCalls is the role.Host's.
	KeepsCalls bool

	changed bool
	lastID  uint64
}

// OfControlling is what only the parts of a controlling function share.
type OfControlling struct {
	// FirstWave is the role.Host's.
	FirstWave int
	// Links are the groups that a regroup joins to this one. Regroup is that regroup, unless this
	// group is its hub. Package regroup sets them.
	Links   []mcptt.GroupID
	Regroup mcptt.GroupID
	// Template is the preconfigured group of an ad hoc group. Package adhoc sets it.
	Template mcptt.GroupID
}

// Changed asks a participating function to save its record, ahead of the step's other effects.
func (c *Context) Changed() { c.changed = true }

// TakeChanged reports whether a part has asked that since the last call.
func (c *Context) TakeChanged() (changed bool) {
	changed, c.changed = c.changed, false
	return changed
}

// NewID returns a name that no role will use again.
func (c *Context) NewID() string {
	c.lastID++
	id := append(make([]byte, 0, 48), c.Epoch...)
	id = strconv.AppendUint(append(id, '-'), c.Serial, 36)
	return string(strconv.AppendUint(append(id, '-'), c.lastID, 36))
}

// Request sends a request under a new transaction, and returns that.
func (c *Context) Request(m mcptt.Message) mcptt.TransactionID {
	m.Transaction = mcptt.TransactionID(c.NewID())
	c.Send(m)
	return m.Transaction
}

// Reply answers a request, if it wants an answer.
func (c *Context) Reply(request mcptt.Message, response *mcptt.Response) {
	if request.WantsResponse() {
		c.Send(request.Reply(response))
	}
}

// Acknowledge is Reply for a final answer that promises that something is stored.
func (c *Context) Acknowledge(request mcptt.Message, response *mcptt.Response) {
	c.SendStored(request.Reply(response))
}

// Confirm sends a controlling function's answer to what it has recorded. Within one server
// it is the participating function that waits for the store.
func (c *Context) Confirm(answer mcptt.Message) {
	if answer.Peer == "" {
		c.Send(answer)
		return
	}
	answer.Body.(*mcptt.Response).Epoch = c.Epoch
	c.SendStored(answer)
}

// Private reports whether the role controls the calls between two users.
func (c *Context) Private() bool { return c.Partner != "" }

// IsAdHoc reports whether the role controls an ad hoc group. As in a private call, each of its users
// counts as one device, which is wherever the routes say.
func (c *Context) IsAdHoc() bool { return c.Rules != nil && c.Rules.Kind == mcptt.AdHoc }

// OtherThan returns the other of those two.
func (c *Context) OtherThan(user mcptt.UserID) mcptt.UserID {
	if user == c.User {
		return c.Partner
	}
	return c.User
}

// IsLink reports whether a message to a controlling function is from a linked group's.
func (c *Context) IsLink(m mcptt.Message) bool {
	return slices.Contains(c.Links, mcptt.GroupID(Sender(m)))
}

// Sender returns whom a message to a controlling function is from. Another group addresses it as
// it would a member, and in answering speaks as one.
func Sender(m mcptt.Message) mcptt.UserID {
	if m.From == mcptt.Controlling {
		return mcptt.UserID(m.Group)
	}
	return m.User
}

// IsGateway reports whether a user stands for others.
func (c *Context) IsGateway(user mcptt.UserID) bool { return c.Gateway(user) == user }

// Remote reports whether another server controls a group.
func (c *Context) Remote(id mcptt.GroupID) bool { return c.Locate(Subject{Group: id}) != "" }

// ToControlling addresses a participating function's request. The controlling function of
// a private call is in the caller's own server.
func (c *Context) ToControlling(client mcptt.ClientID, party mcptt.Party, body mcptt.Body) mcptt.Message {
	m := mcptt.Message{
		From: mcptt.Participating, To: mcptt.Controlling,
		User: c.User, Client: client, Group: party.Group, Partner: party.Partner, Body: body,
	}
	if !party.Private() {
		m.Peer = c.Locate(Subject{Group: party.Group})
	}
	return m
}
