package sim

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// The commands of areas, where a SHAPE is "at=LAT,LON radius=METRES":
//
//	areas on                                            after "need cluster", and before the rest
//	area NAME SHAPE [in=GROUP] [always]                 configures one, and restarts the servers
//	set-area OPERATOR NAME SHAPE in=GROUP [of=USER] [always]
//	remove-area OPERATOR NAME in=GROUP
//	group-area GROUP at=LAT,LON [permitted=METRES] [mandatory=METRES]
//	CLIENT: documents GROUP [join|leave enter|exit SHAPE [holds=ALIAS] [binding]]   its own, with a rule
//	quiet CLIENT...                                     they raise no alert on entering an area
func init() {
	features["areas"] = feature{
		commands: map[string]command{
			"areas": (*Script).useAreas, "area": (*Script).configureArea, "group-area": (*Script).giveGroupArea, "quiet": (*Script).quieten,
			"set-area": func(s *Script, o options) error {
				return s.orderArea(o[0], control.SetArea{AlertArea: o[1:].alertArea()})
			},
			"remove-area": func(s *Script, o options) error {
				return s.orderArea(o[0], control.RemoveArea{Group: ID[mcptt.GroupID](o.value("in")), Area: o[1]})
			},
		},
		buttons: map[string]button{"documents": giveDocuments},
		message: func(w words, m mcptt.Message) words {
			if notice, ok := m.Body.(*mcptt.AreaNotice); ok {
				return w.set("area", cmp.Or(Short(notice.Group), "alert")).set("inside", strconv.FormatBool(notice.Inside))
			}
			return w
		},
		event: func(w words, effect role.Effect) words {
			switch e := effect.(type) {
			case *role.ClientAlertArea:
				return w.when(e.Inside, "entered").when(!e.Inside, "left").add("alert-area")
			case *role.ClientGroupArea:
				return w.when(e.Inside, "entered").when(!e.Inside, "left").add("group-area", Short(e.Group))
			}
			return w
		},
		chaos: areaMischief,
	}
}

// shapes returns the circle whose radius is under a key, if one is.
func (o options) shapes(key string) []mcptt.Area {
	var shape mcptt.Area
	if read(o, key, &shape.Radius, func(text string) (float64, error) { return strconv.ParseFloat(text, 64) }); shape.Radius == 0 {
		return nil
	}
	shape.Center = *o.location(time.Time{}).Position
	return []mcptt.Area{shape}
}

func (o options) alertArea() mcptt.AlertArea {
	area := mcptt.AlertArea{Name: o[0], Always: o.has("always"), Shape: o.shapes("radius")[0]}
	read(o, "in", &area.Group, func(name string) (mcptt.GroupID, error) { return ID[mcptt.GroupID](name), nil })
	read(o, "of", &area.User, func(name string) (mcptt.UserID, error) { return ID[mcptt.UserID](name), nil })
	return area
}

func (s *Script) serversInOrder() (servers []*Server) {
	for _, name := range slices.Sorted(maps.Keys(s.Servers)) {
		servers = append(servers, s.Servers[name])
	}
	return servers
}

// useAreas has the servers do what package mcptt/server does for areas.
func (s *Script) useAreas(options) error {
	for _, server := range s.serversInOrder() {
		boot := server.Boot
		server.Boot = func() {
			boot()
			if server.readGroupAreas(); server.core.ShardOf != nil {
				server.shareAreas(nil, nil)
			}
		}
		server.Restart()
	}
	return nil
}

func (s *Server) readGroupAreas() {
	documents := map[mcptt.GroupID]*group.Group{}
	for _, id := range s.Site.Groups() {
		documents[id], _ = s.Site.Group(context.Background(), id) // It has just been listed.
	}
	s.ask(core.GroupAreas{Documents: documents}, nil)
}

// shareAreas tells the cluster's other node of what has changed since it told that run of it.
func (s *Server) shareAreas(told *core.NodeAreas, run *core.Table) {
	other := s.World.servers[map[mcptt.Address]mcptt.Address{"server": "standby", "standby": "server"}[s.Address]]
	if own := s.table.OwnAreas(); (own != told || other.table != run) && !s.Cut && !other.Cut {
		word := *own
		told, run, word.Complete = own, other.table, len(word.Shards)+len(other.table.OwnAreas().Shards) > 0
		other.ask(word, nil)
	}
	s.After(100*time.Millisecond, func() { s.shareAreas(told, run) })
}

func (s *Script) configureArea(o options) error {
	for _, server := range s.serversInOrder() {
		if server.Address != "partner" {
			server.Config.AlertAreas = append(server.Config.AlertAreas, o.alertArea())
			server.Restart()
		}
	}
	return nil
}

func (s *Script) orderArea(operator string, command control.Command) error {
	s.Servers["server"].give(core.Order{Order: control.Order{By: ID[mcptt.UserID](operator), Command: command}}, func(err error) {
		s.World.Logf("server: order %s", describeOutcome(err))
	})
	return nil
}

func (s *Script) giveGroupArea(o options) error {
	old, err := s.Site.Group(context.Background(), ID[mcptt.GroupID](o[0]))
	if err != nil {
		return err
	}
	document := *old
	document.PermittedArea, document.MandatoryArea = o.shapes("permitted"), o.shapes("mandatory")
	err = s.Site.Put(&document)
	for _, server := range s.serversInOrder() {
		server.readGroupAreas()
	}
	return err
}

func giveDocuments(s *Script, c *Client, command mcptt.CommandID, o options) role.Input {
	stored, _ := s.Site.Profile(context.Background(), c.Config.User) // She has started.
	document, _ := s.Site.Group(context.Background(), ID[mcptt.GroupID](o[0]))
	profile := *stored
	if rule := (group.AffiliationRule{Group: document.ID, Leave: o.has("leave"), Binding: o.has("binding")}); o.has("join") || rule.Leave {
		if rule.Aliases = idsIn[mcptt.AliasID](o.value("holds")); o.has("exit") {
			rule.Exit = o.shapes("radius")
		} else {
			rule.Enter = o.shapes("radius")
		}
		profile.AffiliationRules = []group.AffiliationRule{rule}
	}
	return role.ClientDocuments{Command: command, Profile: &profile, Groups: []*group.Group{document}}
}

func (s *Script) quieten(names options) error {
	for _, name := range names {
		s.Clients[name].Config.QuietInAlertArea = true
		s.Clients[name].Restart()
	}
	return nil
}

// areaMischief has devices drive in and out of two areas, which lie between the whole degrees that
// the other steps use. In the end each device must know whether it is in one that is in force.
func areaMischief(c *Chaos) mischief {
	const configured, drawn = "50.5", "60.5"
	c.do("areas on")
	c.do("area quay in=fire radius=1000 at=" + configured + ",8")
	lost := false // A server that has lost a record may not know that it has told a device.
	latitudes := c.followLatitudes()
	return mischief{
		step: func() string {
			drive := c.pick(c.devices...) + ": locate at=" + c.pick(configured, configured, drawn, "55.5") + ",8"
			return c.pick(drive, drive, drive, "remove-area dispatch drawn in=command",
				"set-area "+c.pick("dispatch", "dispatch", "carol")+" drawn in=command radius=500 at="+drawn+",8 "+c.pick("", "always", "of=alice"))
		},
		served: func(s *Server, _ *Process, _ role.Input, _ []role.Effect) {
			lost = lost || s.StoreFails || s.StoreDelay > time.Millisecond
		},
		healed: func() error {
			owner := c.serverOf(string(ID[mcptt.GroupID]("fire")))
			inForce := map[string]bool{configured: len(owner.Status(role.Subject{Group: ID[mcptt.GroupID]("fire")}).Alerts) > 0}
			for _, area := range owner.table.AlertAreas() {
				inForce[drawn] = inForce[drawn] || area.Name == "drawn" && area.InForce
			}
			for _, name := range c.devices {
				device := c.Clients[name]
				latitude := latitudes[device.Machine]
				inside, told := inForce[latitude] && name != "pat", device.Machine.InAlertArea()
				if inside && !told || told && !inside && latitude != "" && !lost && !c.ledgers["server"].wiped {
					return fmt.Errorf("%s is at latitude %s, and believes that being in an alert area is %v", name, latitude, told)
				}
			}
			return nil
		},
	}
}

// followLatitudes keeps the last latitude that each run of a device is given.
func (c *Chaos) followLatitudes() map[*role.Client]string {
	latitudes := map[*role.Client]string{}
	for _, name := range []string{"alice", "alice/2", "bob", "carol", "dispatch", "pat"} {
		c.Commands[name+":"] = func(words []string) error {
			if words[0] == "locate" {
				latitudes[c.Clients[name].Machine], _, _ = strings.Cut(options(words).value("at"), ",")
			}
			return c.useClient(c.Clients[name], words[0], words[1:])
		}
	}
	return latitudes
}
