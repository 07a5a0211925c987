package mobile

import (
	"context"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// The kinds of event about what another user, By, asks of this device.
const (
	// EventGroupSelected: Group is now the selected one, and the app must turn its buttons to it. It
	// comes only once the app has called [Client.SelectGroup].
	EventGroupSelected = "group-selected"
	// EventGroupsRecommended: the user is asked to Join and Leave groups. Give those that she accepts
	// to [Client.AcceptRecommendation].
	EventGroupsRecommended = "groups-recommended"
	// EventCallRequested: the device makes the call by itself.
	EventCallRequested = "call-requested"
	// EventRemoteFailed: the device has not selected Group, or made the call, for Reason.
	EventRemoteFailed = "remote-failed"
)

// AcceptRecommendation joins and leaves groups, each list with spaces between its IDs. The user
// stays in a group in which her own alert or emergency stands.
func (c *Client) AcceptRecommendation(join, leave string) error {
	return submit(func(ctx context.Context) error {
		return c.client.AcceptRecommendation(ctx, groupsIn(join), groupsIn(leave))
	})
}

func groupsIn(list string) (groups []mcptt.GroupID) {
	for id := range strings.FieldsSeq(list) {
		groups = append(groups, mcptt.GroupID(id))
	}
	return groups
}

func listOf(groups []mcptt.GroupID) string {
	ids := make([]string, len(groups))
	for i, id := range groups {
		ids[i] = string(id)
	}
	return strings.Join(ids, " ")
}

func (e *Event) readRemote(happened client.Event) {
	var failure error
	switch h := happened.(type) {
	case *client.GroupSelected:
		e.is(EventGroupSelected).about(client.Group(h.Group)).By, failure = string(h.By), h.Err
	case *client.RemoteCallRequested:
		e.is(EventCallRequested).about(h.Party).By, failure = string(h.By), h.Err
	case *client.AffiliationRecommended:
		e.Kind, e.By, e.Join, e.Leave = EventGroupsRecommended, string(h.By), listOf(h.Join), listOf(h.Leave)
	}
	if failure != nil {
		e.is(EventRemoteFailed).failed(failure)
	}
}
