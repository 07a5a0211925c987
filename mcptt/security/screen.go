package security

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

func partyOf(m *mcptt.Message) mcptt.Party {
	if m.Group != "" {
		return mcptt.Party{Group: m.Group}
	}
	return mcptt.Party{Partner: m.Partner}
}

// content is the parts of a message that a guard looks at. Each is nil if there is none.
type content struct {
	indication *mcptt.Indication
	// media describes speech.
	media    *mcptt.Media
	response *mcptt.Response
	opens    bool
	// acts is true for a request that has another user's device act, and for its outcome.
	acts bool
}

// own gives m a copy of its body, which is shared, and returns the copy's parts.
func own(m *mcptt.Message) (c content) {
	switch body := m.Body.(type) {
	case *mcptt.Notice:
		body = new(*body)
		m.Body, c.indication = body, &body.Indication
	case *mcptt.Receipt:
		body = new(*body)
		m.Body, c.indication = body, &body.Indication
	case *mcptt.Info:
		body = new(*body)
		m.Body, c.indication = body, &body.Indication
	case *mcptt.Invite:
		body = new(*body)
		m.Body, c.indication, c.media, c.opens = body, &body.Indication, &body.Offer, true
	case *mcptt.Refer: // It is judged as the Invite that it stands for.
		body = new(*body)
		m.Group, m.Partner = body.Party.Group, body.Party.Partner
		m.Body, c.indication, c.media, c.opens = body, &body.Invite.Indication, &body.Invite.Offer, true
	case *mcptt.Update:
		body = new(*body)
		m.Body, c.indication, c.media = body, &body.Indication, &body.Offer
	case *mcptt.RemoteRequest, *mcptt.RemoteOutcome:
		c.acts = true
	case *mcptt.Affiliate:
		c.acts = body.Client != ""
	case *mcptt.Response:
		if body = new(*body); body.Answer != nil {
			body.Answer = new(*body.Answer)
		}
		m.Body, c.indication, c.media, c.response = body, &body.Indication, body.Answer, body
	}
	if c.media != nil && (!c.media.Endpoint.Audio.IsValid() || c.media.Speech.PayloadType == 0) {
		c.media = nil
	}
	return c
}

// raises reports whether a message tells of an alert, an emergency or an imminent peril.
func (c content) raises() bool {
	return c.indication != nil && (c.indication.Alert == mcptt.True || c.indication.CallType() != mcptt.Normal)
}

// ordinary reports whether a message opens a call that may be refused for want of protection.
func (c content) ordinary() bool { return c.opens && !c.raises() }

// screen reports whether a received message may go on, and refuses it if not. key is the
// one that its sender is known to hold, or nil; holder is that device, at a server; and p is
// what the hop must have.
//
// Whoever can forge a message can thus still raise a false alarm, but cannot end a true one.
func (g *guard) screen(m *mcptt.Message, c content, key *hopKey, holder mcptt.ClientID, p policy) bool {
	seal := m.Seal
	if m.Seal = (mcptt.Seal{}); key == nil || !g.seals {
		return true
	}
	foreign := seal.Keys != "" && seal.Keys != key.ref
	var reason string
	switch {
	case p.has(signXML) && (seal.Unsigned || foreign),
		p&protectXML == encryptXML && (seal.Unencrypted || foreign) && (c.acts || c.indication != nil && c.indication.HasIndicator()):
		g.downgraded.Add(1)
		reason = "a message lacks the protection of its sender's key"
	case seal.Serial != 0 && (c.acts || c.indication != nil) && key.repeats(seal.Serial):
		g.replayed.Add(1)
		reason = "a message is a copy of an earlier one"
	default:
		if seal.Serial != 0 && (c.acts || c.indication != nil) && !foreign {
			m.Seal.SignedBy = holder
		}
		return true
	}
	if !c.raises() && c.response == nil {
		g.warnOf(m, ErrRejected, reason)
		g.reply(*m, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningIntegrityFailed))
		return false
	}
	for _, flag := range []*mcptt.Flag{&c.indication.Alert, &c.indication.Emergency, &c.indication.ImminentPeril} {
		if *flag == mcptt.False {
			*flag = mcptt.Absent
		}
	}
	g.warnOf(m, ErrUnprotected, reason+"; what it raises is believed, and what it cancels is not")
	return true
}

// refusesKey reports whether the far end could not open or verify what we sent.
func refusesKey(r *mcptt.Response) bool {
	return r != nil && r.Status >= 300 && (r.Has(mcptt.WarningCannotDecrypt) || r.Has(mcptt.WarningIntegrityFailed))
}

// postpone turns a refusal over keys into one that a machine tries again after.
func postpone(r *mcptt.Response) {
	r.Status, r.RetryAfter, r.Reason = mcptt.StatusOverloaded, 200*time.Millisecond, "the keys are being renewed"
}

// refuseCall answers an Invite whose speech cannot be protected.
func refuseCall(reason string) *mcptt.Response {
	return &mcptt.Response{Status: mcptt.StatusNotAcceptable, Reason: reason}
}

const (
	reasonPlainMedia = "the call needs protection, which this media plane cannot give"
	reasonClearOffer = "the call is protected, and the far end offered speech in the clear"
)

// dropMedia deals with a protected call for a Relay or a Voice that cannot protect. An
// emergency goes on without its description, so it is raised and has no call.
func (g *guard) dropMedia(m *mcptt.Message, c content) (goesOn bool) {
	g.warnOf(m, ErrUnheard, reasonPlainMedia)
	if *c.media = (mcptt.Media{}); c.ordinary() {
		g.reply(*m, refuseCall(reasonPlainMedia))
	}
	return !c.ordinary()
}

// mute deals with a clear description in a protected call.
func (g *guard) mute(m *mcptt.Message, c content) (goesOn bool) {
	g.downgraded.Add(1)
	g.warnOf(m, ErrUnheard, reasonClearOffer)
	if c.media.Protection.Speech = mcptt.SpeechMuted; c.ordinary() {
		g.reply(*m, refuseCall(reasonClearOffer))
	}
	return !c.ordinary()
}
