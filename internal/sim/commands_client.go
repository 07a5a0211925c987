package sim

import (
	"fmt"
	"net/netip"
	"strconv"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// useClient presses a button, or with "send" goes past the client's machine.
func (s *Script) useClient(c *Client, verb string, o options) error {
	if len(o) == 0 {
		o = options{"-"}
	}
	party, command := s.party(o[0]), mcptt.CommandID(c.next())
	var in role.Input
	switch verb {
	case "affiliate":
		in = role.ClientAffiliate{Command: command, Join: []mcptt.GroupID{party.Group}}
	case "deaffiliate":
		in = role.ClientAffiliate{Command: command, Leave: []mcptt.GroupID{party.Group}}
	case "alert":
		in = role.ClientAlert{Command: command, Group: party.Group}
	case "call":
		in = callCommand(command, party, o)
	case "cancel":
		in = cancelCommand(command, party, c.Config.User, o)
	case "recover":
		in = role.ClientLeaveEmergency{Command: command}
	case "answer":
		in = role.ClientAnswer{Command: command, Party: party}
	case "hangup":
		in = role.ClientHangup{Command: command, Party: party}
	case "press":
		in = role.ClientPress{Command: command, Party: party}
	case "release":
		in = role.ClientRelease{Command: command, Party: party}
	case "locate":
		in = role.ClientLocation{Location: *o.location(s.World.Now)}
	case "move":
		c.Move(o.has("told"))
	case "rebind":
		c.Rebind()
	case "stop":
		in = role.ClientStop{Command: command}
	case "speak":
		s.World.Logf("%s: heard by=%s", c.Address, list(c.Speak(party), Short))
	case "status":
		s.World.Logf("%s: status user=%s group=%s alerts=%s", c.Address, typeName(c.Machine.Priority()),
			typeName(c.Machine.Status(party).State), list(c.Machine.Alerts(), func(a emergency.ClientAlert) string { return Short(a.User) }))
	case "send":
		return s.send(c, o)
	default:
		press := named(verb, func(f feature) map[string]button { return f.buttons })
		if press == nil {
			return errCommand
		}
		in = press(s, c, command, o)
	}
	if in != nil {
		c.Process.Step(in)
	}
	return nil
}

func callCommand(command mcptt.CommandID, party mcptt.Party, o options) role.ClientCall {
	call := role.ClientCall{Command: command, Party: party, Type: o.callType(), Alert: o.has("alert"), Talk: o.has("talk"), NoFloor: o.has("nofloor")}
	if o.has("manual") {
		call.AnswerMode = mcptt.AnswerManual
	}
	return call
}

func cancelCommand(command mcptt.CommandID, party mcptt.Party, user mcptt.UserID, o options) role.ClientCancel {
	cancel := role.ClientCancel{Command: command, Party: party, Type: o.callType()}
	if o.has("alert") {
		cancel.AlertOf = user
	} else if name := o.value("alert"); name != "" {
		cancel.AlertOf = ID[mcptt.UserID](name)
	}
	return cancel
}

func (o options) indication(now time.Time) mcptt.Indication {
	flag := func(text string) (mcptt.Flag, error) {
		value, err := strconv.ParseBool(text)
		return mcptt.FlagOf(value), err
	}
	user := func(name string) (mcptt.UserID, error) { return ID[mcptt.UserID](name), nil }
	i := mcptt.Indication{Location: o.location(now), Organization: o.value("org")}
	read(o, "emergency", &i.Emergency, flag)
	read(o, "peril", &i.ImminentPeril, flag)
	read(o, "alert", &i.Alert, flag)
	read(o, "by", &i.Caller, user)
	read(o, "of", &i.OriginatedBy, user)
	read(o, "press", &i.Activation, func(text string) (mcptt.Activation, error) {
		n, err := strconv.ParseUint(text, 10, 64)
		return mcptt.Activation(n), err
	})
	return i
}

// send is "METHOD PARTY [OPTION...]": a request that no client of ours would make.
func (s *Script) send(c *Client, o options) error {
	party, name := s.party(o[1]), fmt.Sprint("raw", s.World.next())
	m := mcptt.Message{
		From: mcptt.Client, To: mcptt.Participating, User: c.Config.User, Client: c.Config.Client,
		Group: party.Group, Partner: party.Partner, Transaction: mcptt.TransactionID(name),
	}
	if as := o.value("as"); as != "" {
		m.User = ID[mcptt.UserID](as)
	}
	var offer mcptt.Media
	if !o.has("nomedia") {
		nowhere := netip.MustParseAddrPort("192.0.2.1:5000")
		offer = mcptt.Media{Endpoint: mcptt.Endpoint{Audio: nowhere, Floor: nowhere}, Speech: mcptt.Speech{PayloadType: 96}}
	}
	var priority []mcptt.ResourcePriority
	if value := o.value("rp"); value != "" {
		priority = append(priority, mcptt.ResourcePriority(value))
	}
	indication := o.indication(s.World.Now)
	switch o[0] {
	case "MESSAGE":
		m.Body = &mcptt.Notice{Indication: indication}
	case "INVITE":
		kinds := map[string]mcptt.CallKind{"chat": mcptt.Chat, "prearranged": mcptt.Prearranged, "private": mcptt.Private}
		invite := &mcptt.Invite{Indication: indication, Offer: offer, Priority: priority, Kind: kinds[o.value("kind")], Call: mcptt.CallID(o.value("call"))}
		if invite.Call == "running" {
			invite.Call, m.Group = s.serverOf(string(m.Group)).Status(role.Subject{Group: m.Group}).Call, ""
		}
		m.Session, m.Body = mcptt.SessionID(name), invite
	case "re-INVITE":
		m.Session, m.Body = c.Session(party), &mcptt.Update{Indication: indication, Priority: priority}
	case "REPORT":
		m.Group, m.Body = "", &mcptt.LocationReport{Location: indication.Location}
	case "LOGOFF":
		m.Body = &mcptt.Settings{LogOff: true}
	default:
		return errCommand
	}
	c.Transmit(m)
	return nil
}
