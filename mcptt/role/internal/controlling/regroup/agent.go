package regroup

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Another vendor's server tells a whole server of a regroup in one message, which names no addressee
// (TS 24.379 16.2.3.1 step 4, 16.2.4.1 step 7). That comes to the function that has the regroup's
// name here, and it passes the news to each group or user as our own hub would.

// maxPassing is how many of another server's messages may wait for this one's groups.
const maxPassing = 2 * maxGroups

// Agent is idle but for the name of another server's regroup.
type Agent struct {
	*part.Context
	// joined are this server's constituents, which a removal does not name.
	joined []mcptt.GroupID
	// passing are the creations that wait for them, in the order of their coming.
	passing []passing
}

type agentRecord struct{ Joined []mcptt.GroupID }

type passing struct {
	mcptt.Message
	// fresh are the groups that it is the first to name.
	fresh   []mcptt.GroupID
	waiting []mcptt.TransactionID
	refusal *mcptt.Response
}

// NewAgent returns the agent that saved one of the records, if it did.
func NewAgent(step *part.Context, records []mcptt.Record) (a Agent, err error) {
	a.Context = step
	for _, saved := range records {
		if saved.Key == a.key() {
			var stored agentRecord
			stored, err = part.Read[agentRecord](saved)
			a.joined = stored.Joined
		}
	}
	return a, err
}

func (a *Agent) key() mcptt.Key { return a.Key() + "||constituents" }

// Snapshot returns the record, if there is one.
func (a *Agent) Snapshot() []mcptt.Record {
	if len(a.joined) == 0 {
		return nil
	}
	return []mcptt.Record{part.Record(a.key(), agentRecord{a.joined})}
}

// Empty reports that the agent is idle.
func (a *Agent) Empty() bool { return len(a.joined) == 0 && len(a.passing) == 0 }

func (a *Agent) setJoined(groups []mcptt.GroupID) {
	if slices.Equal(groups, a.joined) {
		return
	}
	if a.joined = groups; len(groups) == 0 {
		a.Save(mcptt.Record{Key: a.key()})
	} else {
		a.Save(a.Snapshot()[0])
	}
}

// ToGroups takes the hub's news for this server's groups (TS 24.379 16.2.4.1, 16.2.4.2).
func (a *Agent) ToGroups(m mcptt.Message, told mcptt.Regroup) {
	local := slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(told.Groups))), a.Remote)
	switch {
	case len(local)+len(a.joined) > 2*maxGroups || len(a.passing) >= maxPassing:
		a.Reply(m, part.Refusal(mcptt.StatusForbidden, "over the limit of groups in a regroup"))
	case told.Remove:
		a.remove(told, slices.Concat(a.joined, local))
		a.Acknowledge(m, mcptt.Respond(mcptt.StatusOK))
	case len(local) == 0:
		a.Reply(m, mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoSuchGroup))
	default:
		p := passing{Message: m, fresh: slices.DeleteFunc(slices.Clone(local), func(id mcptt.GroupID) bool { return slices.Contains(a.joined, id) })}
		a.setJoined(slices.Concat(a.joined, p.fresh))
		for _, id := range local {
			p.waiting = append(p.waiting, a.Request(a.to(mcptt.UserID(id), a.Group, told)))
		}
		a.passing = append(a.passing, p)
	}
}

func (a *Agent) to(addressee mcptt.UserID, through mcptt.GroupID, told mcptt.Regroup) mcptt.Message {
	return mcptt.Message{From: mcptt.Controlling, To: mcptt.Participating, User: addressee, Group: through, Body: &told}
}

func (a *Agent) remove(told mcptt.Regroup, groups []mcptt.GroupID) {
	told.Remove, told.Groups = true, slices.Compact(slices.Sorted(slices.Values(groups)))
	for _, id := range told.Groups {
		a.Request(a.to(mcptt.UserID(id), a.Group, told))
	}
	a.setJoined(slices.DeleteFunc(slices.Clone(a.joined), func(id mcptt.GroupID) bool { return slices.Contains(groups, id) }))
}

// Answered takes a response. If one group refuses, the others leave again, since the hub tells only
// the servers that have agreed (TS 24.379 16.2.3.1 step 7).
func (a *Agent) Answered(m mcptt.Message) {
	response := m.Body.(*mcptt.Response)
	at := slices.IndexFunc(a.passing, func(p passing) bool { return slices.Contains(p.waiting, m.Transaction) })
	if at < 0 || m.Peer != "" {
		return
	}
	p := a.passing[at]
	if p.waiting = part.Without(p.waiting, m.Transaction); !response.Status.OK() {
		p.refusal = response
	}
	if a.passing[at] = p; len(p.waiting) > 0 {
		return
	}
	if a.passing = slices.Delete(a.passing, at, at+1); p.refusal == nil {
		a.Acknowledge(p.Message, mcptt.Respond(mcptt.StatusOK))
		return
	}
	a.remove(*p.Body.(*mcptt.Regroup), p.fresh)
	a.Reply(p.Message, p.refusal)
}

// ToUsers takes news for this server's users (TS 24.379 16.2.2.4, 16.2.2.5, 16.3.2.4). through are the
// groups by which they take part, and for which the sender speaks.
func (a *Agent) ToUsers(m mcptt.Message, told mcptt.Regroup, through []mcptt.GroupID) {
	if len(told.Users) > maxUsers || len(through) > maxGroups {
		a.Reply(m, part.Refusal(mcptt.StatusForbidden, "over the limit of groups or users in a regroup"))
		return
	}
	a.Reply(m, mcptt.Respond(mcptt.StatusOK))
	for _, user := range told.Users {
		own := told
		own.Users = []mcptt.UserID{user}
		for _, id := range through {
			if a.Locate(part.Subject{User: user}) == "" && !slices.Contains(told.Groups, mcptt.GroupID(user)) {
				a.Request(a.to(user, id, own))
			}
		}
	}
}
