package conference

import (
	"cmp"

	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
)

// This file keeps a call within the speech modes that all its members can decode
// (RFC 4867 8.3.1). The call's set only ever narrows, so it changes at most eight times.

// modes is what is known of one member's mode-set.
type modes struct {
	// decodes is the set that the member asked for by itself, and imposed the narrower one
	// that it was given for the sake of others.
	decodes, imposed mcptt.ModeSet
	// offering is true while an update that only narrows the set is unanswered, and fixed once
	// the member has refused one.
	offering, fixed bool
}

func (c *Conference) callModes() mcptt.ModeSet { return cmp.Or(c.live.modes, c.live.Speech.Modes) }

// proposeSpeech returns the form in which to invite a member.
func (c *Conference) proposeSpeech(m *member) mcptt.Speech {
	speech := c.live.Speech
	if narrowed := c.callModes(); narrowed != speech.Modes {
		m.modes = modes{decodes: speech.Modes, imposed: narrowed}
		speech.Modes = narrowed
	}
	return speech
}

// answerSpeech returns an offer's set as it is, and chooses one only if there is none.
func (c *Conference) answerSpeech(m *member) mcptt.Speech {
	speech := m.Remote.Speech
	if speech.Modes == 0 {
		speech.Modes, m.modes.imposed = c.callModes(), c.callModes()
	}
	return speech
}

// followModes narrows the call to a member's set, and returns the form in which the member is
// sent speech. That leaves out what was imposed, so that a talker who ignores the call's set is
// still heard by all who can decode it.
func (c *Conference) followModes(m *member) mcptt.Speech {
	speech := m.Remote.Speech
	if speech.Modes != m.modes.imposed {
		m.modes.decodes = speech.Modes
	}
	if narrowed := c.callModes().Narrow(speech.Modes); narrowed != c.callModes() {
		c.live.modes = narrowed
		for _, other := range c.ordered() {
			if other != m {
				c.offerModes(other)
			}
		}
	}
	speech.Modes = m.modes.decodes
	return speech
}

// offerModes sends a new offer to a member who may send more than the call allows.
func (c *Conference) offerModes(m *member) {
	if m.busy() || m.modes.fixed {
		return
	}
	agreed := m.Local.Speech.Modes.Narrow(m.Remote.Speech.Modes)
	offer := m.Local
	offer.Speech.Modes = agreed.Narrow(c.callModes())
	if offer.Speech.Modes != agreed && !c.sessionless(m) {
		m.modes.imposed, m.modes.offering = offer.Speech.Modes, true
		m.Ask(c.Context, &mcptt.Update{Kind: c.rules.Kind, Offer: offer, Priority: c.priority()}, m.stated)
	}
}

// modesAnswered keeps a refused set out of later offers, which may carry an emergency.
func (m *member) modesAnswered(event leg.Event[mcptt.CallType]) {
	switch {
	case !m.modes.offering:
	case event.Kind == leg.Updated:
		m.Local.Speech.Modes = m.modes.imposed
	default:
		m.modes.fixed = !event.Response.Status.Transient()
	}
	m.modes.offering = false
}
