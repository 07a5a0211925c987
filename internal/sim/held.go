package sim

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// packet is a message or a floor packet on its way.
type packet struct {
	from, to mcptt.Address
	message  mcptt.Message
	// madeUp marks the 408 with which the receiver's own transport gives up.
	madeUp bool

	floor            []byte
	fromPort, toPort mcptt.Endpoint
}

// held is a packet that waits for a transcript to say what becomes of it.
type held struct {
	packet
	line string
}

// matches reports whether a line of the trace begins with the pattern's first word, and has its others.
func matches(line string, pattern []string) bool {
	have := strings.Fields(line)
	return have[0] == pattern[0] && !slices.ContainsFunc(pattern[1:], func(word string) bool { return !slices.Contains(have, word) })
}

func (w *World) describe(p packet) string {
	if p.floor != nil {
		return fmt.Sprintf("%s>%s %s", p.from, p.to, describeFloor(p.floor))
	}
	return fmt.Sprintf("%s>%s %s", p.from, p.to, describeMessage(p.message, w.hosts[p.to].awaited[p.message.Transaction]))
}

// holds takes a packet out of the network, if a transcript has asked for that.
func (w *World) holds(p packet) bool {
	if !w.stepwise && len(w.holding) == 0 {
		return false
	}
	if !w.stepwise && !slices.ContainsFunc(w.holding, func(pattern []string) bool { return matches(w.describe(p), pattern) }) {
		return false
	}
	if w.hosts[p.from].Cut {
		w.lose(p)
	} else {
		w.hold(p)
	}
	return true
}

func (w *World) hold(p packet) {
	next := held{packet: p}
	if w.Tracing {
		next.line = w.describe(p)
	}
	w.held = append(w.held, next)
}

// lost returns the 408 that a packet's loss ends in, if it does.
func (p packet) lost() (timeout packet, due bool) {
	timeout = packet{from: p.from, to: p.to, madeUp: true}
	timeout.message = mcptt.Message{Transaction: p.message.Transaction, Body: mcptt.Respond(mcptt.StatusTimeout)}
	if response, ok := p.message.Body.(*mcptt.Response); ok {
		return timeout, response.Status.Final()
	}
	timeout.from, timeout.to = p.to, p.from
	return timeout, p.floor == nil && p.message.WantsResponse()
}

func (w *World) lose(p packet) {
	if timeout, due := p.lost(); due {
		w.hold(timeout)
	}
}

// repeated returns a client's request as a server sees a copy that comes after it has forgotten the
// transaction, by a restart or by the time.
func (p packet) repeated() packet {
	p.message.Transaction += "-again"
	return p
}

func (w *World) deliver(p packet) {
	switch to := w.hosts[p.to]; {
	case p.madeUp:
		if t := to.awaited[p.message.Transaction]; t != nil {
			to.answer(t, mcptt.Respond(mcptt.StatusTimeout))
		}
	case to.Cut:
		w.lose(p)
	case p.floor != nil:
		w.portAt(p.toPort).arrive(p.fromPort, p.floor)
	default:
		to.arrive(p.message, w.hosts[p.from])
	}
}

// letGo ends all holding.
func (w *World) letGo() {
	waiting := w.held
	w.stepwise, w.holding, w.held = false, nil, nil
	for _, p := range waiting {
		w.After(0, func() { w.deliver(p.packet) })
	}
}

// useHeld is "deliver|lose|repeat WORD... [nth=N]", for the oldest held packet that matches.
func (w *World) useHeld(verb string, o options) error {
	if verb == "deliver" && o[0] == "all" {
		w.letGo()
		return nil
	}
	nth := 1
	read(o, "nth", &nth, strconv.Atoi)
	pattern := slices.DeleteFunc(slices.Clone(o), func(word string) bool { return strings.HasPrefix(word, "nth=") })
	for i, p := range w.held {
		if !matches(p.line, pattern) {
			continue
		}
		if nth--; nth == 0 {
			w.dispose(verb, i)
			return nil
		}
	}
	return errors.New("no such message is held")
}

// nameHeld returns the words by which useHeld finds a packet.
func (w *World) nameHeld(index int) string {
	line, nth := w.held[index].line, 0
	for _, p := range w.held[:index+1] {
		if matches(p.line, strings.Fields(line)) {
			nth++
		}
	}
	if nth > 1 {
		return fmt.Sprint(line, " nth=", nth)
	}
	return line
}

func (w *World) dispose(verb string, index int) {
	p := w.held[index].packet
	w.held = slices.Delete(w.held, index, index+1)
	switch verb {
	case "lose":
		w.lose(p)
	case "repeat":
		w.hold(p.repeated())
		w.deliver(p)
	default:
		w.deliver(p)
	}
}

// goStepwise has every packet wait for a command. Writes take no time.
func (w *World) goStepwise() {
	w.stepwise = true
	for _, h := range w.hosts {
		h.StoreDelay = 0
	}
}
