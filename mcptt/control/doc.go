// Package control is the vocabulary of a control room: the incidents that stand, the events
// of the feed, and the commands that an operator may give. Package mcptt/server lists, feeds
// and obeys them; docs/control-room/control-room.md shows how.
//
// You need it to build a dispatcher's console, or anything else that follows incidents.
//
// Its types have JSON names, which later releases add to and never change.
package control

import (
	"errors"

	"github.com/mcptt-go/sdk/mcptt"
)

// The errors of listings and commands. Match them with [errors.Is].
var (
	// ErrBadCommand means that a command lacks a field, or that its fields do not go together.
	ErrBadCommand = errors.New("control: bad command")
	// ErrNotFound means that there is no such group, user, device, call or incident.
	ErrNotFound = errors.New("control: not found")
	// ErrForbidden is matched by each [*RightError].
	ErrForbidden = errors.New("control: forbidden")
	// ErrRefused means that the documents leave no room for a command, whoever gives it.
	ErrRefused = errors.New("control: refused")
	// ErrUnavailable means that a directory or a node has not answered. Try again.
	ErrUnavailable = errors.New("control: unavailable")
)

// Place is a Group, or the private calls between User and Partner, or else one User.
type Place struct {
	Group         mcptt.GroupID
	User, Partner mcptt.UserID
}

// placeOf returns the group, or else the two users with the lesser first.
func placeOf(group mcptt.GroupID, user, partner mcptt.UserID) Place {
	if group != "" {
		return Place{Group: group}
	}
	return Place{User: min(user, partner), Partner: max(user, partner)}
}

// Config is what a server's roles need to serve a control room. The zero Config has the
// default rights, and no escalation.
type Config struct {
	// Rights, if set, takes the place of [DefaultRights]. It must not block.
	Rights func(Claim) error
	// Escalation, if set, returns the plan for an incident, of which ID, Kind, Group, User,
	// Partner and Since are given. It is asked again at each step, and must not block.
	Escalation func(Incident) Plan
}
