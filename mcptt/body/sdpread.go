package body

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

// pion/sdp refuses a whole description over "udp MCPTT", and over lines out of
// order, so this file reads the few lines that matter.

const (
	maxStreams = 16
	maxSDPSize = 16 << 10
)

// stream is one media section, or the session section above them.
type stream struct {
	media, port, protocol string
	formats               []string
	connection            string
	direction             mcptt.Direction
	attributes            []string
	keyMessage            string
	// noSenderReports and noReceiverReports are b=RS:0 and b=RR:0.
	noSenderReports, noReceiverReports bool
}

func splitSDP(text string) ([]stream, error) {
	if len(text) > maxSDPSize {
		return nil, fmt.Errorf("%w: more than %d bytes", ErrTooLarge, maxSDPSize)
	}
	streams := make([]stream, 1, 3)
	for line := range strings.Lines(text) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		current := &streams[len(streams)-1]
		switch key {
		case "m":
			fields := strings.Fields(value)
			if len(streams) > maxStreams {
				return nil, fmt.Errorf("%w: more than %d streams", ErrTooLarge, maxStreams)
			}
			fields = append(fields, []string{"-", "-", "-", "-"}[min(len(fields), 4):]...)
			next := streams[0] // A stream inherits what the session says.
			next.media, next.port, next.protocol, next.formats, next.attributes = fields[0], fields[1], fields[2], fields[3:], nil
			streams = append(streams, next)
		case "b":
			current.noSenderReports = current.noSenderReports || value == "RS:0"
			current.noReceiverReports = current.noReceiverReports || value == "RR:0"
		case "c":
			current.connection = value
		case "a":
			for direction := range mcptt.Inactive + 1 {
				if strings.EqualFold(value, direction.String()) {
					current.direction = direction
				}
			}
			if message, found := strings.CutPrefix(value, "key-mgmt:"); found { // RFC 4567 3.1
				if fields := strings.Fields(message); len(fields) == 2 && fields[0] == "mikey" {
					current.keyMessage = strings.Clone(fields[1])
				}
			}
			current.attributes = append(current.attributes, value)
		}
	}
	return streams[1:], nil
}

// readSDP returns what it understood, even with an error. n may be nil.
func (n *Negotiation) readSDP(data []byte, offer, protected bool) (media mcptt.Media, err error) {
	streams, err := splitSDP(string(data))
	if err != nil {
		return media, fmt.Errorf("%w: %w", ErrBadSDP, err)
	}
	speechErr, floorErr := errors.New("no audio stream"), error(nil)
	speech, floor := -1, -1
	for i := range streams {
		switch s := &streams[i]; {
		case speech < 0 && strings.EqualFold(s.media, "audio"):
			if speechErr = s.readSpeech(&media, protected); speechErr == nil {
				speech = i
			}
		case !media.Endpoint.Floor.IsValid() && s.isFloor():
			floor, floorErr = i, s.readFloor(&media, n.isPreestablished())
		}
	}
	if speechErr != nil {
		return media, fmt.Errorf("%w: %w", ErrBadSDP, speechErr)
	}
	if n != nil && offer {
		n.remember(streams, speech, floor)
	}
	if floorErr != nil {
		return media, fmt.Errorf("%w: floor control: %w", ErrBadSDP, floorErr)
	}
	return media, nil
}

func (n *Negotiation) remember(streams []stream, speech, floor int) {
	n.slots = make([]slot, len(streams))
	for i, s := range streams {
		switch i {
		case speech:
			n.slots[i], n.offered, n.solicited = slotSpeech, s.direction, false
			n.offeredClear = !s.secure()
		case floor:
			n.slots[i] = slotFloor
		default:
			n.slots[i] = slot("m=" + token(s.media) + " 0 " + token(s.protocol) + " " + token(s.formats[0]) + "\r\n")
		}
	}
}

func (s *stream) secure() bool {
	return strings.EqualFold(s.protocol, "RTP/SAVP") || strings.EqualFold(s.protocol, "RTP/SAVPF")
}

// token makes a peer's word safe to echo.
func token(word string) string {
	const longest = 32
	if len(word) > longest || strings.Contains(word, "--") ||
		strings.ContainsFunc(word, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "-"
	}
	return word
}

// endpoint is zero, with no error, for a stream that is declined. Where the
// stream has a host name, the endpoint's host is the unspecified address.
func (s *stream) endpoint() (_ netip.AddrPort, name string, _ error) {
	number, _, _ := strings.Cut(s.port, "/")
	port, err := strconv.ParseUint(number, 10, 16)
	if err != nil {
		return netip.AddrPort{}, "", fmt.Errorf("the port is %.20q", s.port)
	}
	if port == 0 {
		return netip.AddrPort{}, "", nil
	}
	address := s.connection[strings.LastIndexAny(s.connection, " \t")+1:]
	host, err := netip.ParseAddr(strings.Trim(address, "[]"))
	switch host = host.Unmap().WithZone(""); {
	case err != nil && address != s.connection && isHostName(address):
		if host, name = netip.IPv4Unspecified(), keep[string](address); strings.Contains(s.connection, " IP6 ") {
			host = netip.IPv6Unspecified()
		}
	case err != nil || host.IsMulticast():
		return netip.AddrPort{}, "", errors.New("the c= line holds no unicast IP address and no host name")
	}
	return netip.AddrPortFrom(host, uint16(port)), name, nil
}

// isHostName is the FQDN of RFC 4566 9. It is false for a mistyped IPv4 address.
func isHostName(text string) bool {
	const shortest, longest = 4, 254
	foreign := func(r rune) bool {
		return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '-' && r != '.'
	}
	return len(text) >= shortest && len(text) <= longest &&
		!strings.ContainsFunc(text, foreign) && strings.ContainsFunc(text, unicode.IsLetter)
}

// attribute returns the rest of a line such as "a=fmtp:96 rest".
func (s *stream) attribute(name, format string) (value string, found bool) {
	for _, line := range s.attributes {
		key, rest, _ := strings.Cut(line, ":")
		if !strings.EqualFold(key, name) {
			continue
		}
		if first, value, _ := strings.Cut(strings.TrimSpace(rest), " "); first == format {
			return strings.ToLower(strings.TrimSpace(value)), true
		}
	}
	return "", false
}

func (s *stream) readSpeech(media *mcptt.Media, protected bool) error {
	endpoint, name, err := s.endpoint()
	switch {
	case err != nil:
		return err
	case !endpoint.IsValid():
		return errors.New("the audio stream is declined")
	case protected && s.secure():
		media.Protection = mcptt.Protection{Speech: mcptt.SpeechEncrypted, KeyMessage: s.keyMessage}
	case !strings.EqualFold(s.protocol, "RTP/AVP") && !strings.EqualFold(s.protocol, "RTP/AVPF"):
		return fmt.Errorf("the audio protocol is %.20q, not RTP/AVP", s.protocol)
	}
	media.Endpoint.Audio, media.Speech, media.SSRC = endpoint, s.wideband(), 0
	media.Names.Audio, media.Direction = name, s.direction
	media.Reports = mcptt.Reports{Off: s.noSenderReports && s.noReceiverReports}
	for _, line := range s.attributes {
		key, rest, _ := strings.Cut(line, ":")
		switch number, _, _ := strings.Cut(rest, " "); key {
		case "ssrc":
			media.SSRC = cmp.Or(media.SSRC, mcptt.SSRC(unsigned(number, 32)))
		case "rtcp":
			if port := uint16(unsigned(number, 16)); port != endpoint.Port()+1 {
				media.Reports.Port = port
			}
		}
	}
	if media.Speech.PayloadType == 0 {
		return errors.New("no AMR-WB in one channel, without CRC, robust sorting or interleaving")
	}
	return nil
}

// wideband picks the first AMR-WB format that we can carry. Failing that, it
// takes a dynamic payload type with no rtpmap for the one mandatory codec.
func (s *stream) wideband() (guess mcptt.Speech) {
	const firstDynamic, mostFormats = 96, 128
	for _, format := range s.formats[:min(len(s.formats), mostFormats)] {
		speech := mcptt.Speech{PayloadType: mcptt.PayloadType(unsigned(format, 7))}
		fmtp, _ := s.attribute("fmtp", format)
		carried := speech.PayloadType != 0
		for parameter := range strings.SplitSeq(strings.ReplaceAll(fmtp, " ", ""), ";") {
			switch name, value, _ := strings.Cut(parameter, "="); name {
			case "octet-align":
				speech.OctetAligned = value != "0"
			case "mode-set":
				speech.Modes = readModeSet(value)
			case "crc", "robust-sorting", "interleaving":
				carried = carried && value == "0"
			}
		}
		switch encoding, mapped := s.attribute("rtpmap", format); {
		case !carried:
		case encoding == "amr-wb" || encoding == "amr-wb/16000" || encoding == "amr-wb/16000/1":
			return speech
		case !mapped && speech.PayloadType >= firstDynamic:
			guess = cmp.Or(guess, speech)
		}
	}
	return guess
}

// readModeSet leaves out what is not a speech mode.
func readModeSet(list string) (modes mcptt.ModeSet) {
	for text := range strings.SplitSeq(strings.Trim(list, `"`), ",") {
		if mode, err := strconv.ParseUint(text, 10, 8); err == nil && mcptt.FrameType(mode) < amrwb.ComfortNoise {
			modes |= 1 << mode
		}
	}
	return modes
}

func (s *stream) isFloor() bool {
	return strings.EqualFold(s.media, "application") && strings.EqualFold(s.protocol, "udp") &&
		slices.ContainsFunc(s.formats, func(format string) bool { return strings.EqualFold(format, "MCPTT") })
}

func (s *stream) readFloor(media *mcptt.Media, preestablished bool) error {
	endpoint, host, err := s.endpoint()
	if !endpoint.IsValid() {
		return err
	}
	// The grammar of TS 24.380 12.1.2.3 separates by colons, its example by semicolons.
	separator := func(r rune) bool { return strings.ContainsRune(";:, \t", r) }
	var options mcptt.FloorOptions
	for _, line := range s.attributes {
		fmtp, found := strings.CutPrefix(strings.ToLower(line), "fmtp:")
		if !found {
			continue
		}
		for parameter := range strings.FieldsFuncSeq(fmtp, separator) {
			name, value, _ := strings.Cut(parameter, "=")
			switch set := value != "0" && value != "false"; name {
			case "mc_queueing", "mc_queing", "mc_queuing":
				options.Queueing = set
			case "mc_priority":
				options.Priority = mcptt.FloorPriority(unsigned(value, 8))
			case "mc_granted":
				options.Granted = set
			case "mc_implicit_request":
				options.ImplicitRequest = set
			case "mc_ssrc":
				options.AudioSSRC = mcptt.SSRC(unsigned(value, 32))
			case "mc_floor_ssrc":
				options.SSRC = mcptt.SSRC(unsigned(value, 32))
			case "mc_no_floor_ctrl":
				if options.NoFloor = set; set && !preestablished {
					return nil
				}
			}
		}
	}
	media.Endpoint.Floor, media.Names.Floor, media.Floor = endpoint, host, options
	return nil
}

// unsigned returns zero, which everywhere means "not given", for a bad number.
func unsigned(text string, bits int) uint64 {
	number, err := strconv.ParseUint(text, 10, bits)
	if err != nil {
		return 0
	}
	return number
}
