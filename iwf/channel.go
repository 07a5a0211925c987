package iwf

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/iwf/internal/hosted"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// maxChannels is how many talkgroups and private calls may be in use. As many
	// again are kept for emergencies.
	maxChannels = 4096
	// maxPerChannel bounds one talkgroup's affiliations, legs, requests and alerts, each.
	maxPerChannel = 4096

	lastRetry = 8 * time.Second

	// gatewayClient is the client ID of every radio.
	gatewayClient mcptt.ClientID = "urn:mcptt-go:iwf"
)

// channelState is what a channel keeps across a restart.
type channelState struct {
	// Party has no Radio in a talkgroup.
	Party
	Group   mcptt.GroupID `json:",omitzero"`
	Callee  mcptt.UserID  `json:",omitzero"`
	Members []*member     `json:",omitzero"`
	Jobs    []*request    `json:",omitzero"`

	// State, Causes and Alerts are what the LMR system has been told.
	State  mcptt.CallType `json:",omitzero"`
	Causes []mcptt.UserID `json:",omitzero"`
	Alerts []heardAlert   `json:",omitzero"`
	// Ended are the latest cancelled alerts, which no late copy revives.
	Ended []press `json:",omitzero"`
}

// channel is the radios' side of one talkgroup or private call: the participating
// role of TS 29.380 5.4. It is the same whichever system controls the talkgroup.
type channel struct {
	channelState
	*outlet
	radios *radios
	// hosted is nil unless the LMR system defines the talkgroup.
	hosted *hosted.Group
	legs   []*session
	// running is true from CallStarted to CallEnded.
	running bool
	// bursts are the radios' speech, oldest first, and air is that of MCPTT users.
	bursts  []*burst
	standIn burst
	air     air
	// calm and cleared are the cancels that this run has told: of the state, and of users'
	// alerts. Any other is passed on, since the run before may have told what it never stored.
	calm    bool
	cleared []mcptt.UserID

	unsaved bool
}

// member is an identity that is, or is to be, affiliated.
type member struct {
	Radio   Unit `json:",omitzero"`
	User    mcptt.UserID
	Leaving bool `json:",omitzero"`

	job.Attempt `json:"-"`
	confirmed   bool
	// doubts is true until the server has been asked to tell all that stands.
	doubts bool
}

// find returns the first item that matches, or nil.
func find[T any](items []*T, match func(*T) bool) *T {
	if i := slices.IndexFunc(items, match); i >= 0 {
		return items[i]
	}
	return nil
}

var (
	errTooManyChannels = fmt.Errorf("%w of %d talkgroups and private calls in use", ErrLimit, maxChannels)
	errChannelFull     = fmt.Errorf("%w of %d radios in one talkgroup", ErrLimit, maxPerChannel)
)

// refuseOrdinary keeps room for emergencies.
func (c *channel) refuseOrdinary() error {
	if c.empty() && len(c.radios.channels) > maxChannels {
		return errTooManyChannels
	}
	if max(len(c.legs), len(c.Members)) >= maxPerChannel {
		return errChannelFull
	}
	return nil
}

func (c *channel) empty() bool {
	return len(c.Members)+len(c.Jobs)+len(c.Alerts)+len(c.legs)+len(c.bursts) == 0 && c.State == mcptt.Normal && !c.air.holds() && c.hosted == nil
}

// userOf is [Config.userOf], but a radio keeps the name under which it has asked for something.
func (c *channel) userOf(radio Unit) (mcptt.UserID, error) {
	user, err := c.config.userOf(radio)
	if j := c.findJob(func(j *request) bool { return j.Radio == radio }); j != nil {
		user = j.User
	}
	return user, err
}

// about heads an event for one radio, or with zero for all.
func (c *channel) about(radio Unit) event {
	party := c.Party
	party.Radio = cmp.Or(party.Radio, radio)
	return event{Party: party}
}

// memberFor returns the function's identity where all radios count as one member, and for
// a stray, which no group lists.
func (c *channel) memberFor(user mcptt.UserID) mcptt.UserID {
	if !c.Private() && (c.hosted != nil || c.config.AffiliateOnce || c.config.strayNumber(user) != 0) {
		return c.config.Identity
	}
	return user
}

// envelope addresses a user's request to the controlling function.
func (c *channel) envelope(user mcptt.UserID, body mcptt.Body) mcptt.Message {
	m := mcptt.Message{
		From: mcptt.Participating, To: mcptt.Controlling, Peer: c.servers.inUse(),
		User: user, Group: c.Group, Partner: c.Callee, Body: body,
	}
	if c.hosted != nil {
		m.Peer = radioSide
	}
	return m
}

func (c *channel) findMember(user mcptt.UserID) *member {
	return find(c.Members, func(m *member) bool { return m.User == user })
}

func (c *channel) enrol(radio Unit, user mcptt.UserID) *member {
	if user = c.memberFor(user); user == c.config.Identity {
		radio = 0
	}
	m := c.findMember(user)
	if m == nil {
		m = &member{Radio: radio, User: user}
		c.Members = append(c.Members, m)
	}
	m.Leaving = false
	c.unsaved = true
	return m
}

// publish is TS 24.379 9.2.2.2.6. Naming the client asks to be told all that stands.
func (c *channel) publish(m *member) {
	body := &mcptt.GroupAffiliation{}
	envelope := c.envelope(m.User, body)
	if !m.Leaving {
		body.Clients = []mcptt.ClientID{gatewayClient}
		if !m.confirmed || m.doubts {
			envelope.Client = gatewayClient
		}
	}
	m.Send(time.Time{})
	m.doubts = false
	c.radios.asked.Ask(c, envelope, purpose{channel: c, member: m, leaving: m.Leaving})
}

func (c *channel) published(m *member, leaving bool, response *mcptt.Response) {
	m.Answered()
	outcome := &Outcome{event: c.about(m.Radio), Err: response.Err(), Retrying: response.Status.Transient()}
	news := !m.confirmed || !response.Status.OK() || leaving
	m.confirmed = response.Status.OK() && !leaving
	m.doubts = m.doubts || !m.confirmed
	switch {
	case leaving != m.Leaving || !slices.Contains(c.Members, m):
		return
	case outcome.Retrying:
		news = m.Fail(c.now, response.RetryAfter, lastRetry)
	case leaving:
		c.Members = slices.DeleteFunc(c.Members, func(other *member) bool { return other == m })
		c.unsaved = true
		if len(c.Members) == 0 { // The cancels of what was heard will not come.
			c.State, c.Causes, c.Alerts, c.air.state, c.air.alerts = mcptt.Normal, nil, nil, nil, nil
		}
	default:
		m.Pause = 0 // A refused member is tried again at each refresh.
	}
	if news && c.hosted == nil {
		c.emit(outcome)
	}
}

// askAgain has the server tell all that stands, after an answer that may have been stale.
func (c *channel) askAgain() {
	for _, m := range c.Members {
		m.doubts = true
		m.Want()
	}
}

// pursue fires the timers, and sends what is due. A refresh repeats what a server with a
// lost store would not know.
func (c *channel) pursue(refresh bool) {
	for _, l := range slices.Backward(c.legs) { // A leg that ends takes only itself out.
		l.expire()
	}
	for _, j := range c.Jobs {
		if j.Wake(c.now, refresh && (!j.Stands || !c.Private())) && !c.blocked(j) {
			c.launch(j)
		}
	}
	for _, m := range c.Members {
		if m.Wake(c.now, refresh) {
			c.publish(m)
		}
	}
	c.talk()
	c.air.transmit()
}

func (c *channel) deadline() (next time.Time) {
	for _, m := range c.Members {
		next = deadline.Earliest(next, m.Due)
	}
	for _, j := range c.Jobs {
		next = deadline.Earliest(next, j.Due)
	}
	for _, l := range c.legs {
		next = deadline.Earliest(next, l.deadline())
	}
	return deadline.Earliest(next, c.talkDeadline(), c.air.deadline())
}
