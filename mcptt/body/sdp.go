package body

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

// Negotiation is what offer and answer must remember within one call leg
// (RFC 3264 6, 8): the version of our description, and the order of the streams,
// those that we decline included. Keep one for each SIP dialog, and give it to
// the [Codec] of each message in that dialog. The zero value is ready for use.
type Negotiation struct {
	slots []slot
	// offered is the direction of the speech in the peer's last offer.
	offered mcptt.Direction
	// offeredClear says that the peer's last offer was not of SRTP, so no answer can be.
	offeredClear bool
	// solicited says that the peer's re-INVITE had no offer, so the response has one.
	solicited bool
	// preestablished says that the dialog is a pre-established session.
	preestablished bool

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
	if offer = offer || state.solicited; offer {
		state.offered, state.solicited = mcptt.SendReceive, false
	}
	slots := state.layout(media, offer)
	start := len(w)
	w = w.raw("c=").address(media.Endpoint.Audio.Addr()).raw("t=0 0\r\n")
	for _, s := range slots {
		switch s {
		case slotSpeech:
			w = w.speech(media, answering(state.offered, media.Direction), offer || !state.offeredClear)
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

// answering returns the direction that is left of ours by the offer's (RFC 3264 6.1).
func answering(offered, ours mcptt.Direction) mcptt.Direction {
	sends := func(d mcptt.Direction) bool { return d == mcptt.SendReceive || d == mcptt.SendOnly }
	switch send, receive := sends(ours) && offered.Receives(), ours.Receives() && sends(offered); {
	case send && receive:
		return mcptt.SendReceive
	case send:
		return mcptt.SendOnly
	case receive:
		return mcptt.ReceiveOnly
	}
	return mcptt.Inactive
}

const base64Alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/="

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

func (w writer) speech(media *mcptt.Media, direction mcptt.Direction, maySecure bool) writer {
	payload, protocol := uint64(media.Speech.PayloadType), " RTP/AVP "
	if maySecure && media.Protection.Speech != mcptt.SpeechClear {
		protocol = " RTP/SAVP "
	}
	w = w.raw("m=audio ").uint(uint64(media.Endpoint.Audio.Port())).raw(protocol).uint(payload).
		raw("\r\ni=speech\r\nb=AS:").uint(bandwidth(media)).
		raw("\r\na=rtpmap:").uint(payload).raw(" AMR-WB/16000/1\r\na=fmtp:").uint(payload).raw(" ")
	if media.Speech.OctetAligned {
		w = w.raw("octet-align=1;")
	}
	w = w.modeSet(media.Speech.Modes).raw("mode-change-capability=2;max-red=0\r\na=ptime:20\r\na=maxptime:240\r\n")
	if media.SSRC != 0 {
		w = w.raw("a=ssrc:").uint(uint64(media.SSRC)).raw(" cname:mcptt\r\n")
	}
	if message := media.Protection.KeyMessage; message != "" && strings.Trim(message, base64Alphabet) == "" {
		w = w.raw("a=key-mgmt:mikey ").raw(message).raw("\r\n")
	}
	if direction != mcptt.SendReceive {
		w = w.raw("a=").raw(direction.String()).raw("\r\n")
	}
	return w
}

// bandwidth is the kbit/s of one frame to a packet in the highest mode, with the RTP, UDP
// and IP headers (TS 24.229 6.1.1, RFC 3550 6.2).
func bandwidth(media *mcptt.Media) uint64 {
	const packetsPerSecond, rtpAndUDP = uint64(time.Second / mcptt.FrameDuration), 12 + 8
	ipHeader := 40
	if media.Endpoint.Audio.Addr().Unmap().Is4() {
		ipHeader = 20
	}
	payload := amrwb.PayloadSize(amrwb.ModeOf(media.Speech), media.Speech.Modes.Nearest(amrwb.ComfortNoise-1))
	if media.Protection.Speech != mcptt.SpeechClear {
		payload += 16 + 8 + 4 // the tag, the MKI and the rollover counter
	}
	return (uint64(ipHeader+rtpAndUDP+payload)*8*packetsPerSecond + 999) / 1000
}

func (w writer) modeSet(modes mcptt.ModeSet) writer {
	separator := "mode-set="
	for mode := range amrwb.ComfortNoise {
		if modes&(1<<mode) != 0 {
			w, separator = w.raw(separator).uint(uint64(mode)), ","
		}
	}
	if separator != "," {
		return w
	}
	return w.raw(";")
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
		flag("mc_no_floor_ctrl", options.NoFloor).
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
