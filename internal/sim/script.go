package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// settleTime is how long a command gets to play out.
const settleTime = 300 * time.Millisecond

// Script plays transcripts. A transcript is a text of commands, each at the start of
// a line, and under each, indented, what the standard says must then happen:
//
//	alice: alert fire
//	  alice>server MESSAGE fire alert=true
//	  ~ bob: alert raised fire user=alice
//	  ! server>carol
//
// An expectation matches a line of the trace that begins with its first word and has
// all its other words. Plain ones must match in order, and those after "~" in any
// order. Those after "!" must match nothing, and those after "1" exactly one line.
// A "#" begins a comment.
type Script struct {
	World   *World
	Site    *group.Site
	Servers map[string]*Server
	Clients map[string]*Client
	// Commands adds commands, by their first word.
	Commands map[string]func(arguments []string) error

	// Scenes holds the trace of each command that has expectations.
	Scenes [][]string

	cluster *cluster
	// checks is nil unless the promises are checked.
	checks *Chaos
}

// NewScript returns a world with [NewSite], the hosts "server" and "partner", and a
// route each way between them. routes are added to those of "server".
func NewScript(seed uint64, routes ...role.Route) *Script {
	s := &Script{World: NewWorld(seed), Site: NewSite(), Clients: map[string]*Client{}, Commands: map[string]func([]string) error{}}
	s.World.Tracing = true
	s.Servers = map[string]*Server{
		"server":  s.World.AddServer("server", s.Site, routed(append(routes, toPartner)...)),
		"partner": s.World.AddServer("partner", s.Site, routed(toServer)),
	}
	return s
}

var toServer, toPartner = role.Route{Match: "mcx.example", Peer: "server"}, role.Route{Match: "partner.example", Peer: "partner"}

func routed(routes ...role.Route) role.Host {
	table, err := role.NewRoutes(routes...)
	if err != nil {
		panic(err)
	}
	return role.Host{Router: table}
}

// Play runs a transcript. The error names the line that failed, and shows the trace.
func (s *Script) Play(transcript string) error {
	var trace []string
	next, expectations, noted := 0, 0, false
	for number, line := range strings.Split(transcript, "\n") {
		line, _, _ = strings.Cut(line, "#")
		fields := strings.Fields(line)
		var err error
		switch {
		case len(fields) == 0:
		case line[0] != ' ':
			s.World.Trace = nil
			err = s.Do(fields...)
			s.settle()
			if trace, next, noted = s.World.Trace, 0, false; err == nil && s.checks != nil {
				err = s.checks.Violation
			}
		default:
			if expectations++; !noted {
				s.Scenes, noted = append(s.Scenes, trace), true
			}
			next, err = expect(trace, next, fields)
		}
		if err != nil {
			return fmt.Errorf("line %d: %s: %w\n\t%s", number+1, strings.TrimSpace(line), err, strings.Join(trace, "\n\t"))
		}
	}
	if expectations == 0 && s.checks == nil {
		return errors.New("the transcript expects nothing")
	}
	return nil
}

func (s *Script) settle() {
	if s.World.stepwise {
		s.World.Run(0)
	} else {
		s.World.Run(settleTime)
	}
}

func expect(trace []string, next int, fields []string) (int, error) {
	mark := ""
	if len(fields) > 1 && slices.Contains([]string{"!", "~", "1"}, fields[0]) {
		mark, fields = fields[0], fields[1:]
	}
	var found []int
	for i, line := range trace {
		if matches(line, fields) {
			found = append(found, i)
		}
	}
	switch {
	case mark == "!" && len(found) > 0:
		return next, errors.New("happened")
	case mark == "!":
		return next, nil
	case len(found) == 0:
		return next, errors.New("did not happen")
	case mark == "1" && len(found) > 1:
		return next, fmt.Errorf("happened %d times", len(found))
	case mark != "":
		return next, nil
	}
	if i := slices.IndexFunc(found, func(i int) bool { return i >= next }); i >= 0 {
		return found[i] + 1, nil
	}
	return next, errors.New("happened too early")
}

// Mermaid draws the scenes as a sequence diagram, without what only confirms.
func (s *Script) Mermaid() string {
	var out strings.Builder
	out.WriteString("sequenceDiagram\n")
	for _, line := range slices.Concat(s.Scenes...) {
		head, text, _ := strings.Cut(line, " ")
		from, to, isMessage := strings.Cut(head, ">")
		switch {
		case text == "done" || strings.HasPrefix(text, "ACK") || strings.Contains(text, "NOTIFY") || strings.HasPrefix(text, "status"):
		case !isMessage:
			fmt.Fprintf(&out, "    Note over %s: %s\n", strings.TrimSuffix(head, ":"), text)
		case text[0] >= '0' && text[0] <= '9' || strings.HasPrefix(text, "Floor"):
			fmt.Fprintf(&out, "    %s-->>%s: %s\n", from, to, text)
		default:
			fmt.Fprintf(&out, "    %s->>%s: %s\n", from, to, text)
		}
	}
	return out.String()
}

// party reads a name as a group if the site has one, or if it has no such user.
func (s *Script) party(name string) mcptt.Party {
	if name == "-" {
		return mcptt.Party{}
	}
	if user := ID[mcptt.UserID](name); slices.Contains(s.Site.Users(), user) {
		return mcptt.Party{Partner: user}
	}
	return mcptt.Party{Group: ID[mcptt.GroupID](name)}
}
