package sim

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

var errCommand = errors.New("no such command")

// options are the words of a command, such as "talk" and "hang=5s".
type options []string

func (o options) has(word string) bool { return slices.Contains(o, word) }

func (o options) value(key string) string {
	for _, option := range o {
		if value, found := strings.CutPrefix(option, key+"="); found {
			return value
		}
	}
	return ""
}

// read sets what into points to, if the option is given. A bad value is a fault in
// the transcript.
func read[T any](o options, key string, into *T, parse func(string) (T, error)) {
	if text := o.value(key); text != "" {
		var err error
		if *into, err = parse(text); err != nil {
			panic(err)
		}
	}
}

func (o options) callType() mcptt.CallType {
	switch {
	case o.has("emergency"):
		return mcptt.Emergency
	case o.has("peril"):
		return mcptt.ImminentPeril
	}
	return mcptt.Normal
}

func (o options) location(now time.Time) *mcptt.Location {
	var position mcptt.Position
	if _, err := fmt.Sscanf(o.value("at"), "%g,%g", &position.Latitude, &position.Longitude); err != nil {
		return nil
	}
	return &mcptt.Location{Position: &position, Time: now}
}

// Do carries out one command of a transcript:
//
//	start NAME... [in=GROUP,...] [profile] [manual] [mobile]   NAME/2 is a second device
//	wait DURATION
//	cut|heal|mute|restart|wipe HOST...
//	need tokens|cluster            before any start; a cluster adds the host "standby"
//	need feed                      shows the control room's events
//	need promises                  after the other needs: those of [Chaos] are checked at every step
//	await agreement                heals everything, and checks the last promise
//	hold WORD...                   keeps back the messages that match, as in an expectation; "hold nothing" no more
//	deliver|lose|repeat WORD... [nth=N]   takes a held one; "deliver all" ends the holding
//	need steps                     holds every message, and time passes only by "wait"
//	order OPERATOR COMMAND PARTY [USER] [OPTION...]   a command of package control
//	escalate NAME,... [NAME,...]   the steps of the plan; "list incidents" shows what stands
//	move groups                    hands them from "server" to "standby", or back
//	status GROUP, or status USER USER
//	delete GROUP
//	group NAME [OPTION=VALUE...]   changes a document; so do profile NAME and service
//	SERVER: store fails|slow|works, directory down|up, ports none, locator at=LAT,LON, idle
//	SERVER: store waits            its writes end only at each "SERVER: store commits"
//	SERVER: turns slow|quick, tokens good|expired|unjudged
//	CLIENT: move [told], rebind    a mobile one has keep-alives
//	CLIENT: VERB PARTY [OPTION...]
func (s *Script) Do(fields ...string) error {
	verb, arguments := fields[0], options(fields[1:])
	if command := s.Commands[verb]; command != nil {
		return command(arguments)
	}
	if do := named(verb, func(f feature) map[string]command { return f.commands }); do != nil {
		return do(s, arguments)
	}
	name, addressed := strings.CutSuffix(verb, ":")
	switch {
	case len(arguments) == 0:
		return errCommand
	case addressed && s.Clients[name] != nil:
		return s.useClient(s.Clients[name], arguments[0], arguments[1:])
	case addressed && s.Servers[name] != nil:
		return s.useServer(s.Servers[name], arguments)
	}
	switch verb {
	case "start":
		s.start(arguments)
	case "wait":
		length, err := time.ParseDuration(arguments[0])
		s.World.Run(length)
		return err
	case "need":
		s.need(arguments[0])
	case "await":
		return s.checks.heal()
	case "hold":
		if s.World.holding = append(s.World.holding, arguments); arguments[0] == "nothing" {
			s.World.holding = nil
		}
	case "deliver", "lose", "repeat":
		return s.World.useHeld(verb, arguments)
	case "order":
		return s.order(arguments)
	case "escalate":
		s.escalate(arguments)
	case "list":
		s.serverOf(string(ID[mcptt.GroupID]("fire"))).listIncidents()
	case "move":
		s.cluster.move()
	case "status":
		s.status(arguments)
	case "group", "profile", "service", "delete":
		return s.edit(verb, arguments)
	default:
		return s.useHosts(verb, arguments)
	}
	return nil
}

func (s *Script) need(what string) {
	switch what {
	case "cluster":
		s.formCluster()
	case "promises":
		tracing := s.World.Tracing
		NewChaos(s).World.Tracing = tracing
	case "steps":
		s.World.goStepwise()
	case "feed":
		for _, server := range s.Servers {
			server.showsFeed = true
		}
	case "tokens":
		s.Servers["server"].Config.Tokens = true
		s.Servers["server"].Restart()
	default:
		panic("sim: no such need: " + what)
	}
}

func (s *Script) serverOf(id string) *Server {
	if mcptt.UserID(id).Domain() == "partner.example" {
		return s.Servers["partner"]
	}
	if s.cluster != nil && (slices.Contains(s.Site.Groups(), mcptt.GroupID(id)) || mcptt.GroupID(id).IsAdHoc()) {
		return s.cluster.owner
	}
	return s.Servers["server"]
}

func (s *Script) start(o options) {
	config := role.ClientConfig{Pings: o.has("mobile")}
	for name := range strings.SplitSeq(o.value("in"), ",") {
		if name != "" {
			config.Groups = append(config.Groups, ID[mcptt.GroupID](name))
		}
	}
	if o.has("manual") {
		config.AnswerMode = mcptt.AnswerManual
	}
	for _, name := range o {
		if strings.Contains(name, "=") || name == "profile" || name == "manual" || name == "mobile" {
			continue
		}
		user, _, _ := strings.Cut(name, "/")
		name = strings.Replace(name, "@partner", "", 1)
		if config.User = ID[mcptt.UserID](user); o.has("profile") {
			config.Profile, _ = s.Site.Profile(context.Background(), config.User)
		}
		server := s.serverOf(string(config.User))
		config.Tokens = server.Config.Tokens
		s.Clients[name] = s.World.AddClient(mcptt.Address(name), server.Address, config)
	}
}

func (s *Script) status(o options) {
	subject := role.Subject{Group: ID[mcptt.GroupID](o[0])}
	if len(o) > 1 {
		subject = role.SubjectOf(mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, User: ID[mcptt.UserID](o[0]), Partner: ID[mcptt.UserID](o[1])})
	}
	server := s.serverOf(string(ID[mcptt.UserID](o[0])))
	s.World.Logf("%s: status %s", server.Address, describeGroup(server.Status(subject)))
}

func (s *Script) useHosts(verb string, names []string) error {
	for _, name := range names {
		h := s.World.Host(mcptt.Address(name))
		switch {
		case h == nil:
			return errCommand
		case verb == "cut" || verb == "heal" || verb == "mute":
			h.Cut, h.Mute = verb == "cut", verb == "mute"
		case verb == "wipe":
			clear(h.Store)
			h.lostRecords = true
			h.Restart()
		case verb == "restart":
			h.Restart()
		default:
			return errCommand
		}
	}
	return nil
}

func (s *Script) useServer(server *Server, o options) error {
	switch o[0] {
	case "store":
		if o.has("waits") {
			server.storeWaits = true
		} else if o.has("commits") {
			server.queue.commit()
		} else if server.StoreFails, server.StoreDelay = o.has("fails"), time.Millisecond/2; o.has("slow") {
			server.StoreDelay = time.Second
		}
	case "directory":
		server.DirectoryDown = o.has("down")
	case "turns":
		server.turnDelay = map[string]time.Duration{"slow": 20 * time.Millisecond}[o[1]]
	case "tokens":
		server.verdict = map[string]error{"expired": mcptt.ErrBadToken, "unjudged": errIssuerDown}[o[1]]
	case "ports":
		server.NoPorts, server.PortsTaken = o.has("none"), o.has("taken")
	case "legs":
		server.Forgetful = o.has("forgotten")
	case "subscriptions":
		server.savesNoSubscription = o.has("forgotten")
	case "locator":
		server.Located = o.location(s.World.Now)
	case "idle":
		controlled := slices.DeleteFunc(server.table.Cells(), func(cell *core.Cell) bool { return cell.Subject().Partner == "" })
		s.World.Logf("%s: holds bearers=%d ports=%d pairs=%d", server.Address, len(server.Bearers), s.World.OpenPorts(), len(controlled))
	default:
		return errCommand
	}
	return nil
}

func (s *Script) edit(kind string, o options) error {
	ctx := context.Background()
	var document group.Document
	switch kind {
	case "delete":
		s.Site.RemoveGroup(ID[mcptt.GroupID](o[0]))
		s.reload()
		return nil
	case "service":
		old, _ := s.Site.Service(ctx)
		service := *old
		read(o, "tng2", &service.EmergencyTimeLimit, time.ParseDuration)
		read(o, "private-limit", &service.PrivateCall.MaxDuration, time.ParseDuration)
		document = &service
	case "profile":
		old, err := s.Site.Profile(ctx, ID[mcptt.UserID](o[0]))
		if err != nil {
			return err
		}
		document = editProfile(*old, o)
	default:
		old, err := s.Site.Group(ctx, ID[mcptt.GroupID](o[0]))
		if err != nil {
			return err
		}
		document = editGroup(*old, o)
	}
	defer s.reload()
	return s.Site.Put(document)
}

func (s *Script) reload() {
	for _, name := range slices.Sorted(maps.Keys(s.Servers)) {
		s.Servers[name].Reload()
	}
}

func editProfile(profile group.Profile, o options) *group.Profile {
	read(o, "n2", &profile.MaxAffiliations, strconv.Atoi)
	read(o, "n6", &profile.MaxCalls, strconv.Atoi)
	read(o, "devices", &profile.MaxDevices, strconv.Atoi)
	if name := o.value("implicit"); name != "" {
		profile.ImplicitAffiliations = []mcptt.GroupID{ID[mcptt.GroupID](name)}
	}
	rights := map[string]group.Rights{
		"alert": group.AllowAlert, "cancel-alert": group.AllowCancelAlert, "emergency": group.AllowEmergencyCall,
		"private": group.AllowPrivateCall, "be-called": group.AllowPrivateParticipation, "automatic": group.AllowAutomaticCommencement,
	}
	for _, f := range features {
		maps.Copy(rights, f.rights)
	}
	profile.Rights = profile.Rights&^rights[o.value("deny")] | rights[o.value("allow")]
	profile.Disabled = o.has("disabled")
	return &profile
}

func editGroup(g group.Group, o options) *group.Group {
	read(o, "tng1", &g.RequiredTimeout, time.ParseDuration)
	read(o, "tng3", &g.MaxDuration, time.ParseDuration)
	read(o, "hang", &g.HangTime, time.ParseDuration)
	read(o, "peril-limit", &g.ImminentPerilTimeout, time.ParseDuration)
	read(o, "max", &g.MaxParticipants, strconv.Atoi)
	read(o, "min-start", &g.MinimumToStart, strconv.Atoi)
	read(o, "min-affiliated", &g.MinimumAffiliated, strconv.Atoi)
	g.Disabled, g.PreconfiguredOnly, g.AbandonWithoutRequired = o.has("disabled"), o.has("preconfigured"), o.has("abandon")
	g.Members = maps.Clone(g.Members)
	delete(g.Members, ID[mcptt.UserID](o.value("remove")))
	for key, member := range map[string]group.Member{
		"add":      {Rights: group.AllMemberRights},
		"required": {Rights: group.AllMemberRights, Required: true},
		"expected": {Rights: group.AllMemberRights, AffiliationRequired: true},
		"listener": {ReceiveOnly: true},
		"barred":   {},
	} {
		if name := o.value(key); name != "" {
			g.Members[ID[mcptt.UserID](name)] = member
		}
	}
	return &g
}
