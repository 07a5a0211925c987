package sim

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// Ad hoc group calls. A group's name begins with "adhoc~".
//
//	adhoc on|off [max=N] [hang=DURATION] [tng3=DURATION]   "on" gives every user all the rights too
//	type USER TYPE                 sets a participant type
//	finder works|down|DURATION
//	participants OPERATOR GROUP [add=A,B] [remove=A,B]
//	CLIENT: define GROUP [users=A,B] [type=TYPE] [alias=NAME] [within=METRES] [criterion=TEXT]
//	CLIENT: change GROUP [add=A,B] [remove=A,B]
//	CLIENT: rejoin GROUP           names the call that the server has, or else one that it has not
func init() {
	features["adhoc"] = feature{
		commands: map[string]command{"adhoc": (*Script).supportAdHoc, "type": (*Script).setType, "finder": (*Script).setFinder, "participants": (*Script).orderChange},
		buttons: map[string]button{
			"define": func(s *Script, _ *Client, id mcptt.CommandID, o options) role.Input {
				return role.ClientAdHoc{Command: id, Group: s.party(o[0]).Group, Participants: o.participants()}
			},
			"change": func(s *Script, _ *Client, id mcptt.CommandID, o options) role.Input {
				return role.ClientChangeParticipants{Command: id, Party: s.party(o[0]), Add: idsIn[mcptt.UserID](o.value("add")), Remove: idsIn[mcptt.UserID](o.value("remove"))}
			},
			"rejoin": func(s *Script, _ *Client, id mcptt.CommandID, o options) role.Input {
				call := role.ClientCall{Command: id, Party: s.party(o[0]), Rejoin: "ended"}
				if running := s.adHocStatus(call.Party.Group).Call; running != "" {
					call.Rejoin = running
				}
				return call
			},
		},
		rights: map[string]group.Rights{
			"adhoc": group.AllowAdHocCall, "adhoc-participation": group.AllowAdHocParticipation, "adhoc-emergency": group.AllowAdHocEmergency,
			"adhoc-peril": group.AllowAdHocImminentPeril, "adhoc-change": group.AllowAdHocChange, "adhoc-info": group.AllowAdHocParticipantsInfo,
		},
		message: func(w words, m mcptt.Message) words {
			switch body := m.Body.(type) {
			case *mcptt.Invite:
				return w.set("users", joined(body.Participants.Users)).set("criteria", joined(body.Participants.Criteria))
			case *mcptt.Update:
				return w.set("add", joined(body.Add)).set("remove", joined(body.Remove))
			case *mcptt.Response:
				return w.set("group", Short(body.AdHocGroup))
			}
			return w
		},
		chaos: newAdHocMischief,
	}
}

func joined[T ~string](ids []T) string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = Short(id)
	}
	return strings.Join(names, ",")
}

func (o options) participants() mcptt.Participants {
	who := mcptt.Participants{Users: idsIn[mcptt.UserID](o.value("users"))}
	for _, option := range o {
		switch key, value, _ := strings.Cut(option, "="); key {
		case "type":
			who.Criteria = append(who.Criteria, mcptt.OfParticipantType(value))
		case "alias":
			who.Criteria = append(who.Criteria, mcptt.HoldingAlias(ID[mcptt.AliasID](value)))
		case "within":
			who.Criteria = append(who.Criteria, mcptt.Criterion("distance="+value))
		case "criterion":
			who.Criteria = append(who.Criteria, mcptt.Criterion(value))
		}
	}
	return who
}

func (s *Script) supportAdHoc(o options) error {
	defer s.reload()
	old, _ := s.Site.Service(context.Background())
	service := *old
	service.AdHoc = group.AdHocCalls{Supported: o.has("on")}
	read(o, "max", &service.AdHoc.MaxParticipants, strconv.Atoi)
	read(o, "hang", &service.AdHoc.HangTime, time.ParseDuration)
	read(o, "tng3", &service.AdHoc.MaxDuration, time.ParseDuration)
	for _, user := range s.Site.Users() {
		if err := s.changeProfile(user, func(p *group.Profile) {
			p.Rights |= group.AllowAdHocCall | group.AllowAdHocParticipation | group.AllowAdHocEmergency | group.AllowAdHocImminentPeril | group.AllowAdHocChange
		}); err != nil {
			return err
		}
	}
	return s.Site.Put(&service)
}

func (s *Script) changeProfile(user mcptt.UserID, change func(*group.Profile)) error {
	old, err := s.Site.Profile(context.Background(), user)
	if err != nil {
		return err
	}
	profile := *old
	change(&profile)
	return s.Site.Put(&profile)
}

func (s *Script) setType(o options) error {
	defer s.reload()
	return s.changeProfile(ID[mcptt.UserID](o[0]), func(p *group.Profile) { p.ParticipantType = o[1] })
}

func (s *Script) setFinder(o options) error {
	delay, _ := time.ParseDuration(o[0])
	for _, server := range s.Servers {
		server.FinderDown, server.FinderDelay = o.has("down"), delay
	}
	return nil
}

func (s *Script) orderChange(o options) error {
	change := control.ChangeParticipants{Group: s.party(o[1]).Group, Add: idsIn[mcptt.UserID](o.value("add")), Remove: idsIn[mcptt.UserID](o.value("remove"))}
	server := s.serverOf(string(change.Group))
	server.give(core.Order{Order: control.Order{By: ID[mcptt.UserID](o[0]), Command: change}}, func(err error) {
		s.World.Logf("%s: order %v", server.Address, errOr(err, "obeyed"))
	})
	return nil
}

func errOr(err error, otherwise string) string {
	if err != nil {
		return "failed " + err.Error()
	}
	return otherwise
}

func (s *Script) adHocStatus(id mcptt.GroupID) role.GroupStatus {
	return s.serverOf(string(id)).Status(role.Subject{Group: id})
}

// find searches this server's users, and in a cluster those of the other node.
func (s *Server) find(p *Process, search *role.FindParticipants) {
	s.After(s.FinderDelay+s.World.delay(), func() {
		found, candidates := role.ParticipantsFound{Search: search, Failed: s.FinderDown}, role.NewCandidates(search.ParticipantSearch)
		for _, address := range []mcptt.Address{"server", "standby", "partner"} {
			node := s.World.servers[address]
			if node == nil || s.FinderDown || (address == "partner") != (s.Address == "partner") {
				continue
			}
			for _, cell := range node.table.Cells() {
				if match, met := cell.Match(s.World.Now, candidates); met {
					found.Matches = append(found.Matches, match)
				}
			}
		}
		p.Step(found)
	})
}
