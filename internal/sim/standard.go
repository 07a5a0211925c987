package sim

import (
	"hash/fnv"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// retransmitEvery is T2 of RFC 3261.
const retransmitEvery = 4 * time.Second

// habits make a device behave as the standard allows, and as ours never does. Its machine is still
// ours, but each of the extensions that a habit names is taken out of its messages, both ways.
type habits struct {
	// unnumbered knows no press numbers, no names of cancels, and no epoch of its server.
	unnumbered bool
	// deafToReceipts neither reads nor answers a receipt.
	deafToReceipts bool
	// retransmits sends an unanswered request again, which a restarted server takes for a new one.
	retransmits bool
	// published is the latest affiliation. A standard client has only one under way (RFC 3903 4).
	published mcptt.TransactionID
}

func init() {
	features["standard"] = feature{
		commands: map[string]command{"standard": (*Script).giveHabits, "crash": (*Script).crashDuring},
		chaos:    standardChaos,
	}
}

// giveHabits is "standard CLIENT [unnumbered] [no-receipts] [retransmits]".
func (s *Script) giveHabits(o options) error {
	client := s.Clients[o[0]]
	if client == nil {
		return errCommand
	}
	client.habits = habits{unnumbered: o.has("unnumbered"), deafToReceipts: o.has("no-receipts"), retransmits: o.has("retransmits")}
	return nil
}

// crashDuring is "crash DURATION CLIENT: VERB...". The client's server restarts that long after the
// command, and the client has heard nothing from it meanwhile.
func (s *Script) crashDuring(o options) error {
	after, err := time.ParseDuration(o[0])
	client := s.Clients[o[1][:len(o[1])-1]]
	if err != nil || client == nil {
		return errCommand
	}
	cut := client.Cut
	err = s.Do(o[1:]...)
	client.Cut = true
	s.World.Run(after)
	client.Cut = cut
	s.World.Host(client.Uplink).Restart()
	return err
}

func standardChaos(c *Chaos) mischief {
	c.World.After(0, func() {
		for _, name := range c.devices {
			c.do("standard " + name + " " + c.pick("", "unnumbered", "unnumbered no-receipts") + " retransmits")
		}
	})
	return mischief{
		step: func() string {
			device := c.pick(c.devices...)
			return c.pick(device+": alert fire", device+": call fire emergency", "crash "+c.pick("1ms", "3ms", "200ms")+" "+device+": "+c.pick(
				"alert fire", "cancel fire alert", "cancel fire alert=alice", "cancel fire emergency", "cancel fire emergency alert", "cancel fire peril"))
		},
		healing: c.signOnAgain,
	}
}

// signOnAgain switches a device that knows no epoch off and on, if a server has lost records.
// Nothing tells it that its affiliations and alerts may be gone.
func (c *Chaos) signOnAgain() {
	lost := slices.ContainsFunc(c.World.numbered, func(h *Host) bool { return h.Uplink == "" && h.lostRecords })
	for _, name := range c.devices {
		if c.Clients[name].habits.unnumbered && lost {
			c.do("restart " + name)
		}
	}
}

// spoken returns a device's message as its server's transport delivers it. That names a cancel after
// its transaction, as package siptransport does.
func (h *habits) spoken(m mcptt.Message) mcptt.Message {
	if !h.unnumbered {
		return m
	} else if _, affiliates := m.Body.(*mcptt.Affiliate); affiliates {
		h.published = m.Transaction
	}
	m.Body = withIndication(m.Body, func(i *mcptt.Indication) {
		i.Activation, i.Cancel = 0, 0
		if i.Emergency == mcptt.False || i.ImminentPeril == mcptt.False || i.Alert == mcptt.False && i.CallType() == mcptt.Normal {
			name := fnv.New64a()
			_, _ = name.Write([]byte(m.Transaction))
			i.Cancel = mcptt.CancelID(name.Sum64())
		}
	})
	return m
}

// heard returns a message as a device reads it, and whether it does at all.
func (h *habits) heard(m mcptt.Message) (_ mcptt.Message, read bool) {
	if h.unnumbered {
		m.Body = withIndication(m.Body, func(i *mcptt.Indication) { i.Activation, i.Cancel = 0, 0 })
	}
	if response, ok := m.Body.(*mcptt.Response); ok && h.unnumbered {
		response.Epoch = "" // It is a copy by now.
	}
	_, receipt := m.Body.(*mcptt.Receipt)
	return m, !receipt || !h.deafToReceipts
}

// withIndication returns a copy of a body, whose indicators have been changed.
func withIndication(body mcptt.Body, change func(*mcptt.Indication)) mcptt.Body {
	switch body := body.(type) {
	case *mcptt.Notice:
		body = new(*body)
		change(&body.Indication)
		return body
	case *mcptt.Receipt:
		body = new(*body)
		change(&body.Indication)
		return body
	case *mcptt.Invite:
		body = new(*body)
		change(&body.Indication)
		return body
	case *mcptt.Update:
		body = new(*body)
		change(&body.Indication)
		return body
	case *mcptt.Info:
		body = new(*body)
		change(&body.Indication)
		return body
	case *mcptt.Response:
		body = new(*body)
		change(&body.Indication)
		return body
	}
	return body
}

// retransmit repeats a request at each later run of the server, until it is answered. The run that
// has had it would absorb the copy (RFC 3261 17.2.2).
func (h *Host) retransmit(t *transaction, to *Host) {
	life := to.life
	h.After(retransmitEvery, func() {
		_, affiliates := t.request.Body.(*mcptt.Affiliate)
		if h.awaited[t.request.Transaction] != t || affiliates && h.habits.unnumbered && h.habits.published != t.request.Transaction {
			return
		}
		if to.life != life {
			h.World.Logf("%s>%s %s again", h.Address, to.Address, describeMessage(t.request, nil))
			h.carry(t.request, to)
		}
		h.retransmit(t, to)
	})
}
