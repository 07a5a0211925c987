package role

import (
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Subject says which of a server's roles is meant: the participating function of
// User, the controlling function of Group, or that of the private calls between
// User and Partner.
type Subject struct {
	Group mcptt.GroupID
	// User is the lesser of the two when Partner is set.
	User, Partner mcptt.UserID
}

// SubjectOf returns the role that a message to a server is for.
func SubjectOf(m mcptt.Message) Subject {
	switch {
	case toConstituent(m):
		return Subject{Group: mcptt.GroupID(m.User)}
	case m.To != mcptt.Controlling || m.From == mcptt.Client:
		return Subject{User: m.User}
	case m.Group == "" && m.Partner != "":
		return Subject{User: min(m.User, m.Partner), Partner: max(m.User, m.Partner)}
	}
	return Subject{Group: m.Group}
}

// Role returns [mcptt.Participating] or [mcptt.Controlling].
func (s Subject) Role() mcptt.Role {
	if s.User != "" && s.Partner == "" {
		return mcptt.Participating
	}
	return mcptt.Controlling
}

// String returns the identities. No identity holds a bar, so one can divide them.
func (s Subject) String() string {
	if s.Partner != "" {
		return string(s.User) + "|" + string(s.Partner)
	}
	return string(s.Group) + string(s.User)
}

// SubjectOfKey returns the role that a stored record belongs to, if any does.
func SubjectOfKey(key mcptt.Key) (Subject, bool) {
	if piece, found := strings.CutPrefix(string(key), part.PiecePrefix); found {
		key = mcptt.Key(piece[:max(0, strings.LastIndexByte(piece, '|'))])
	}
	switch parts := strings.Split(string(key), "|"); {
	case len(parts) == 2 && parts[0] == "user":
		return Subject{User: mcptt.UserID(parts[1])}, true
	case len(parts) >= 2 && parts[0] == "group":
		return Subject{Group: mcptt.GroupID(parts[1])}, true
	case len(parts) >= 3 && parts[0] == "pair":
		return Subject{User: mcptt.UserID(parts[1]), Partner: mcptt.UserID(parts[2])}, true
	}
	return Subject{}, false
}
