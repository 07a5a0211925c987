package floor

import "github.com/mcptt-go/sdk/mcptt"

// Offer returns the floor options with which to invite a user (14.2). It reads
// Leg, Priority and ReceiveOnly of the [Join] that will follow the answer.
func (s *Server) Offer(invited Join) mcptt.FloorOptions {
	offer := mcptt.FloorOptions{Queueing: !s.config.NoQueueing, SSRC: s.pickSSRC(invited.Leg, floorStream)}
	if !invited.ReceiveOnly && !s.config.AudioCutIn {
		offer.Priority = min(invited.Priority, s.config.MaxPriority)
	}
	return offer
}

// Answer returns the floor options that answer a leg's offer (14.3). Call it
// after the [Join] or [ImplicitRequest] that the offer led to, with
// offer.ImplicitRequest cleared if the request did not count.
func (s *Server) Answer(leg mcptt.LegID, offer mcptt.FloorOptions) mcptt.FloorOptions {
	m := s.members[leg]
	if m == nil {
		return mcptt.FloorOptions{}
	}
	limit := s.Offer(Join{Leg: leg, Priority: m.Priority, ReceiveOnly: m.ReceiveOnly})
	answer := mcptt.FloorOptions{
		Queueing:        offer.Queueing && limit.Queueing,
		Priority:        min(offer.Priority, limit.Priority),
		ImplicitRequest: offer.ImplicitRequest,
	}
	if offer.ImplicitRequest {
		answer.AudioSSRC = m.AudioSSRC
		i := s.grantOf(leg)
		answer.Granted = offer.Granted && i >= 0 && !s.state.Grants[i].revoked() && s.mayGrantInAnswer()
	}
	if offer.SSRC != 0 {
		answer.SSRC = limit.SSRC
	}
	return answer
}

// mayGrantInAnswer is false in a temporary group (14.3.4), and in ambient listening (6.3.4.2.2).
func (s *Server) mayGrantInAnswer() bool {
	return !s.config.Indicator.Has(IndicatorTemporary) && !s.OneWay().Ambient()
}

// ClientAnswer returns the floor options with which a client that supports
// queueing answers a server's offer (14.3.2, 14.3.3).
func ClientAnswer(offer mcptt.FloorOptions) mcptt.FloorOptions {
	return mcptt.FloorOptions{Queueing: offer.Queueing, Priority: offer.Priority}
}

// A leg's floor source is its pick number 0; the later picks are for its speech.
const floorStream = 0

// pickSSRC scrambles the leg one to one, so that legs get different sources.
func (s *Server) pickSSRC(leg mcptt.LegID, pick uint32) mcptt.SSRC {
	const golden = 0x9e3779b1 // odd, so that multiplying loses nothing
	x := (uint32(leg) + uint32(s.config.Seed)) * golden
	x = (x ^ x>>15 ^ uint32(s.config.Seed>>32)) * golden
	x = (x ^ x>>13 + pick) * golden
	return mcptt.SSRC(max(x, 1))
}
