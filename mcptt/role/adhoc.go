package role

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/adhoc"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	served "github.com/mcptt-go/sdk/mcptt/role/internal/participating/adhoc"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// FindParticipants asks who meets the criteria of an ad hoc group call. Answer it with
// [ParticipantsFound]. A [Candidates] judges the criteria that this SDK knows.
type FindParticipants struct {
	effect
	mcptt.ParticipantSearch
	// Until is when the role stops waiting for the answer.
	Until time.Time
	id    adhoc.SearchID
}

// ParticipantsFound answers [FindParticipants], at once or in parts.
type ParticipantsFound struct {
	input
	Search  *FindParticipants
	Matches []mcptt.ParticipantMatch
	// More says that another part follows. Failed, in the last, says that some may be missing.
	More, Failed bool
}

// Candidates judges users by the criteria [mcptt.OfParticipantType], [mcptt.HoldingAlias] and
// [mcptt.WithinMetres]. Of several criteria of one kind a user must meet one, and she must meet
// every kind. A criterion that cannot be judged is met by nobody, except in a priority call, which
// passes over it.
type Candidates struct {
	criteria served.Criteria
	usable   bool
}

// NewCandidates reads the criteria of a search.
func NewCandidates(search mcptt.ParticipantSearch) Candidates {
	criteria, usable := served.ReadCriteria(search)
	return Candidates{criteria, usable}
}

// Match reports whether a participating function's user is signed on, may be called, and meets the criteria.
func (c Candidates) Match(now time.Time, p *Participating) (mcptt.ParticipantMatch, bool) {
	step := &p.out.step
	if !c.usable || !slices.ContainsFunc(p.devices.Devices(), func(d *signon.Device) bool { return d.Registered(now) }) {
		return mcptt.ParticipantMatch{}, false
	}
	metres, met := c.criteria.MetBy(step.Profile, p.Status(now).Aliases, p.post.LastKnown(now))
	return mcptt.ParticipantMatch{User: step.User, Metres: metres}, met
}

// adHocOwner is a [Controlling] as an [adhoc.Owner], whose methods it must not export.
type adHocOwner Controlling

func (c *adHocOwner) RulesChanged() { (*Controlling)(c).setOwnRules(c.own) }

func (c *adHocOwner) Search(id adhoc.SearchID, search mcptt.ParticipantSearch) {
	c.out.emit(&FindParticipants{ParticipantSearch: search, Until: c.out.step.Now.Add(adhoc.SearchWait), id: id})
}

func (c *Controlling) participantsFound(in ParticipantsFound) {
	if in.Search != nil {
		c.adHoc.Found(in.Search.id, in.Matches, !in.More, in.Failed)
	}
}

// toAdHocGroup takes what an ad hoc group answers in its own way, and reports whether m is that.
func (c *Controlling) toAdHocGroup(in Received) bool {
	m := in.Message
	if !m.Group.IsAdHoc() || c.own != nil {
		return false
	}
	sender := news.Sender{Profile: in.Sender, Gateway: in.Gateway, Rights: in.Rights, Unavailable: in.SenderUnavailable}
	switch body := m.Body.(type) {
	case *mcptt.Invite:
		c.adHoc.Invited(m, sender)
		return true
	case *mcptt.Abandon, *mcptt.Bye:
		return c.adHoc.Abandoned(m)
	case *mcptt.Update:
		if len(body.Add)+len(body.Remove) > 0 {
			c.adHoc.Updated(c.judge(in, emergency.InUpdate), sender)
			return true
		}
	case *mcptt.GroupAffiliation:
		c.adHoc.Affiliate(m, body)
		return true
	case *mcptt.LocationReport:
		c.adHoc.Moved(m.User, body.Location)
	}
	return false
}

func (c *Controlling) changeParticipants(command control.ChangeParticipants) error {
	switch refusal := c.adHoc.RefuseChange(command.Add, command.Remove); {
	case refusal == nil:
		c.adHoc.Change(command.Add, command.Remove)
		return nil
	case refusal.Status == mcptt.StatusNotFound:
		return fmt.Errorf("%w: %s", control.ErrNotFound, refusal.Reason)
	default:
		return fmt.Errorf("%w: %w", control.ErrRefused, refusal.Err())
	}
}

// vetAdHoc returns a device's request as it goes on, unless it has refused it.
func (p *Participating) vetAdHoc(m mcptt.Message) (_ mcptt.Message, refused bool) {
	if _, invites := m.Body.(*mcptt.Invite); !invites || !served.Is(m) {
		return m, false
	}
	onward, refusal := p.adHoc.Originate(m, p.post.LastKnown(p.out.step.Now))
	if refusal != nil {
		p.out.step.Reply(m, refusal)
	}
	return onward, refusal != nil
}
