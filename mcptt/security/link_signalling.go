package security

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"net/netip"
	"regexp"
	"time"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
	"github.com/mcptt-go/sdk/offnet/monp"
)

var (
	clearProfile  = regexp.MustCompile(`(?mi)^(m=audio \S+ RTP/)AVP`)
	secureProfile = regexp.MustCompile(`(?mi)^(m=audio \S+ RTP/)SAVP`)
	keyLine       = regexp.MustCompile(`(?mi)^a=key-mgmt: ?mikey (\S*)\s*`)
	hostLine      = regexp.MustCompile(`(?m)^c=IN IP[46] ([^\s/]+)`)
)

func secured(sdp string) string { return clearProfile.ReplaceAllString(sdp, "${1}SAVP") }

// cleared returns a description as the radio's machine reads it.
func cleared(sdp string) string {
	return keyLine.ReplaceAllString(secureProfile.ReplaceAllString(sdp, "${1}AVP"), "")
}

func (l *link) sealSignalling(payload []byte) ([]byte, error) {
	var m monp.Message
	if m.UnmarshalBinary(payload) != nil || m.SDP == "" && len(m.Location) == 0 {
		return payload, nil //nolint:nilerr // What cannot be read holds nothing to protect.
	}
	switch g := l.groups()[m.Group]; {
	case m.Type == monp.PrivateCallSetupRequest:
		if err := l.offer(&m); err != nil {
			return nil, err
		}
	case m.Type == monp.PrivateCallAccept:
		l.accept(&m)
	case g != nil && g.policy().has(protectSpeech|protectFloor):
		if g.policy().has(protectSpeech) {
			m.SDP = secured(m.SDP)
		}
		if key := g.keys.current(g.id); key != nil {
			sealPosition(&m, key.key)
		} else if len(m.Location) > 0 {
			l.client.warn(Warning{Kind: ErrUnprotected, Reason: "an alert's position went in the clear, for want of the group's key", Party: mcptt.Party{Group: g.id}})
		}
	}
	return m.MarshalBinary()
}

// sealPosition goes beyond the standard, which sends it in the clear. A radio that does not
// know this form still has the alert.
func sealPosition(m *monp.Message, key mikey.Key) {
	if len(m.Location) > 0 {
		m.Location, _ = key.SealPayload(rand.Reader, time.Now(), m.Location) // rand.Reader never fails.
	}
}

func (l *link) offer(m *monp.Message) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	call, _ := l.calls.get(m.Callee)
	if call == nil || call.id != m.Call || !call.outward {
		call = &directCall{id: m.Call, outward: true}
		if sent, _ := l.client.keys.signalling(); sent.has(protectPrivate) {
			var err error
			if call.key, err = l.client.newPrivateKey(m.Callee); err != nil {
				w := Warning{Kind: ErrUnprotected, Reason: "a private call cannot be protected: " + err.Error(), Party: mcptt.Party{Partner: m.Callee}}
				if m.CallType != monp.EmergencyPrivateCall {
					w.Kind = ErrUnheard
					l.client.warn(w)
					return mcptt.ErrNoKey
				}
				l.client.warn(w)
			}
		}
		l.calls.put(m.Callee, call)
	}
	if call.key != nil {
		sdp := secured(m.SDP)
		at := secureProfile.FindStringIndex(sdp + "m=audio 0 RTP/SAVP")[0]
		m.SDP = sdp[:at] + "a=key-mgmt:mikey " + call.key.message + "\r\n" + sdp[at:]
		sealPosition(m, call.key.key)
	}
	return nil
}

func (l *link) accept(m *monp.Message) {
	l.mu.Lock()
	defer l.mu.Unlock()
	call, _ := l.offers.get(directOffer{m.Caller, m.Call})
	call = cmp.Or(call, &directCall{id: m.Call, muted: true})
	l.calls.put(m.Caller, call)
	if l.byHost.put(call.host, call); call.key != nil || call.muted {
		m.SDP = secured(m.SDP)
	}
}

func hostOf(sdp string, from netip.Addr) netip.Addr {
	if match := hostLine.FindStringSubmatch(sdp); match != nil {
		if host, err := netip.ParseAddr(match[1]); err == nil {
			return host.Unmap()
		}
	}
	return from
}

func (l *link) openSignalling(d offnet.Datagram, deliver func(offnet.Datagram)) {
	var m monp.Message
	if m.UnmarshalBinary(bytes.Clone(d.Payload)) != nil || m.SDP == "" && len(m.Location) == 0 {
		deliver(d)
		return
	}
	var keys []mikey.Key
	switch own := l.client.identity.uri; {
	case m.Type == monp.PrivateCallSetupRequest && m.Callee == own:
		if key := l.offered(&m, d.From); key != nil && len(m.Location) > 0 && l.client.await(key.ready, positionWait) && key.usable() {
			keys = append(keys, key.key)
		}
	case m.Type == monp.PrivateCallAccept && m.Caller == own:
		l.accepted(&m, d.From)
	case l.groups()[m.Group] != nil:
		m.SDP = cleared(m.SDP)
		for _, key := range l.client.keys.keysOf(m.Group) {
			keys = append(keys, key.key)
		}
	default:
		deliver(d)
		return
	}
	l.openPosition(&m, keys)
	if payload, err := m.MarshalBinary(); err == nil {
		d.Payload = payload
	}
	deliver(d)
}

// openPosition leaves out a position that does not open. The alert goes on.
func (l *link) openPosition(m *monp.Message, keys []mikey.Key) {
	id, sealed := mikey.PayloadKey(m.Location)
	if !sealed {
		return
	}
	position := m.Location
	m.Location = nil
	for _, key := range keys {
		if key.ID == id {
			m.Location, _ = key.OpenPayload(position)
		}
	}
	if m.Location == nil {
		l.client.warn(Warning{
			Kind: ErrUnheard, Reason: "a position is under a key that this device does not have",
			User: cmp.Or(m.Originator, m.Caller), Party: mcptt.Party{Group: m.Group},
		})
	}
}

// offered leaves the key in an ordinary offer that it cannot take, which the machine then
// rejects as a security failure (TS 24.379 11.2.2.4.3.1).
func (l *link) offered(m *monp.Message, from netip.Addr) *privateKey {
	l.mu.Lock()
	defer l.mu.Unlock()
	name, party := directOffer{m.Caller, m.Call}, mcptt.Party{Partner: m.Caller}
	call, known := l.offers.get(name)
	match := keyLine.FindStringSubmatch(m.SDP)
	// An ID comes round again, and a protected offer is never displaced by a clear one.
	if !known || match != nil {
		call = &directCall{id: m.Call, host: hostOf(m.SDP, from)}
		if match != nil {
			message, _ := base64.StdEncoding.DecodeString(match[1]) // What is wrong here does not parse.
			var err error
			if call.key, err = l.client.takePrivateKey(m.Caller, message); err != nil {
				l.client.warn(Warning{Kind: ErrUnheard, Reason: reasonBadPrivateKey + err.Error(), Party: party})
				if call.muted = true; m.CallType != monp.EmergencyPrivateCall {
					return nil
				}
			}
		} else if sent, _ := l.client.keys.signalling(); sent.has(protectPrivate) {
			l.client.warn(Warning{Kind: ErrUnprotected, Reason: reasonClearCaller, Party: party})
		}
		if !known || !call.muted {
			l.offers.put(name, call)
		}
	}
	m.SDP = cleared(m.SDP)
	return call.key
}

// accepted never takes a call's key away: speech that the callee cannot open is only unheard.
func (l *link) accepted(m *monp.Message, from netip.Addr) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if call, _ := l.calls.get(m.Callee); call != nil && call.outward && call.id == m.Call {
		if l.byHost.put(hostOf(m.SDP, from), call); call.key != nil && !secureProfile.MatchString(m.SDP) {
			l.client.downgraded.Add(1)
			l.client.warn(Warning{Kind: ErrUnheard, Reason: reasonClearOffer, Party: mcptt.Party{Partner: m.Callee}})
		}
	}
	m.SDP = cleared(m.SDP)
}
