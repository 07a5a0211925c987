package role

import (
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/remote"
)

// Errors of what one user asks of another.
var (
	ErrClientRemoteFailed = remote.ErrFailed
	ErrClientInEmergency  = remote.ErrInEmergency
)

// ClientRemote asks another user's device to do something. It is done when the outcome has come,
// or for [mcptt.RemoteAffiliation] when a device has the request.
type ClientRemote struct {
	input
	Command mcptt.CommandID
	User    mcptt.UserID
	// Group belongs to an action that [mcptt.RemoteAction.NamesGroup].
	Group   mcptt.GroupID
	Request mcptt.RemoteRequest
}

// ClientAffiliateUser changes the groups of all of another user's devices, in mandatory mode
// (TS 24.379 9.2.1.2).
type ClientAffiliateUser struct {
	input
	Command     mcptt.CommandID
	User        mcptt.UserID
	Join, Leave []mcptt.GroupID
}

// ClientAcceptRecommendation is [ClientAffiliate] for what another user has recommended. The user
// stays in a group in which her own alert or emergency stands.
type ClientAcceptRecommendation ClientAffiliate

// ClientWatchAffiliations follows another user's affiliations, or with Stop no longer does
// (TS 24.379 9.2.1.3).
type ClientWatchAffiliations struct {
	input
	Command mcptt.CommandID
	User    mcptt.UserID
	Stop    bool
}

// ClientSelectGroup says that the user has selected a group, which wins over a remote change that
// is under way. Until the first one, the client refuses such a change.
type ClientSelectGroup struct{ input }

// ClientAffiliationRecommended reports that another user asks this one to join and leave groups.
type ClientAffiliationRecommended struct {
	clientEvent
	By          mcptt.UserID
	Join, Leave []mcptt.GroupID
}

// ClientGroupSelected reports that another user has changed the selected group, or with Err has
// tried in vain.
type ClientGroupSelected struct {
	clientEvent
	Group mcptt.GroupID
	By    mcptt.UserID
	Err   error
}

// ClientRemoteCallRequested reports that another user has the device call a party, or with Err has tried
// in vain.
type ClientRemoteCallRequested struct {
	clientEvent
	mcptt.Party
	By  mcptt.UserID
	Err error
}

// ClientUserAffiliations reports all affiliations of a user who is watched, or with Err that the
// watch has ended.
type ClientUserAffiliations struct {
	clientEvent
	User         mcptt.UserID
	Affiliations []mcptt.Affiliation
	Err          error
}

func (e ClientAffiliationRecommended) String() string {
	var asked []string
	for _, id := range e.Join {
		asked = append(asked, "join "+string(id))
	}
	for _, id := range e.Leave {
		asked = append(asked, "leave "+string(id))
	}
	return fmt.Sprintf("asked%s to %s", clientBy(e.By), strings.Join(asked, ", "))
}

func (e ClientGroupSelected) String() string {
	if e.Err != nil {
		return fmt.Sprintf("%s not selected%s%s", e.Group, clientBy(e.By), clientBecause(e.Err))
	}
	return fmt.Sprintf("%s selected%s", e.Group, clientBy(e.By))
}

func (e ClientRemoteCallRequested) String() string {
	return fmt.Sprintf("call to %v requested%s%s", e.Party, clientBy(e.By), clientBecause(e.Err))
}

func (e ClientUserAffiliations) String() string {
	if e.Err != nil {
		return fmt.Sprintf("groups of %s no longer watched%s", e.User, clientBecause(e.Err))
	}
	groups := make([]string, len(e.Affiliations))
	for i, a := range e.Affiliations {
		groups[i] = fmt.Sprint(a.Group, " ", a.State)
	}
	return fmt.Sprintf("groups of %s: [%s]", e.User, strings.Join(groups, ", "))
}

func (c *Client) remoteCommand(in Input) {
	switch in := in.(type) {
	case ClientRemote:
		c.remote.Ask(in.Command, in.User, in.Group, in.Request)
	case ClientAffiliateUser:
		c.remote.Change(in.Command, in.User, in.Join, in.Leave)
	case ClientAcceptRecommendation:
		c.remote.Accept(in.Command, in.Join, in.Leave)
	case ClientSelectGroup:
		c.remote.Select()
	case ClientWatchAffiliations:
		if !in.Stop {
			c.remote.Watch(in.Command, in.User)
			return
		}
		c.remote.Unwatch(in.User)
		c.out.Done(in.Command, nil)
	}
}

func (o *clientOutbox) TellRecommended(by mcptt.UserID, join, leave []mcptt.GroupID) {
	o.emit(&ClientAffiliationRecommended{By: by, Join: join, Leave: leave})
}

func (o *clientOutbox) TellSelected(by mcptt.UserID, id mcptt.GroupID, failure error) {
	o.emit(&ClientGroupSelected{Group: id, By: by, Err: failure})
}

func (o *clientOutbox) TellRemoteCall(by mcptt.UserID, party mcptt.Party, refusal error) {
	o.emit(&ClientRemoteCallRequested{Party: party, By: by, Err: refusal})
}

func (o *clientOutbox) TellWatched(user mcptt.UserID, affiliations []mcptt.Affiliation, ended error) {
	o.emit(&ClientUserAffiliations{User: user, Affiliations: affiliations, Err: ended})
}
