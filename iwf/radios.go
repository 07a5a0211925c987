package iwf

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// radios is the function's participating role: a channel for each talkgroup and private
// call in use, and the routing of inputs to them.
type radios struct {
	*outlet
	groups   *groups
	channels []*channel
	byParty  map[Party]*channel
	// sessions holds each leg until it is done, and asked the requests outside them.
	sessions  map[mcptt.SessionID]*session
	asked     leg.Table[purpose]
	refreshAt time.Time
}

// purpose says what a request outside a call is for: a raise or cancel, or an affiliation.
// With no channel it is the question whether the first server is back.
type purpose struct {
	channel *channel
	request *request
	member  *member
	leaving bool
}

func newRadios(out *outlet, hosted *groups, records []mcptt.Record) (*radios, error) {
	r := &radios{outlet: out, refreshAt: deadline.AtOnce(), groups: hosted, byParty: map[Party]*channel{}, sessions: map[mcptt.SessionID]*session{}}
	if err := r.restore(records); err != nil {
		return nil, err
	}
	for _, talkgroup := range slices.Concat(r.config.Talkgroups, hosted.talkgroups) {
		c, err := r.channelOf(Party{Talkgroup: talkgroup})
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrBadConfig, err)
		}
		c.enrol(0, r.config.Identity)
	}
	return r, nil
}

func (r *radios) channelOf(party Party) (_ *channel, err error) {
	state := channelState{Party: party}
	if !party.Private() {
		state.Group, err = r.config.Mapping.GroupID(party.Talkgroup)
	} else if state.Callee, err = r.config.Mapping.UserID(party.Partner); err == nil && r.config.isRadio(state.Callee) {
		err = fmt.Errorf("%w: unit %d is a radio, not an MCPTT user", ErrBadInput, party.Partner)
	}
	if err != nil && r.byParty[party] == nil {
		return nil, err
	}
	return r.open(state)
}

// open finds or makes a channel. One that stays empty is dropped after the step.
func (r *radios) open(state channelState) (*channel, error) {
	if c := r.byParty[state.Party]; c != nil {
		return c, nil
	}
	if len(r.channels) >= 2*maxChannels {
		return nil, errTooManyChannels
	}
	c := &channel{channelState: state, outlet: r.outlet, radios: r, hosted: r.groups.byID[state.Group]}
	c.air = air{outlet: r.outlet, head: c.about(0)}
	r.channels, r.byParty[c.Party] = append(r.channels, c), c
	c.announce()
	return c, nil
}

// receive takes a controlling function's message, the server's or a hosted group's.
func (r *radios) receive(m mcptt.Message) {
	switch m.Body.(type) {
	case *mcptt.Notice, *mcptt.Receipt, *mcptt.Invite, *mcptt.AffiliationStatus:
		if c, refused := r.channelFor(m); refused != nil {
			r.reply(m, refused)
		} else {
			c.receive(m)
		}
		return
	}
	switch why, response := r.asked.Take(m); {
	case why.channel == nil && response != nil:
		r.preferredAnswered(response)
	case why.member != nil && response != nil:
		why.channel.published(why.member, why.leaving, response)
	case response != nil:
		why.channel.answered(why.request, response.Status.OK(), response.Status.Transient(), response)
	case r.sessions[m.Session] != nil && r.sessions[m.Session].Owns(m):
		r.sessions[m.Session].receive(m)
	case leg.Within(m.Body):
		leg.Disown(r, m)
	default:
		r.reply(m, mcptt.Respond(mcptt.StatusNotImplemented))
	}
}

func (r *radios) channelFor(m mcptt.Message) (c *channel, _ *mcptt.Response) {
	config, state := &r.config, channelState{Group: m.Group}
	var err error
	switch {
	case !config.isRadio(m.User):
		return nil, refusal(mcptt.StatusNotFound, fmt.Sprintf("%v: %q", ErrUnmapped, m.User), mcptt.WarningUnknownUser)
	case m.Group != "":
		if state.Talkgroup, err = config.Mapping.Talkgroup(m.Group); err != nil {
			return nil, refusal(mcptt.StatusNotFound, err.Error())
		}
	case m.Partner == "" || config.isRadio(m.Partner):
		return nil, refusal(mcptt.StatusBadRequest, "the request names no group and no MCPTT user")
	default:
		// An unmapped caller gets through in an emergency only.
		if _, err = config.Mapping.Unit(m.Partner); err != nil && !brings(m.Body) {
			return nil, refusal(mcptt.StatusForbidden, err.Error())
		}
		state.Radio, state.Partner, state.Callee = config.identify(m.User).Unit, config.identify(m.Partner).Unit, m.Partner
	}
	if c, err = r.open(state); err != nil {
		return nil, refusal(mcptt.StatusOverloaded, err.Error())
	}
	if len(c.legs) == 0 {
		c.Callee = state.Callee
	}
	return c, nil
}

// brings reports whether a request has news of an emergency. An Invite that says "no
// emergency" has none.
func brings(request mcptt.Body) bool {
	invite, _ := request.(*mcptt.Invite)
	return mcptt.Urgent(request) && (invite == nil || invite.Alert == mcptt.True || invite.CallType() != mcptt.Normal)
}

// pursue fires the timers, and sends what is due.
func (r *radios) pursue() {
	refresh := deadline.Due(r.refreshAt, r.now)
	if r.watchServer(); refresh {
		r.refreshAt = deadline.After(r.now, r.config.Refresh)
		r.tryPreferred()
	}
	for _, c := range r.channels {
		c.pursue(refresh)
	}
}

// save returns the records that have changed, and drops the channels that are empty.
func (r *radios) save() (saves []role.Effect) {
	r.channels = slices.DeleteFunc(r.channels, func(c *channel) bool {
		if c.unsaved {
			saves, c.unsaved = append(saves, &role.Save{Record: c.record()}), false
		}
		if c.empty() {
			delete(r.byParty, c.Party)
		}
		return c.empty()
	})
	return saves
}

func (r *radios) deadline() time.Time {
	next := deadline.Earliest(r.refreshAt, r.servers.deadline(r.config.Failover))
	for _, c := range r.channels {
		next = deadline.Earliest(next, c.deadline())
	}
	return next
}
