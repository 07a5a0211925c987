package control

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// The events about what is asked of a user's device. User is that user, By is who asks, and Order
// says what. They are in the feed of her own server.
const (
	// RemoteRequested says that another user has asked it from a device, and not by a command.
	RemoteRequested EventType = "remote-requested"
	// RemoteDone says how a [SelectGroup] or a [RemoteCall] has ended, whoever asked. It has Error
	// if the device has failed, or has reported nothing for two minutes.
	RemoteDone EventType = "remote-done"
)

// RecommendAffiliation is the command that asks a user to join and leave groups. She decides;
// [Affiliate] and [Deaffiliate] do not ask.
type RecommendAffiliation struct {
	User  mcptt.UserID    `json:"user"`
	Join  []mcptt.GroupID `json:"join,omitzero"`
	Leave []mcptt.GroupID `json:"leave,omitzero"`
}

// SelectGroup is the command that has a user's devices select a group, and affiliate to it if need
// be. It succeeds once they have been asked. The feed then has [RemoteDone].
type SelectGroup struct {
	User  mcptt.UserID  `json:"user"`
	Group mcptt.GroupID `json:"group"`
}

// RemoteCall is the command that has a user's device call a Group, or else the user Partner. It
// succeeds once the device has been asked. The feed then has [RemoteDone].
type RemoteCall struct {
	User    mcptt.UserID  `json:"user"`
	Group   mcptt.GroupID `json:"group,omitzero"`
	Partner mcptt.UserID  `json:"partner,omitzero"`
	// Quiet has the device tell her nothing until the call has started.
	Quiet bool `json:"quiet,omitzero"`
}

// Name implements [Command].
func (RecommendAffiliation) Name() string { return "recommend-affiliation" }

// Name implements [Command].
func (SelectGroup) Name() string { return "select-group" }

// Name implements [Command].
func (RemoteCall) Name() string { return "remote-call" }

// maxRecommended is how many groups one recommendation may name.
const maxRecommended = 256

func (c RecommendAffiliation) place() (Place, error) {
	groups := slices.Concat(c.Join, c.Leave)
	err := cmp.Or(need(c.User != "" && len(groups) > 0, "a user, and groups to join or leave"),
		need(len(groups) <= maxRecommended, "fewer groups"), checkIDs(string(c.User)))
	for _, id := range groups {
		err = cmp.Or(err, need(id != "", "groups that are not empty"), checkIDs(string(id)))
	}
	return Place{User: c.User}, err
}

func (c SelectGroup) place() (Place, error) { return Affiliate(c).place() }

func (c RemoteCall) place() (Place, error) {
	return Place{User: c.User}, cmp.Or(need(c.User != "", "a user"), checkParty(c.Group, c.User, c.Partner))
}

// lackedOverUser returns the element that an operator's profile lacks for a command that acts for
// another user, if any.
func lackedOverUser(c Claim) string {
	var needed right
	switch command := c.Order.Command.(type) {
	case Affiliate, Deaffiliate:
		needed = right{group.AllowAffiliateOthers, "allow-request-to-affiliate-other-users"}
	case RecommendAffiliation:
		needed = right{group.AllowRecommendAffiliation, "allow-recommend-to-affiliate-other-users"}
	case SelectGroup:
		if c.Profile.RefuseRemote(mcptt.RemoteSelection, command.User) != nil {
			return "RemoteGroupSelectionURIList"
		}
	case RemoteCall:
		if needed = (right{group.AllowRemoteGroupCall, "allow-request-remote-init-group-call"}); command.Group == "" {
			needed = right{group.AllowRemotePrivateCall, "allow-request-remote-init-private-call"}
		}
	}
	if c.Profile.Has(needed.rights) {
		return ""
	}
	return needed.element
}
