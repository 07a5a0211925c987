package role

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
)

// ClientAdHoc defines an ad hoc group, and sends nothing. A [ClientCall] to Group then starts its call
// (TS 24.379 17.2.2).
type ClientAdHoc struct {
	input
	Command mcptt.CommandID
	// Group comes from [mcptt.AdHocGroupID].
	Group        mcptt.GroupID
	Participants mcptt.Participants
}

// ClientChangeParticipants adds users to the ad hoc group call with a party, and removes others
// (TS 24.379 17.2.6).
type ClientChangeParticipants struct {
	input
	Command     mcptt.CommandID
	Party       mcptt.Party
	Add, Remove []mcptt.UserID
}

// ClientAdHocGroup is an ad hoc group in a [ClientState].
type ClientAdHocGroup struct {
	ID mcptt.GroupID
	// Participants are whom the user has asked for if the group is her Own, and else its caller.
	Participants mcptt.Participants
	Own          bool `json:",omitzero"`
	// Given is the server's identity for the group, if it has not taken ID.
	Given mcptt.GroupID `json:",omitzero"`
}

func (g ClientAdHocGroup) equal(other ClientAdHocGroup) bool {
	return g.ID == other.ID && g.Given == other.Given && slices.Equal(g.Participants.Users, other.Participants.Users)
}

func (c *Client) defineAdHoc(in ClientAdHoc) error {
	who := in.Participants
	switch {
	case !in.Group.IsAdHoc():
		return fmt.Errorf("%w: %q is not from mcptt.AdHocGroupID", client.ErrNoParty, in.Group)
	case (len(who.Users) == 0) == (len(who.Criteria) == 0):
		return fmt.Errorf("%w: an ad hoc group is made of users, or else by criteria", client.ErrNoParty)
	case slices.ContainsFunc(who.Criteria, func(c mcptt.Criterion) bool {
		return strings.TrimSpace(string(c)) == "" || strings.Contains(string(c), ",")
	}):
		return fmt.Errorf("%w: a criterion is empty, or holds a comma", client.ErrNoParty)
	}
	c.ctx.AdHoc.Keep(&client.AdHocGroup{ID: in.Group, Own: true, Participants: mcptt.Participants{Users: slices.Clone(who.Users), Criteria: slices.Clone(who.Criteria)}})
	return nil
}

// withAdHoc adds the ad hoc groups that a restarted client needs to raise its emergencies again.
func (c *Client) withAdHoc(state ClientState) ClientState {
	for _, own := range state.Emergency.Parties {
		if g := c.ctx.AdHoc.Find(own.Group); g != nil {
			state.AdHoc = append(state.AdHoc, ClientAdHocGroup{ID: g.ID, Participants: g.Participants, Own: g.Own, Given: g.Given})
		}
	}
	return state
}

func (c *Client) restoreAdHoc(groups []ClientAdHocGroup) {
	for _, g := range groups {
		c.ctx.AdHoc.Keep(&client.AdHocGroup{ID: g.ID, Participants: g.Participants, Own: g.Own, Given: g.Given})
	}
}
