// Package dialog holds the state of one SIP dialog (RFC 3261 12 and 14) and the
// rules of its session timer (RFC 4028). It is plain data, with no clock or socket.
//
// It stands in for sipgo's dialog types, which change the dialog's ID on a
// re-INVITE, know no 491, give an ACK the CSeq of the latest request, and refuse
// a peer whose first CSeq is below our own.
package dialog

import (
	"errors"
	"slices"
	"strings"
)

// Party is one end of a dialog.
type Party struct{ URI, Tag string }

// Header returns the party as the value of From or To.
func (p Party) Header() string {
	if p.Tag == "" {
		return "<" + p.URI + ">"
	}
	return "<" + p.URI + ">;tag=" + p.Tag
}

// Dialog is the state of RFC 3261 12.1.
type Dialog struct {
	CallID        string
	Local, Remote Party
	// Target is the remote Contact.
	Target string
	// Routes is the route set, as URIs, nearest hop first.
	Routes []string

	localSeq  uint32
	remoteSeq uint32
	heard     bool // whether remoteSeq is set
	// Established is false until the peer has given its tag and route set.
	Established bool
	// Offering is set while our INVITE has no final response, and Answering while
	// the peer's has none.
	Offering, Answering bool
}

// Why a request within a dialog is refused.
var (
	ErrOutOfOrder = errors.New("CSeq is not above that of the last request")  // 500, RFC 3261 12.2.2
	ErrOverlap    = errors.New("the last INVITE has not been answered")       // 500, RFC 3261 14.2
	ErrGlare      = errors.New("an INVITE is pending in the other direction") // 491, RFC 3261 14.2
)

// Establish takes what the peer's first request says (RFC 3261 12.1.1).
func (d *Dialog) Establish(remoteTag, contact string, recordRoute []string) {
	d.Remote.Tag, d.Routes, d.Established = remoteTag, recordRoute, true
	d.Retarget(contact)
}

// EstablishFromResponse takes what the peer's 2xx says (RFC 3261 12.1.2).
func (d *Dialog) EstablishFromResponse(remoteTag, contact string, recordRoute []string) {
	routes := slices.Clone(recordRoute)
	slices.Reverse(routes)
	d.Establish(remoteTag, contact, routes)
}

// Retarget takes the Contact of a target refresh, if it has one.
func (d *Dialog) Retarget(contact string) {
	if contact != "" {
		d.Target = contact
	}
}

// Matches reports whether a request that bears our tag belongs to the dialog.
func (d *Dialog) Matches(callID, remoteTag string) bool {
	return d.CallID == callID && (!d.Established || d.Remote.Tag == remoteTag)
}

// NextSeq returns the CSeq of a new request. An ACK or CANCEL takes that of its
// INVITE instead.
func (d *Dialog) NextSeq() uint32 {
	d.localSeq++
	return d.localSeq
}

// Receive admits a new request from the peer, other than ACK and CANCEL. offer
// says whether it starts an exchange of offer and answer.
func (d *Dialog) Receive(seq uint32, offer bool) error {
	if d.heard && seq <= d.remoteSeq {
		return ErrOutOfOrder
	}
	d.remoteSeq, d.heard = seq, true
	switch {
	case offer && d.Offering:
		return ErrGlare
	case offer && d.Answering:
		return ErrOverlap
	}
	return nil
}

// Sequence is how far the CSeq of each direction has come.
type Sequence struct {
	// Local is the last that we used.
	Local uint32
	// NextRemote is the lowest that the peer may use.
	NextRemote uint32
}

// Sequence returns what [Dialog.Resume] needs after a restart. The peer's last request
// counts as not received: it may be repeated, and its transaction will be gone.
func (d *Dialog) Sequence() Sequence { return Sequence{Local: d.localSeq, NextRemote: d.remoteSeq} }

// Resume goes on from a saved Sequence, above the unknown requests, at most skipped, that we
// sent after it. The peer accepts the gap (RFC 3261 12.2.2).
func (d *Dialog) Resume(saved Sequence, skipped uint64) error {
	// RFC 3261 8.1.1.5 allows 31 bits, of which some must be left.
	const highest = 1<<31 - 1<<20
	if skipped > highest || uint64(saved.Local)+skipped > highest {
		return errors.New("no CSeq is left")
	}
	d.Established, d.localSeq = true, saved.Local+uint32(skipped)
	if d.heard = saved.NextRemote > 0; d.heard {
		d.remoteSeq = saved.NextRemote - 1
	}
	return nil
}

// Route returns the Request-URI and the Route values of a new request, for loose
// and for strict routers (RFC 3261 12.2.1.1).
func (d *Dialog) Route() (requestURI string, routes []string) {
	if len(d.Routes) == 0 || loose(d.Routes[0]) {
		return d.Target, d.Routes
	}
	return d.Routes[0], append(slices.Clone(d.Routes[1:]), d.Target)
}

func loose(uri string) bool {
	for param := range strings.SplitSeq(uri[strings.IndexByte(uri, '@')+1:], ";") {
		if name, _, _ := strings.Cut(param, "="); strings.EqualFold(name, "lr") {
			return true
		}
	}
	return false
}
