package remote

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// change is one of another user's affiliations, in mandatory mode (TS 24.379 9.2.1.2). A
// publication names all groups of one device, so the change first learns her status afresh, then
// publishes for each device, and ends when the status shows the result.
type change struct {
	command     mcptt.CommandID
	join, leave []mcptt.GroupID
	// until is zero while an earlier change of the same user is under way.
	until     time.Time
	published bool
	// unseen are the publications that no status has named yet.
	unseen     []mcptt.PublishID
	unanswered int
	refusal    error
}

// Change affiliates all of a user's devices to some groups, and de-affiliates them from others.
func (p *Part) Change(command mcptt.CommandID, user mcptt.UserID, join, leave []mcptt.GroupID) {
	if w := p.openWatch(command, user, p.Profile.RefuseAffiliateOthers()); w != nil {
		join = slices.DeleteFunc(slices.Clone(join), func(id mcptt.GroupID) bool { return slices.Contains(leave, id) })
		w.changes = append(w.changes, &change{command: command, join: join, leave: leave})
	}
}

func (p *Part) settleChanges(w *watch) {
	for len(w.changes) > 0 {
		c := w.changes[0]
		over, err := p.advance(w, c)
		if !over {
			return
		}
		w.changes = w.changes[1:]
		p.Done(c.command, err)
	}
}

func (p *Part) advance(w *watch, c *change) (over bool, _ error) {
	switch {
	case c.until.IsZero():
		c.until = p.Now.Add(sendWait)
		w.renew()
		return false, nil
	case p.Due(c.until):
		return true, mcptt.Respond(mcptt.StatusTimeout).Err()
	case !w.current:
		return false, nil
	case !c.published && len(w.affiliations) == 0:
		return true, part.Refusal(mcptt.StatusNotFound, "the user is not signed on").Err()
	case !c.published:
		p.publish(w, c)
	}
	if c.unanswered > 0 || c.refusal != nil {
		return c.unanswered == 0, c.refusal
	}
	waits, wrong := c.judge(w.affiliations)
	if waits || len(wrong) == 0 {
		return !waits, nil
	}
	return len(c.unseen) == 0, fmt.Errorf("%w: %s", affiliation.ErrClientNotAffiliated, wrong)
}

func devicesIn(status []mcptt.Affiliation) (devices []mcptt.ClientID) {
	for _, a := range status {
		if !slices.Contains(devices, a.Client) {
			devices = append(devices, a.Client)
		}
	}
	return devices
}

func groupsOf(status []mcptt.Affiliation, device mcptt.ClientID) (groups []mcptt.GroupID) {
	for _, a := range status {
		if a.Client == device && (a.State == mcptt.Affiliating || a.State == mcptt.Affiliated) {
			groups = append(groups, a.Group)
		}
	}
	return groups
}

func (p *Part) publish(w *watch, c *change) {
	c.published = true
	for _, device := range devicesIn(w.affiliations) {
		had := groupsOf(w.affiliations, device)
		groups := slices.DeleteFunc(slices.Clone(had), func(id mcptt.GroupID) bool { return slices.Contains(c.leave, id) })
		for _, id := range c.join {
			if !slices.Contains(groups, id) {
				groups = append(groups, id)
			}
		}
		if !slices.Equal(had, groups) {
			request := &mcptt.Affiliate{Client: device, Groups: groups, ID: mcptt.PublishID(p.NewID())}
			c.unseen, c.unanswered = append(c.unseen, request.ID), c.unanswered+1
			p.watches.published.Ask(p.Context, p.Message(mcptt.Party{Partner: w.user}, "", request), c)
		}
	}
}

// judge returns whether a group has yet to answer, and the groups that are not as was asked.
func (c *change) judge(status []mcptt.Affiliation) (waits bool, wrong []mcptt.GroupID) {
	for _, id := range slices.Concat(c.join, c.leave) {
		joins := slices.Contains(c.join, id)
		if slices.ContainsFunc(devicesIn(status), func(device mcptt.ClientID) bool { return slices.Contains(groupsOf(status, device), id) != joins }) {
			wrong = append(wrong, id)
		}
	}
	return slices.ContainsFunc(status, func(a mcptt.Affiliation) bool {
		return a.State == mcptt.Affiliating && slices.Contains(c.join, a.Group)
	}), wrong
}
