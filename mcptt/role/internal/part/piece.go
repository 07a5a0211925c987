package part

import (
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// KeepDelay is how long a leg's record may be out of date. By then a large call's invitations
// are out, so that storing delays none of them.
const KeepDelay = 100 * time.Millisecond

// PiecePrefix begins the key of each piece.
const PiecePrefix = "call|"

// Piece is role.Keep.
type Piece struct {
	Record mcptt.Record
	Legs   []mcptt.SessionID
	Inner  mcptt.SessionID
	Media  MediaID
	Bearer mcptt.BearerID
}

// Hold adds the session that an envelope addresses to the piece.
func (p *Piece) Hold(to mcptt.Message) {
	if to.Peer == "" {
		p.Inner = to.Session
	} else {
		p.Legs = append(p.Legs, to.Session)
	}
}

// PieceKey returns the key of the subject's piece that has a name, in which there is no bar.
func (s Subject) PieceKey(name string) mcptt.Key {
	return PiecePrefix + s.Key() + "|" + mcptt.Key(name)
}

// PieceName is the inverse of [Subject.PieceKey].
func PieceName(key mcptt.Key) string { return string(key[strings.LastIndexByte(string(key), '|')+1:]) }

// Forget deletes a piece.
func (c *Context) Forget(key mcptt.Key) { c.Keep(Piece{Record: mcptt.Record{Key: key}}) }
