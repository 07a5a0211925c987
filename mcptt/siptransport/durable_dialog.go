package siptransport

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
)

const savedFormat = 1

// savedDialog is what a saved call leg and a saved subscription have in common. Stores keep
// both, so their JSON names and meanings must stay. The names are short because there are many.
type savedDialog struct {
	Format int `json:"v"`
	// At is when it was saved, in microseconds of Unix time.
	At   int64         `json:"at"`
	Peer mcptt.Address `json:"p"`

	CallID     string   `json:"i"`
	LocalURI   string   `json:"lu"`
	LocalTag   string   `json:"lt"`
	RemoteURI  string   `json:"ru"`
	RemoteTag  string   `json:"rt"`
	Target     string   `json:"t"`
	Routes     []string `json:"r,omitempty"`
	LocalSeq   uint32   `json:"ls,omitzero"`
	NextRemote uint32   `json:"rs,omitzero"`
	Secure     bool     `json:"sips,omitzero"`
	ICID       icid     `json:"icid,omitzero"`

	// FarPeer is where the dialog has been followed to, if that is not Peer.
	FarPeer    mcptt.Address   `json:"fp,omitzero"`
	IsServer   bool            `json:"srv,omitzero"`
	Protocol   socket.Protocol `json:"tp"`
	Remote     netip.AddrPort  `json:"a"`
	DialPort   uint16          `json:"dp,omitzero"`
	ServerName string          `json:"sn,omitzero"`
	Trunk      bool            `json:"tr,omitzero"`
	Datagrams  netip.AddrPort  `json:"udp,omitzero"`
}

func (s *session) saveDialog() savedDialog {
	to, sequence := s.far.to, s.Sequence()
	saved := savedDialog{
		Format: savedFormat, At: time.Now().UnixMicro(), Peer: s.envelope.Peer,
		CallID: s.CallID, LocalURI: s.Local.URI, LocalTag: s.Local.Tag, RemoteURI: s.Remote.URI, RemoteTag: s.Remote.Tag,
		Target: s.Target, Routes: s.Routes, LocalSeq: sequence.Local, NextRemote: sequence.NextRemote, Secure: s.secure, ICID: s.icid,
		IsServer: s.far.server != nil, Protocol: to.Protocol, Remote: to.Remote, DialPort: to.DialPort,
		ServerName: to.ServerName, Trunk: to.Trunk, Datagrams: s.datagrams.Remote,
	}
	if s.far.peer != saved.Peer {
		saved.FarPeer = s.far.peer
	}
	return saved
}

func (d *savedDialog) valid() bool {
	return d.Format == savedFormat && d.CallID != "" && d.LocalTag != "" && d.Remote.IsValid() &&
		(d.Protocol == socket.UDP || d.Protocol == socket.TCP || d.Protocol == socket.TLS)
}

// skipped is more than the requests, or the descriptions, that can have been sent since d
// was saved. It grows with time, so that a second restart from the same save goes above the
// first. Its fixed part is for a clock that was set back.
func (d *savedDialog) skipped(perRequest time.Duration) uint64 {
	const fixed = 1 << 12
	return fixed + uint64(max(time.Since(time.UnixMicro(d.At)), 0)/perRequest)
}

// restoreDialog returns a session that has no envelope yet.
func (d *savedDialog) restoreDialog(skipped uint64) (*session, error) {
	s := &session{
		Dialog: dialog.Dialog{
			CallID: d.CallID, Target: d.Target, Routes: d.Routes,
			Local: dialog.Party{URI: d.LocalURI, Tag: d.LocalTag}, Remote: dialog.Party{URI: d.RemoteURI, Tag: d.RemoteTag},
		},
		far: farEnd{peer: cmp.Or(d.FarPeer, d.Peer), to: socket.Destination{
			Flow: socket.Flow{Protocol: d.Protocol, Remote: d.Remote}, DialPort: d.DialPort, ServerName: d.ServerName, Trunk: d.Trunk,
		}},
		secure: d.Secure, icid: d.ICID,
	}
	if d.Datagrams.IsValid() {
		s.datagrams = socket.Flow{Protocol: socket.UDP, Remote: d.Datagrams}
	}
	return s, s.Resume(dialog.Sequence{Local: d.LocalSeq, NextRemote: d.NextRemote}, skipped)
}
