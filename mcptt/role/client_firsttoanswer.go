package role

import (
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/calls"
)

// ErrClientNotSelected ends a first-to-answer call that another user had answered just before this one did.
var ErrClientNotSelected = calls.ErrNotSelected

// ClientCallAny is a private call whose callee the server finds (TS 24.379 11.1.1): one of Callees, or a
// holder of CalledAlias. Its Kind is [mcptt.FirstToAnswer] to ring them all. Its Party is the first of
// Callees, or the alias, until the callee takes that place; see [ClientDone.Callee].
type ClientCallAny struct {
	ClientCall
	Callees     []mcptt.UserID
	CalledAlias mcptt.AliasID
}

func (in ClientCallAny) call() client.Call {
	return client.Call{
		Command: in.Command, Party: in.Party, Type: in.Type, Kind: in.Kind, Rejoin: in.Rejoin, OneWay: in.OneWay,
		AnswerMode: in.AnswerMode, Address: in.Address, Alert: in.Alert, Talk: in.Talk, NoFloor: in.NoFloor,
		Callees: in.Callees, CalledAlias: in.CalledAlias,
	}
}

func (o *clientOutbox) DoneWith(command mcptt.CommandID, callee mcptt.UserID, err error) {
	o.outcomes = append(o.outcomes, &ClientDone{Command: command, Err: err, Callee: callee})
}
