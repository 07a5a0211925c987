package sim

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const remoteRights = group.AllowWatchAffiliations | group.AllowAffiliateOthers | group.AllowRecommendAffiliation |
	group.AllowRemoteGroupCall | group.AllowRemotePrivateCall

func init() {
	features["remote"] = feature{
		commands: map[string]command{"empower": empower},
		buttons: map[string]button{
			"remote":       remoteButton,
			"select-group": func(*Script, *Client, mcptt.CommandID, options) role.Input { return role.ClientSelectGroup{} },
			"accept-groups": func(_ *Script, _ *Client, command mcptt.CommandID, o options) role.Input {
				return role.ClientAcceptRecommendation{Command: command, Join: o.groups("join"), Leave: o.groups("leave")}
			},
		},
		rights:  map[string]group.Rights{"remote": remoteRights, "watch-affiliations": group.AllowWatchAffiliations},
		message: describeRemoteMessage,
		event:   describeRemoteEvent,
		chaos:   remoteChaos,
	}
}

func (o options) groups(key string) []mcptt.GroupID { return idsIn[mcptt.GroupID](o.value(key)) }

// empower is "empower USER over=NAME,...": she gets all rights over others, and may change the
// selected group of those named.
func empower(s *Script, o options) error {
	old, err := s.Site.Profile(context.Background(), ID[mcptt.UserID](o[0]))
	if err != nil {
		return err
	}
	profile := *old
	profile.Rights, profile.RemoteSelectionUsers = old.Rights|remoteRights, idsIn[mcptt.UserID](o.value("over"))
	defer s.reload()
	return s.Site.Put(&profile)
}

// remoteButton is "remote VERB USER [PARTY] [OPTION...]".
func remoteButton(s *Script, _ *Client, command mcptt.CommandID, o options) role.Input {
	in := role.ClientRemote{Command: command, User: ID[mcptt.UserID](o[1])}
	switch o[0] {
	case "watch", "unwatch":
		return role.ClientWatchAffiliations{Command: command, User: in.User, Stop: o[0] == "unwatch"}
	case "affiliate":
		return role.ClientAffiliateUser{Command: command, User: in.User, Join: o.groups("join"), Leave: o.groups("leave")}
	case "recommend":
		in.Request = mcptt.RemoteRequest{Action: mcptt.RemoteAffiliation, Join: o.groups("join"), Leave: o.groups("leave")}
	case "select":
		in.Group, in.Request.Action = s.party(o[2]).Group, mcptt.RemoteSelection
	case "call":
		party := s.party(o[2])
		in.Group, in.Request = party.Group, mcptt.RemoteRequest{Action: mcptt.RemoteGroupCall, Callee: party.Partner, Quiet: o.has("quiet")}
		if party.Private() {
			in.Request.Action, in.Request.AnswerMode = mcptt.RemotePrivateCall, callCommand(0, party, o).AnswerMode
		}
	default:
		panic("sim: no such remote request: " + o[0])
	}
	return in
}

func describeRemoteMessage(w words, m mcptt.Message) words {
	switch body := m.Body.(type) {
	case *mcptt.RemoteRequest:
		w = w.set("request", body.Action.String()).set("callee", Short(body.Callee))
		return w.when(body.AffiliationRequired, "affiliation-required").when(body.Quiet, "quiet")
	case *mcptt.RemoteOutcome:
		return w.set("outcome", body.Action.String()).when(body.Success, "success").when(!body.Success, "fail")
	case *mcptt.Invite:
		return w.when(body.Remote, "remote")
	}
	return w
}

func describeRemoteEvent(w words, effect role.Effect) words {
	switch e := effect.(type) {
	case *role.ClientAffiliationRecommended:
		return w.add("recommended").set("by", Short(e.By)).set("join", list(e.Join, Short)).set("leave", list(e.Leave, Short))
	case *role.ClientGroupSelected:
		return w.when(e.Err == nil, "selected").when(e.Err != nil, "unselected").add(Short(e.Group)).set("by", Short(e.By))
	case *role.ClientRemoteCallRequested:
		return w.add("asked", "to", "call", Short(e.Party.String())).set("by", Short(e.By)).when(e.Err != nil, "refused")
	case *role.ClientUserAffiliations:
		return w.add("sees", Short(e.User), describeError(e.Err)).set("in", affiliatedIn(e.Affiliations))
	}
	return w
}

func affiliatedIn(all []mcptt.Affiliation) string {
	all = slices.DeleteFunc(slices.Clone(all), func(a mcptt.Affiliation) bool { return a.State != mcptt.Affiliated })
	return list(all, func(a mcptt.Affiliation) string { return Short(a.Group) })
}

// remoteRun is the feature's part in a run. Dispatch and pat have the rights, and carol has none.
type remoteRun struct {
	*Chaos
	// seen is what dispatch's device, in the run that watcher names, was last told of each user.
	watcher *role.Client
	seen    map[mcptt.UserID]string
}

func remoteChaos(c *Chaos) mischief {
	c.do("empower dispatch over=alice,bob,pat@partner")
	c.do("empower pat@partner over=alice,bob")
	r := &remoteRun{Chaos: c}
	return mischief{step: r.step, told: r.told, healed: r.healed}
}

func (r *remoteRun) step() string {
	target, group := r.pick("alice", "alice", "bob", "pat@partner"), r.pick("fire", "fire", "command", "mutual@partner")
	change := r.pick("join=", "leave=") + group
	switch r.World.Random.IntN(6) {
	case 0:
		return r.pick(r.devices...) + ": " + r.pick("select-group", "select-group", "accept-groups "+change)
	case 1:
		return "order dispatch " + r.pick("select-group", "remote-call") + " " + group + " " + target
	}
	return r.pick("dispatch", "dispatch", "pat", "carol") + ": remote " + r.pick(
		"affiliate "+target+" "+change, "affiliate "+target+" "+change, "recommend "+target+" "+change, "watch "+target,
		"select "+target+" "+group, "call "+target+" "+r.pick(group, group, "dispatch", "bob")+" "+r.pick("", "quiet"),
	)
}

// told: nothing is done for a user without the right, and nobody is turned from her own emergency.
func (r *remoteRun) told(c *Client, event role.ClientEvent) {
	var by mcptt.UserID
	var turned mcptt.Party
	switch e := event.(type) {
	case *role.ClientAffiliationRecommended:
		by = e.By
	case *role.ClientGroupSelected:
		if by = e.By; e.Err == nil {
			turned.Group = e.Group
		}
	case *role.ClientRemoteCallRequested:
		if by = e.By; e.Err == nil {
			turned = e.Party
		}
	case *role.ClientUserAffiliations:
		if e.Err == nil {
			by = c.Config.User
		}
		if c == r.Clients["dispatch"] {
			if r.watcher != c.Machine {
				r.watcher, r.seen = c.Machine, map[mcptt.UserID]string{}
			}
			if r.seen[e.User] = affiliatedIn(e.Affiliations); e.Err != nil {
				delete(r.seen, e.User)
			}
		}
	}
	if Short(by) == "carol" {
		r.fail("%s is told %q, though carol has no right over others", c.Address, event)
	}
	if status := c.Machine.Status(turned); turned != (mcptt.Party{}) && c.Machine.Priority() == mcptt.Emergency &&
		status.MEA == emergency.MEA1NoAlert && status.MEGC == emergency.ClientCallCapable {
		r.fail("%s is turned from her emergency: %v", c.Address, event)
	}
}

// healed: a watcher knows the groups that the devices know.
func (r *remoteRun) healed() error {
	if r.watcher != r.Clients["dispatch"].Machine {
		return nil
	}
	for _, user := range slices.Sorted(maps.Keys(r.seen)) {
		var groups []mcptt.GroupID
		for _, c := range r.Clients {
			if c.Config.User == user {
				groups = append(groups, c.Machine.Groups()...)
			}
		}
		has, seen := strings.Split(list(groups, Short), ","), strings.Split(r.seen[user], ",")
		if !slices.Equal(slices.Compact(has), slices.Compact(seen)) {
			return fmt.Errorf("dispatch sees %s in %s, and she is in %s", Short(user), r.seen[user], list(groups, Short))
		}
	}
	return nil
}
