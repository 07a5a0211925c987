package siptransport

import (
	"crypto/sha256"
	"encoding/binary"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
)

// nameCancel gives a cancel that has no name one that all its retransmissions get, at any
// run of the server (RFC 3261 8.1.1.4, 8.1.1.5).
func (rp *responder) nameCancel(in *incoming) {
	if rp.client != nil || in.message.From == mcptt.Controlling {
		return
	}
	var asked *mcptt.Indication
	switch b := in.message.Body.(type) {
	case *mcptt.Notice:
		asked = &b.Indication
	case *mcptt.Update:
		asked = &b.Indication
	default:
		return
	}
	endsAlert := asked.Alert == mcptt.False && asked.Activation == 0 && asked.CallType() == mcptt.Normal
	if asked.Cancel == 0 && (endsAlert || asked.Emergency == mcptt.False || asked.ImminentPeril == mcptt.False) {
		sum := sha256.Sum256(binary.BigEndian.AppendUint32([]byte(in.sip.CallID), in.sip.Seq))
		asked.Cancel = mcptt.CancelID(max(binary.BigEndian.Uint64(sum[:]), 1))
	}
}

const (
	// maxKeptAnswers is how many answers to one client are kept for its retransmissions
	// within Timer J. Without it one flood would push out the answers to everybody else.
	maxKeptAnswers = 512
	keptClients    = 4096
)

// keptAnswers counts those answers, for the clients that were answered last.
type keptAnswers struct{ of recent[asker, keptTally] }

type asker struct {
	peer mcptt.Address
	user mcptt.UserID
}

type keptTally struct {
	count int
	until time.Duration
}

// keepsAnswer counts a final response, and reports whether it is within its client's share.
// That to an INVITE is always kept, since it must be repeated.
func (rp *responder) keepsAnswer(in *incoming) bool {
	if rp.client != nil || in.far.server != nil || in.sip.Method == sip.INVITE {
		return true
	}
	client := asker{in.far.peer, in.message.User}
	rp.kept.of.age(rp.clock.Now(), rp.layer.Lifetime())
	tally, _ := rp.kept.of.get(client)
	if now := rp.clock.Now(); now >= tally.until {
		tally = keptTally{until: now + rp.layer.Lifetime()}
	}
	tally.count++
	rp.kept.of.put(client, tally, keptClients)
	return tally.count <= maxKeptAnswers
}
