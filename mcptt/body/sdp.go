package body

import (
	"net/netip"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// Negotiation is what offer and answer must remember within one call leg
// (RFC 3264 6, 8): the version of our description, and the order of the streams,
// those that we decline included. Keep one for each SIP dialog, and give it to
// the [Codec] of each message in that dialog. The zero value is ready for use.
type Negotiation struct {
	slots []slot
	// direction answers that of the last offer's speech; empty for sendrecv.
	direction string

	origin  netip.AddrPort
	version uint64
	// written is our last description, from its c= line on.
	written string
}

// slot is one m= line. Any but the two below is declined, and is the line that
// declines it.
type slot string

const (
	slotSpeech slot = "speech"
	slotFloor  slot = "floor"
)

// describable is false for the Media of an offer that could not be used.
func describable(media *mcptt.Media) bool {
	return media != nil && media.Endpoint.Audio.IsValid() && media.Speech.PayloadType != 0
}

// appendSDP writes an offer or answer (TS 24.379 6.2.1, 6.2.2, 6.3.3.1.1). n may
// be nil.
func (n *Negotiation) appendSDP(w writer, media *mcptt.Media, offer bool) writer {
	var state Negotiation
	if n != nil {
		state = *n
	}
	slots := state.layout(media, offer)
	if offer {
		state.direction = ""
	}
	start := len(w)
	w = w.raw("c=").address(media.Endpoint.Audio.Addr()).raw("t=0 0\r\n")
	for _, s := range slots {
		switch s {
		case slotSpeech:
			w = w.speech(media, state.direction)
		case slotFloor:
			w = w.floor(media)
		default:
			w = w.raw(string(s))
		}
	}

	if state.version == 0 {
		state.origin = media.Endpoint.Audio
	}
	if state.written != string(w[start:]) {
		state.version++
	}
	if n != nil {
		*n = state
		n.slots, n.written = slots, string(w[start:])
	}
	// The port tells this session from the others of its host.
	header := make(writer, 0, 128).raw("v=0\r\no=- ").uint(uint64(state.origin.Port())).raw(" ").uint(state.version).
		raw(" ").address(state.origin.Addr()).raw("s=-\r\n")
	return slices.Insert(w, start, header...)
}

var defaultSlots = []slot{slotSpeech, slotFloor}

// layout keeps every stream in its place. Only an offer may add one.
func (n *Negotiation) layout(media *mcptt.Media, offer bool) []slot {
	wanted := defaultSlots
	if !media.Endpoint.Floor.IsValid() {
		wanted = wanted[:1]
	}
	if n.slots == nil {
		return wanted
	}
	slots := slices.Clip(n.slots)
	for _, s := range wanted {
		if offer && !slices.Contains(slots, s) {
			slots = append(slots, s)
		}
	}
	return slots
}

func (w writer) address(host netip.Addr) writer {
	if host = host.Unmap().WithZone(""); host.Is4() {
		w = w.raw("IN IP4 ")
	} else {
		w = w.raw("IN IP6 ")
	}
	return writer(host.AppendTo(w)).raw("\r\n")
}

func (w writer) speech(media *mcptt.Media, direction string) writer {
	payload := uint64(media.Speech.PayloadType)
	w = w.raw("m=audio ").uint(uint64(media.Endpoint.Audio.Port())).raw(" RTP/AVP ").uint(payload).
		raw("\r\ni=speech\r\na=rtpmap:").uint(payload).raw(" AMR-WB/16000/1\r\na=fmtp:").uint(payload).raw(" ")
	if media.Speech.OctetAligned {
		w = w.raw("octet-align=1;")
	}
	w = w.raw("mode-change-capability=2;max-red=0\r\na=ptime:20\r\na=maxptime:240\r\n")
	if media.SSRC != 0 {
		w = w.raw("a=ssrc:").uint(uint64(media.SSRC)).raw(" cname:mcptt\r\n")
	}
	if direction != "" {
		w = w.raw("a=").raw(direction).raw("\r\n")
	}
	return w
}

// floor follows TS 24.380 4.3.3.1 and 12.1.2.
func (w writer) floor(media *mcptt.Media) writer {
	endpoint, options := media.Endpoint.Floor, media.Floor
	if !endpoint.IsValid() {
		return w.raw("m=application 0 udp MCPTT\r\n")
	}
	w = w.raw("m=application ").uint(uint64(endpoint.Port())).raw(" udp MCPTT\r\n")
	if endpoint.Addr() != media.Endpoint.Audio.Addr() {
		w = w.raw("c=").address(endpoint.Addr())
	}
	if options == (mcptt.FloorOptions{}) {
		return w
	}
	w = w.raw("a=fmtp:MCPTT ").
		flag("mc_queueing", options.Queueing).
		number("mc_priority", uint64(options.Priority)).
		flag("mc_granted", options.Granted).
		flag("mc_implicit_request", options.ImplicitRequest).
		number("mc_ssrc", uint64(options.AudioSSRC)).
		number("mc_floor_ssrc", uint64(options.SSRC))
	return w[:len(w)-len(";")].raw("\r\n")
}

func (w writer) flag(name string, set bool) writer {
	if !set {
		return w
	}
	return w.raw(name).raw(";")
}

func (w writer) number(name string, value uint64) writer {
	if value == 0 {
		return w
	}
	return w.raw(name).raw("=").uint(value).raw(";")
}
