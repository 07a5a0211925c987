package body

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	usageStart = prolog + `<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0">`
	usageEnd   = "<version>1</version></mcptt-mbms-usage-info>"
	// maxListed bounds the service areas of a bearer, and the bearers of a status.
	maxListed = 256
)

func validTMGI(bearer mcptt.TMGI) bool {
	octets, err := hex.DecodeString(string(bearer))
	return err == nil && (len(octets) == 3 || len(octets) == 6)
}

// announcement follows TS 24.379 14.2.2.2 and 14.2.2.4.
func (e *encoder) announcement(a *mcptt.Announcement) error {
	cancelled := len(a.ServiceAreas) == 0
	if !validTMGI(a.Bearer) || !cancelled && (!a.Control.Addr().IsMulticast() || len(a.Lines) >= maxStreams) {
		return fmt.Errorf("%w: an announcement needs a TMGI, a multicast address and at most %d lines", ErrMalformed, maxStreams-1)
	}
	if !cancelled {
		e.writer = e.part(typeSDP + "\r\nContent-Disposition: render").subchannels(a)
	}
	w := e.part(typeUsage).raw(usageStart).open("announcement").element("TMGI", string(a.Bearer)).open("QCI").uint(uint64(a.QCI)).close("QCI")
	if !cancelled {
		w = w.open("mbms-service-areas")
		for _, area := range a.ServiceAreas {
			w = w.element("mbms-service-area-id", fmt.Sprintf("%04X", area))
		}
		w = w.close("mbms-service-areas").element("GPMS", strconv.Itoa(len(a.Lines)+1))
		// A client reports suspensions unless told not to (14.3.3.1), and we take none.
		w = w.element("report-suspension", "false")
	}
	e.writer = w.close("announcement").raw(usageEnd)
	e.info(info{requestURI: string(e.User)})
	return nil
}

// subchannels leaves the address of each line to Map Group To Bearer.
func (w writer) subchannels(a *mcptt.Announcement) writer {
	open, hops := "IN IP6 mbms.invalid\r\n", ""
	if a.Control.Addr().Unmap().Is4() {
		open, hops = "IN IP4 0.0.0.0\r\n", "/255" // RFC 8866 5.7
	}
	w = w.raw("v=0\r\no=- 0 1 ").raw(open).raw("s=-\r\nc=").raw(open).raw("t=0 0\r\n")
	for i, speech := range a.Lines {
		if speech.PayloadType == 0 {
			w = w.raw("m=application 9 udp MCPTT\r\n")
			continue
		}
		w = w.speech(&mcptt.Media{Endpoint: mcptt.Endpoint{Audio: netip.AddrPortFrom(netip.Addr{}, 9)}, Speech: speech}, mcptt.SendReceive, false)
		if i+1 == len(a.Lines) || a.Lines[i+1].PayloadType != 0 {
			w = w.raw("a=rtcp-mux\r\na=rtcp:9\r\n")
		}
	}
	w = w.raw("m=application ").uint(uint64(a.Control.Port())).raw(" udp MCPTT\r\nc=").address(a.Control.Addr())
	return w[:len(w)-len("\r\n")].raw(hops).raw("\r\n")
}

// listeningStatus follows TS 24.379 14.3.3.2.
func (e *encoder) listeningStatus(s *mcptt.ListeningStatus) error {
	if len(s.Bearers) == 0 || slices.ContainsFunc(s.Bearers, func(bearer mcptt.TMGI) bool { return !validTMGI(bearer) }) {
		return fmt.Errorf("%w: a listening status needs a TMGI", ErrMalformed)
	}
	status := "not-listening"
	if s.Listening {
		status = "listening"
	}
	w := e.part(typeUsage).raw(usageStart).open("mbms-listening-status").element("mbms-listening-status", status)
	if s.Call == "" {
		w = w.element("general-purpose", strconv.FormatBool(s.Listening))
	} else {
		w = w.element("session-id", cmp.Or(e.SessionURI, "sip:"+string(s.Call)+"@"+e.User.Domain()))
	}
	for _, bearer := range s.Bearers {
		w = w.element("TMGI", string(bearer))
	}
	e.writer = w.close("mbms-listening-status").raw(usageEnd)
	e.info(info{requestURI: string(e.User), client: e.Client})
	return nil
}

// usage reads mcptt-mbms-usage-info, which passes only between a client and its server.
func (d *decoder) usage(p part) (mcptt.Body, error) {
	root, err := parseXML(p, "mcptt-mbms-usage-info")
	if err != nil {
		return nil, err
	}
	if e := mainAnnouncement(root); e != nil && d.To == mcptt.Client {
		announcement, err := d.readAnnouncement(e)
		return announcement, cmp.Or(err, d.address(true))
	}
	if e := root.Child("mbms-listening-status"); e != nil && d.From == mcptt.Client {
		status, err := readListeningStatus(e)
		return status, cmp.Or(err, d.addressOwn())
	}
	return nil, fmt.Errorf("%w: mbms-usage-info that is neither a server's announcement nor a client's listening status", ErrUnsupported)
}

// mainAnnouncement picks the bearer with the general purpose subchannel, wherever it
// stands among several (14.2.2.1), or else a cancel.
func mainAnnouncement(root *xmltree.Element) *xmltree.Element {
	var cancel *xmltree.Element
	for e := range root.All("announcement") {
		if e.Child("mbms-service-areas") == nil {
			cancel = cmp.Or(cancel, e)
		} else if e.Child("GPMS") != nil {
			return e
		}
	}
	return cmp.Or(cancel, root.Child("announcement"))
}

func (d *decoder) readAnnouncement(e *xmltree.Element) (*mcptt.Announcement, error) {
	qci, _ := strconv.ParseUint(e.Child("QCI").Text(), 10, 8)
	a := &mcptt.Announcement{Bearer: keep[mcptt.TMGI](e.Child("TMGI").Text()), QCI: uint8(qci)}
	if !validTMGI(a.Bearer) {
		return nil, fmt.Errorf("%w: the TMGI is not 6 or 12 hexadecimal digits", ErrMalformed)
	}
	for area := range e.Child("mbms-service-areas").All("mbms-service-area-id") {
		id, err := strconv.ParseUint(area.Text(), 16, 16)
		if err != nil || len(a.ServiceAreas) == maxListed {
			return nil, fmt.Errorf("%w: mbms-service-areas is not up to %d two-byte codes", ErrMalformed, maxListed)
		}
		a.ServiceAreas = append(a.ServiceAreas, uint16(id))
	}
	if len(a.ServiceAreas) == 0 {
		return a, nil
	}
	// A client that took a bearer which it cannot read would be sent the call there.
	if e.Find("mcptt-mbms-rohc") != nil {
		return nil, fmt.Errorf("%w: a bearer with header compression", ErrUnsupported)
	}
	sdp, _ := d.parts.find(typeSDP)
	streams, err := splitSDP(string(sdp.data))
	if err != nil {
		return nil, err
	}
	line, _ := strconv.Atoi(e.Child("GPMS").Text())
	if line < 1 || line > len(streams) {
		return nil, fmt.Errorf("%w: an announcement whose GPMS names no media line", ErrUnsupported)
	}
	if slices.ContainsFunc(streams[line-1].attributes, func(a string) bool { return strings.HasPrefix(a, "key-mgmt:") }) {
		return nil, fmt.Errorf("%w: a protected general purpose subchannel", ErrUnsupported)
	}
	if a.Control = streams[line-1].group(); !a.Control.IsValid() {
		return nil, fmt.Errorf("%w: the general purpose subchannel has no multicast address and port", ErrMalformed)
	}
	if line == len(streams) {
		streams = streams[:line-1]
	}
	for _, s := range streams[:min(len(streams), maxStreams-1)] {
		var media mcptt.Media
		s.connection, s.port = "IN IP4 192.0.2.1", "9" // Only the form of the speech is known yet.
		if !strings.EqualFold(s.media, "audio") || s.readSpeech(&media, d.Protected) != nil {
			media = mcptt.Media{}
		}
		a.Lines = append(a.Lines, media.Speech)
	}
	return a, nil
}

// group returns a stream's multicast address and port; zero if it has none.
func (s *stream) group() netip.AddrPort {
	host, _, _ := strings.Cut(s.connection[strings.LastIndexByte(s.connection, ' ')+1:], "/")
	address, _ := netip.ParseAddr(host)
	port, err := strconv.ParseUint(s.port, 10, 16)
	if err != nil || port == 0 || !address.IsMulticast() {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(address.Unmap().WithZone(""), uint16(port))
}

func readListeningStatus(e *xmltree.Element) (*mcptt.ListeningStatus, error) {
	status := e.Child("mbms-listening-status").Text()
	s := &mcptt.ListeningStatus{Listening: status == "listening"}
	if !s.Listening && status != "not-listening" {
		return nil, fmt.Errorf("%w: mbms-listening-status is %.20q", ErrMalformed, status)
	}
	for element := range e.All("TMGI") {
		if bearer := keep[mcptt.TMGI](element.Text()); validTMGI(bearer) && len(s.Bearers) < maxListed {
			s.Bearers = append(s.Bearers, bearer)
		}
	}
	if len(s.Bearers) == 0 {
		return nil, fmt.Errorf("%w: a listening status needs a TMGI", ErrMalformed)
	}
	// Leaving the general purpose subchannel leaves every call's too (14.2.3 note 2).
	if general, given := xmltree.Bool(e.Child("general-purpose").Text()); given && !general && !s.Listening {
		return s, nil
	}
	_, rest, _ := strings.Cut(e.Child("session-id").Text(), ":")
	user, _, _ := strings.Cut(rest, "@")
	s.Call = keep[mcptt.CallID](user)
	return s, nil
}
