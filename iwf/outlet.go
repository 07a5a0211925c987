package iwf

import (
	"strconv"
	"time"

	"github.com/mcptt-go/sdk/iwf/internal/ports"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// radioSide is the address at which the function's controlling roles reach its
// participating one. Messages to and from it never leave the machine.
const radioSide mcptt.Address = "iwf:radios"

// outlet is what the parts of a function share: the configuration, the time of the step,
// and the way out for its effects.
type outlet struct {
	config  Config
	servers servers
	now     time.Time
	ports   ports.Table
	effects []role.Effect
	// inward holds the radios' messages to the hosted groups.
	inward []mcptt.Message

	lastID         uint64
	lastActivation mcptt.Activation
}

func (o *outlet) emit(effect role.Effect) { o.effects = append(o.effects, effect) }

// flush ends a step. It is given the records, which lead, so that a durable answer waits for them.
func (o *outlet) flush(effects []role.Effect) []role.Effect {
	switch id, owner := o.ports.Next(); owner.(type) {
	case nil:
	case *session:
		o.emit(&OpenVoice{Media: id})
	default:
		o.emit(&role.OpenMedia{Media: id})
	}
	effects = append(effects, o.effects...)
	o.effects = nil
	return effects
}

// newID has the form of a role's, with the serial number that no hosted group has.
func (o *outlet) newID() string {
	o.lastID++
	return string(o.config.Epoch) + "-0-" + strconv.FormatUint(o.lastID, 36)
}

// newActivation follows the clock, so that it is new after a restart with no store too.
func (o *outlet) newActivation() mcptt.Activation {
	o.lastActivation = max(o.lastActivation+1, mcptt.Activation(max(o.now.UnixMicro(), 0)))
	return o.lastActivation
}

// Request and Send make the outlet a leg.Line.
func (o *outlet) Request(m mcptt.Message) mcptt.TransactionID {
	m.Transaction = mcptt.TransactionID(o.newID())
	o.servers.asked(o.now, m.Peer)
	o.Send(m)
	return m.Transaction
}

func (o *outlet) Send(m mcptt.Message) { o.send(m, false) }

// reply lets the success of an urgent request wait until its news is stored.
func (o *outlet) reply(request mcptt.Message, response *mcptt.Response) {
	if request.WantsResponse() {
		o.send(request.Reply(response), mcptt.Urgent(request.Body) && response.Status.OK())
	}
}

func (o *outlet) send(m mcptt.Message, durable bool) {
	if m.Peer == radioSide {
		o.inward = append(o.inward, m)
	} else {
		o.emit(&role.Send{Message: m, Durable: durable})
	}
}

func refusal(status mcptt.Status, reason string, warnings ...mcptt.Warning) *mcptt.Response {
	return &mcptt.Response{Status: status, Reason: reason, Warnings: warnings}
}
