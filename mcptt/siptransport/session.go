package siptransport

import (
	"time"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const (
	// subscriptionsPerUser bounds those that restarted clients leave behind, each
	// of which would last for ever.
	subscriptionsPerUser = 32
	maxHeld              = 16
)

// session is a call leg or a subscription.
type session struct {
	dialog.Dialog
	// envelope is the form in which its requests are delivered.
	envelope mcptt.Message
	far      farEnd
	timer    transaction.Timer
	leg      *leg // nil in a subscription

	// datagrams is where a client whose session is on TCP takes UDP, if that is known.
	datagrams socket.Flow
	// secure makes our Contact a sips URI, on TLS.
	secure bool
	icid   icid

	event   string
	granted time.Duration
	// subscriber is set at the end that sent the SUBSCRIBE.
	subscriber bool
}

// leg is what only a call has.
type leg struct {
	call        mcptt.CallID
	negotiation body.Negotiation
	opening     *outgoing // our first INVITE, until it is answered
	answering   *incoming // the peer's offer, until it is answered
	accepted    unacknowledged
	solicited   uint32          // the CSeq of a re-INVITE with no offer, until its ACK
	reliable    *reliableSender // of the last INVITE that was answered with it
	credentials []wire.Field    // of a client's last INVITE
	// held are the requests that wait for an exchange to end, in order.
	held []mcptt.Message
	// preestablished is nil in the leg of one call.
	preestablished *preestablished

	// What was last agreed, which a refresh repeats.
	local, remote mcptt.Media
	priority      []mcptt.ResourcePriority
	refresh       dialog.Timer
	minInterval   time.Duration
	allowsUpdate  bool
}

// unacknowledged is a 2xx of ours that waits for its ACK.
type unacknowledged struct {
	tx        *transaction.Server
	seq       uint32
	byMachine bool
	// first is set for the INVITE that opened the leg.
	first bool
}

// isFocus reports whether we are the end that is nearer to the controlling function.
func (s *session) isFocus() bool { return s.envelope.To > s.envelope.From }

// rings reads a provisional status to our first INVITE. From a controlling function
// a 183 is [mcptt.StatusAccepted]; from a member's side, the user is being asked.
func (s *session) rings(status int) bool {
	return status > 100 && (status != int(mcptt.StatusAccepted) || s.envelope.From != mcptt.Controlling)
}

// blocks reports whether a request has to wait: an offer for the exchange before
// it (RFC 3261 14.1), and a BYE for the first ACK (RFC 3261 15).
func (s *session) blocks(b mcptt.Body) bool {
	switch b.(type) {
	case *mcptt.Update:
		return s.Offering || s.Answering || s.leg.accepted.tx != nil
	case *mcptt.Bye:
		return s.leg.accepted.first
	}
	return !s.Established
}

// subscribed is whom a subscription is about. Only those of other servers have a group.
type subscribed struct {
	user  mcptt.UserID
	group mcptt.GroupID
}

func (s *session) subscribed() subscribed { return subscribed{s.envelope.User, s.envelope.Group} }
