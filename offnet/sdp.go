package offnet

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet/monp"
)

// Each call takes a slot of four ports: RTP, its RTCP, the floor and a spare.
const (
	groupSlots     = 256
	broadcastSlots = 256
	privateSlots   = 8
	portsPerSlot   = 4
	mediaPorts     = portsPerSlot * (groupSlots + broadcastSlots + privateSlots)

	ownPayloadType = 97
)

func (r *Radio) mediaAt(address netip.Addr, slot int) mcptt.Media {
	port := r.config.MediaPort + uint16(portsPerSlot*slot)
	return mcptt.Media{
		Endpoint: mcptt.Endpoint{Audio: netip.AddrPortFrom(address, port), Floor: netip.AddrPortFrom(address, port+2)},
		Speech:   mcptt.Speech{PayloadType: ownPayloadType},
	}
}

func (g *talkGroup) mediaAt(slot int) mcptt.Media {
	media := g.radio.mediaAt(g.doc.OffNetwork.Multicast, slot)
	media.Floor.Queueing = g.doc.OffNetwork.Queueing
	return media
}

// readMedia reads the description of a call on the group.
func (g *talkGroup) readMedia(sdp string) (mcptt.Media, bool) {
	media, usable := readSDP(sdp)
	for _, stream := range []netip.AddrPort{media.Endpoint.Audio, media.Endpoint.Floor} {
		usable = usable && stream.Addr().IsMulticast() && stream.Addr().Is4() == g.doc.OffNetwork.Multicast.Is4()
	}
	return media, usable
}

// writeSDP follows TS 24.379 10.2.1.1.2 and 11.2.1.1.2.
func writeSDP(media mcptt.Media, own netip.Addr, id monp.CallID) string {
	address, format := media.Endpoint.Audio.Addr(), media.Speech.PayloadType
	connection := sdpAddress(address)
	if address.Is4() && address.IsMulticast() {
		connection += "/255"
	}
	sdp := fmt.Sprintf("v=0\r\no=- %d 1 %s\r\ns=-\r\nc=%s\r\nt=0 0\r\n", id, sdpAddress(cmp.Or(own, netip.IPv4Unspecified())), connection)
	sdp += fmt.Sprintf("m=audio %d RTP/AVP %d\r\ni=speech\r\na=rtpmap:%[2]d AMR-WB/16000\r\n", media.Endpoint.Audio.Port(), format)
	if media.Speech.OctetAligned {
		sdp += fmt.Sprintf("a=fmtp:%d octet-align=1\r\n", format)
	}
	sdp += fmt.Sprintf("m=application %d udp MCPTT\r\n", media.Endpoint.Floor.Port())
	if media.Floor.Queueing {
		sdp += "a=fmtp:MCPTT mc_queueing\r\n"
	}
	return sdp
}

func sdpAddress(address netip.Addr) string {
	if address.Is4() {
		return "IN IP4 " + address.String()
	}
	return "IN IP6 " + address.String()
}

// wantsKeys reports an offer with the key management of TS 33.180.
func wantsKeys(sdp string) bool { return strings.Contains(strings.ToLower(sdp), "\na=key-mgmt:") }

// sdpSection is the session's part of a description, or one stream's.
type sdpSection struct {
	// media is the words of the m= line.
	media      []string
	address    netip.Addr
	attributes []string
}

// readSDP returns the AMR-WB stream and the floor stream, if there are both.
func readSDP(sdp string) (media mcptt.Media, usable bool) {
	sections := splitSDP(sdp)
	for _, s := range sections[1:] {
		if len(s.media) < 4 {
			continue
		}
		port, err := strconv.ParseUint(s.media[1], 10, 16)
		stream := netip.AddrPortFrom(cmp.Or(s.address, sections[0].address), uint16(port))
		switch {
		case err != nil || port == 0 || port == monp.Port || !stream.IsValid():
		case s.media[0] == "audio" && s.media[2] == "rtp/avp" && media.Speech.PayloadType == 0:
			media.Endpoint.Audio, media.Speech = stream, s.speech()
		case s.media[0] == "application" && s.media[3] == "mcptt":
			media.Endpoint.Floor = stream
			media.Floor.Queueing = strings.Contains(s.attribute("fmtp:mcptt"), "mc_que")
		}
	}
	ends := media.Endpoint
	return media, media.Speech.PayloadType != 0 && ends.Floor.IsValid() && ends.Floor.Port() != ends.Audio.Port()
}

func splitSDP(sdp string) []sdpSection {
	sections := make([]sdpSection, 1, 3)
	for line := range strings.Lines(strings.ToLower(sdp)) {
		kind, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		last := &sections[len(sections)-1]
		switch kind {
		case "m":
			sections = append(sections, sdpSection{media: strings.Fields(value)})
		case "a":
			last.attributes = append(last.attributes, value)
		case "c":
			host, _, _ := strings.Cut(value[strings.LastIndexByte(value, ' ')+1:], "/")
			if address, err := netip.ParseAddr(host); err == nil {
				last.address = address.Unmap().WithZone("")
			}
		}
	}
	return sections
}

func (s sdpSection) attribute(name string) string {
	for _, attribute := range s.attributes {
		if key, value, _ := strings.Cut(attribute, " "); key == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// speech picks the first format that is AMR-WB, or else a dynamic one with no name.
func (s sdpSection) speech() (unnamed mcptt.Speech) {
	const firstDynamic, maxFormats = 96, 32
	for _, format := range s.media[3:min(len(s.media), 3+maxFormats)] {
		number, err := strconv.ParseUint(format, 10, 7)
		if err != nil || number < firstDynamic {
			continue
		}
		speech := mcptt.Speech{
			PayloadType:  mcptt.PayloadType(number),
			OctetAligned: strings.Contains(s.attribute("fmtp:"+format), "octet-align=1"),
		}
		switch encoding := s.attribute("rtpmap:" + format); {
		case strings.HasPrefix(encoding, "amr-wb/"):
			return speech
		case encoding == "":
			unnamed = cmp.Or(unnamed, speech)
		}
	}
	return unnamed
}
