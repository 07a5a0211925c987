package sim

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// Functional aliases add these to a transcript:
//
//	alias NAME users=A,B [max=N] [takeover]   puts it in the service configuration
//	holders NAME                              shows who holds it, and their incidents
//	deactivate OPERATOR NAME USER
//	CLIENT: activate NAME [takeover], deactivate NAME
//	CLIENT: claim NAME GROUP                  an alert under an alias, past the client's machine
func init() {
	features["alias"] = feature{
		commands: map[string]command{"alias": (*Script).defineAlias, "holders": (*Script).showHolders, "deactivate": (*Script).deactivateAlias},
		buttons: map[string]button{
			"activate": func(_ *Script, _ *Client, command mcptt.CommandID, o options) role.Input {
				return role.ClientActivateAlias{Command: command, Alias: ID[mcptt.AliasID](o[0]), TakeOver: o.has("takeover")}
			},
			"deactivate": func(_ *Script, _ *Client, command mcptt.CommandID, o options) role.Input {
				return role.ClientDeactivateAlias{Command: command, Alias: ID[mcptt.AliasID](o[0])}
			},
			"claim": func(_ *Script, c *Client, command mcptt.CommandID, o options) role.Input {
				c.Transmit(mcptt.Message{
					From: mcptt.Client, To: mcptt.Participating, User: c.Config.User, Client: c.Config.Client, Group: ID[mcptt.GroupID](o[1]),
					Transaction: mcptt.TransactionID(fmt.Sprint("claim", command)),
					Body:        &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True, Alias: ID[mcptt.AliasID](o[0])}},
				})
				return nil
			},
		},
		rights:  map[string]group.Rights{"takeover": group.AllowAliasTakeOver},
		message: describeAliasMessage,
		event:   describeAliasEvent,
		chaos:   aliasMischief,
	}
}

func (s *Script) defineAlias(o options) error {
	old, _ := s.Site.Service(context.Background())
	service, alias := *old, group.Alias{Users: idsIn[mcptt.UserID](o.value("users")), TakeOver: o.has("takeover")}
	read(o, "max", &alias.MaxHolders, strconv.Atoi)
	service.Aliases = &group.AliasList{Entries: map[mcptt.AliasID]group.Alias{}}
	maps.Copy(service.Aliases.Entries, cmp.Or(old.Aliases, &group.AliasList{}).Entries)
	service.Aliases.Entries[ID[mcptt.AliasID](o[0])] = alias
	defer s.reload()
	return s.Site.Put(&service)
}

func (s *Script) ownerOf(alias mcptt.AliasID) *Server {
	if owner := s.serverOf(string(alias)); s.cluster == nil || owner == s.Servers["partner"] {
		return owner
	}
	return s.cluster.owner
}

func (s *Script) holders(alias mcptt.AliasID) (users []mcptt.UserID) {
	if cell := s.ownerOf(alias).table.Cell(role.Subject{Group: mcptt.GroupID(alias)}); cell != nil {
		for _, holder := range cell.AliasHolders() {
			users = append(users, holder.User)
		}
	}
	return users
}

func (s *Script) showHolders(o options) error {
	alias := ID[mcptt.AliasID](o[0])
	owner := s.ownerOf(alias)
	s.World.Logf("%s: holders %s", owner.Address, list(s.holders(alias), Short))
	for _, i := range owner.incidents() {
		s.World.Logf("%s: %s", owner.Address, words{"incident", string(i.Kind), Short(i.Group)}.set("user", Short(i.User)).set("as", Short(i.Alias)))
	}
	return nil
}

func (s *Script) deactivateAlias(o options) error {
	command := control.DeactivateAlias{Alias: ID[mcptt.AliasID](o[1]), User: ID[mcptt.UserID](o[2])}
	server := s.serverOf(string(command.Alias))
	server.give(core.Order{Order: control.Order{By: ID[mcptt.UserID](o[0]), Command: command}}, func(err error) {
		s.World.Logf("%s: order %s", server.Address, describeOutcome(err))
	})
	return nil
}

func describeAliasMessage(w words, m mcptt.Message) words {
	switch body := m.Body.(type) {
	case *mcptt.ActivateAliases:
		return w.set("aliases", list(body.Aliases, Short)).when(body.TakeOver, "takeover")
	case *mcptt.AliasClaim:
		return w.set("hold", strconv.FormatBool(body.Hold)).when(body.TakeOver, "takeover")
	case *mcptt.Subscribe:
		return w.when(body.Aliases == mcptt.AliasesOfUser, "aliases").when(body.Aliases == mcptt.HoldersOfAlias, "holders")
	case *mcptt.AffiliationStatus:
		if body.Aliases != nil {
			return w.set("aliases", list(body.Aliases.Holdings, func(h mcptt.AliasHolding) string { return Short(h.Alias) + ":" + h.State.String() }))
		}
	case *mcptt.Info:
		return w.set("as", Short(body.Alias))
	}
	return w.set("as", Short(role.IndicationOf(m.Body).Alias))
}

func describeAliasEvent(w words, effect role.Effect) words {
	var alias mcptt.AliasID
	switch e := effect.(type) {
	case *role.ClientAliasChanged:
		return w.add("alias", Short(e.Alias), e.State.String())
	case *role.ClientAlertRaised:
		alias = e.Alias
	case *role.ClientGroupState:
		alias = e.Alias
	case *role.ClientCallRinging:
		alias = e.Alias
	case *role.ClientCallStarted:
		alias = e.Alias
	case *role.ClientFloorTaken:
		alias = e.Alias
	}
	return w.set("as", Short(alias))
}

// aliasMischief has users fight over aliases at both servers. An alias never has too many holders,
// carol, who may hold none, is never shown under one, and in the end each device agrees with the owner.
func aliasMischief(c *Chaos) mischief {
	limits := map[string]int{"driver": 1, "desk": 2, "liaison@partner": 1}
	names := slices.Sorted(maps.Keys(limits))
	for _, name := range names {
		c.do(fmt.Sprintf("alias %s users=alice,bob,dispatch,pat@partner max=%d takeover", name, limits[name]))
	}
	for _, user := range []string{"alice", "dispatch", "pat@partner"} {
		c.do("profile " + user + " allow=takeover")
	}
	for _, user := range []string{"alice", "bob", "dispatch"} {
		for _, name := range names {
			c.do("restrict " + user + " " + name)
		}
	}
	unstored := false
	return mischief{
		step: func() string {
			device, name := c.pick(c.devices...), c.pick(names...)
			return c.pick(device+": activate "+name, device+": activate "+name+" takeover", device+": activate "+name+" takeover",
				device+": deactivate "+name, "deactivate dispatch "+name+" "+c.pick("alice", "bob"), "carol: claim "+name+" fire")
		},
		served: func(s *Server, p *Process, _ role.Input, effects []role.Effect) {
			unstored = unstored || s.StoreFails
			if holders := p.Machine.(*core.Cell).AliasHolders(); len(holders) > 0 && len(holders) > limits[Short(holders[0].Alias)] {
				c.fail("%s has %d holders", holders[0].Alias, len(holders))
			}
			for _, effect := range effects {
				if send, ok := effect.(*role.Send); ok {
					if said := role.IndicationOf(send.Message.Body); said.Alias != "" && Short(said.Caller) == "carol" {
						c.fail("carol is shown as %s", said.Alias)
					}
				}
			}
		},
		healed: func() error {
			for _, name := range names {
				alias := ID[mcptt.AliasID](name)
				for _, device := range c.devices {
					client := c.Clients[device]
					believes, holds := slices.Contains(client.Machine.Aliases(), alias), slices.Contains(c.holders(alias), client.Config.User)
					// A device learns of what it has not asked for only if its profile lists aliases. An owner
					// keeps a holder whom her server has forgotten.
					forgotten := c.ledgers["server"].wiped || unstored || c.World.Host(client.Uplink).lostRecords
					excused := holds && (client.Config.Profile == nil || forgotten)
					if believes != holds && client.Machine.Online() && !excused {
						return fmt.Errorf("%s believes that it holds %s: %t, but the owner has %v", device, name, believes, c.holders(alias))
					}
				}
			}
			return nil
		},
	}
}
