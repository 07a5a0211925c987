package siptransport

import (
	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// This file is the re-INVITE with no offer (RFC 3261 14.2), by which a peer comes back
// from hold. Our 2xx has the offer, and the peer's ACK the answer.

func (rc *receiver) noteSolicitation(in *incoming, update *mcptt.Update) {
	m, s := in.sip, in.session
	if m.Method != sip.INVITE || update.Offer != (mcptt.Media{}) {
		return
	}
	if s.leg.solicited = m.Seq; len(m.Body) == 0 {
		empty := s.envelope
		empty.Body = new(mcptt.Update)
		_, _ = rc.composer.codec(in.far, empty.User, s).Decode(empty, "", nil) // Only its negotiation has to know.
	}
}

// takeLateAnswer gives the machine the answer in an ACK as an Update, which is how it
// knows a change of media. The response to that goes nowhere.
func (rc *receiver) takeLateAnswer(s *session, ack *wire.Message, source socket.Flow) {
	solicited := s.leg.solicited == ack.Seq
	if s.leg.solicited = 0; !solicited || len(ack.Body) == 0 || ack.Inflate(rc.limits.MessageSize) != nil {
		return
	}
	reply := s.envelope
	reply.Body = mcptt.Respond(mcptt.StatusOK)
	decoded, _ := rc.composer.codec(s.far, reply.User, s).Decode(reply, ack.Get("Content-Type"), ack.Body) // A response never fails.
	response, _ := decoded.Body.(*mcptt.Response)
	if response == nil || response.Answer == nil || !response.Answer.Endpoint.Audio.IsValid() {
		return
	}
	if setOrigin(response.Answer, source); !sameStreams(*response.Answer, s.leg.remote) {
		s.leg.remote = standing(*response.Answer)
		rc.sessions.emitWithin(s, &mcptt.Update{Offer: s.leg.remote})
	}
}

// sameStreams reports whether the media plane would do the same for both descriptions.
func sameStreams(a, b mcptt.Media) bool {
	a.Floor = b.Floor
	return a == b
}
