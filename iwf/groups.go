package iwf

import (
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/iwf/internal/hosted"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// groups is the function's controlling role: the groups that the LMR system defines.
type groups struct {
	*outlet
	byID       map[mcptt.GroupID]*hosted.Group
	talkgroups []Talkgroup
	profiles   map[mcptt.UserID]*group.Profile
}

func newGroups(out *outlet, records []mcptt.Record) (*groups, error) {
	gs, config := &groups{outlet: out, byID: map[mcptt.GroupID]*hosted.Group{}, profiles: map[mcptt.UserID]*group.Profile{}}, &out.config
	for _, profile := range config.Profiles {
		if profile == nil || gs.profiles[profile.User] != nil {
			return nil, fmt.Errorf("%w: a profile is nil or given twice", ErrBadConfig)
		}
		gs.profiles[profile.User] = profile
	}
	for i, document := range config.Groups {
		if document == nil || gs.byID[document.ID] != nil {
			return nil, fmt.Errorf("%w: a group is nil or given twice", ErrBadConfig)
		}
		talkgroup, err := config.Mapping.Talkgroup(document.ID)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrBadConfig, err)
		}
		gs.talkgroups = append(gs.talkgroups, talkgroup)
		if gs.byID[document.ID], err = hosted.New(role.ServerConfig{
			Host:    &role.Host{Epoch: config.Epoch, Router: gs},
			Subject: role.Subject{Group: document.ID}, Serial: uint64(i + 1), State: recordsOfGroup(records, document.ID),
		}, role.Documents{Rules: config.rulesOf(document), Service: config.Service}); err != nil {
			return nil, err
		}
	}
	return gs, nil
}

// rulesOf has all the radios as one member, without whom no call starts.
func (c *Config) rulesOf(document *group.Group) *group.Rules {
	rules := document.Rules(c.Service)
	rules.Members = group.Members(group.Member{Rights: group.AllMemberRights, Required: true}, c.Identity)
	for user, member := range document.Members {
		if !c.isRadio(user) {
			rules.Members[user] = member
		}
	}
	return rules
}

// Locate, Trusts and Gateway make a router: radios and hosted groups are here, and all else at the server.
func (gs *groups) Locate(subject role.Subject) mcptt.Address {
	switch {
	case gs.byID[subject.Group] != nil || subject == role.Subject{}:
		return ""
	case subject.User != "" && gs.config.isRadio(subject.User):
		return radioSide
	}
	return gs.servers.inUse()
}

func (gs *groups) Trusts(peer mcptt.Address, of role.Subject) bool {
	at := gs.Locate(of)
	return peer == at || gs.servers.knows(at) && gs.servers.knows(peer)
}

func (gs *groups) Gateway(user mcptt.UserID) mcptt.UserID {
	if gs.config.isRadio(user) {
		return gs.config.Identity
	}
	return ""
}

func (gs *groups) fromServer(to mcptt.GroupID, m mcptt.Message) {
	sender, _ := role.DocumentsOf(m)
	gs.byID[to].Post(role.Received{Message: m, Sender: gs.profiles[sender]})
}

// run steps the groups with what waits, and reports whether they had anything to say.
func (gs *groups) run(radios *radios) (spoke bool) {
	for _, m := range gs.inward { // Every right is granted, since the LMR system has made its own checks.
		gs.byID[m.Group].Post(role.Received{Message: m, Rights: group.AllRights})
	}
	gs.inward = nil
	for i, document := range gs.config.Groups {
		for _, effect := range gs.byID[document.ID].Run(gs.now) {
			if send, ok := effect.(*role.Send); ok && send.Message.Peer == radioSide {
				radios.receive(send.Message)
			} else {
				gs.apply(radios.byParty[Party{Talkgroup: gs.talkgroups[i]}], effect)
			}
			spoke = true
		}
	}
	return spoke
}

func (gs *groups) apply(c *channel, effect role.Effect) {
	switch effect := effect.(type) {
	case *role.Save:
		gs.emit(&role.Save{Record: prefixed(effect.Record)})
	case *role.OpenMedia:
		gs.ports.Open(c.hosted)
	case *role.CloseMedia:
		gs.emit(gs.ports.Close(effect.Media))
	case *hosted.Referral:
		if c.air.busy && effect.Rank == mcptt.Normal {
			c.hosted.Decide(gs.now, effect.User, false)
			return
		}
		gs.emit(&FloorRequested{event: c.about(0), By: gs.config.identify(effect.User), Rank: gs.config.shown(effect.Rank)})
	default:
		gs.emit(effect)
	}
}

func (gs *groups) deadline() (next time.Time) {
	for _, g := range gs.byID {
		next = deadline.Earliest(next, g.Deadline())
	}
	return next
}
