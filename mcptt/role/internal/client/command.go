package client

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// maxWaiting is how many commands may wait for the same thing.
const maxWaiting = 64

// Call is role.ClientCall.
type Call struct {
	Command              mcptt.CommandID
	Party                mcptt.Party
	Type                 mcptt.CallType
	Kind                 mcptt.CallKind
	Rejoin               mcptt.CallID
	AnswerMode           mcptt.AnswerMode
	OneWay               mcptt.OneWay
	Address              netip.Addr
	Alert, Talk, NoFloor bool
	// Callees and CalledAlias are those of role.ClientCallAny.
	Callees     []mcptt.UserID
	CalledAlias mcptt.AliasID
	// ByButton is true when a press of the talk button makes the call, and fails with it.
	ByButton bool
	// Remote is true when another user has asked for the call, and Quiet if the user is to know
	// nothing of it until it has started.
	Remote, Quiet bool
}

// Purpose is what a command waits for.
type Purpose uint8

// The purposes.
const (
	ForVerdict    Purpose = iota // the server's word on a cancel
	ForOwnCancel                 // the same, unless the server is lost
	ForAlert                     // the server's word, or with none another radio's
	ForCall                      // the start of the server's call
	ForPriority                  // the grant of a priority call
	ForEmergency                 // the same, for a lesser call of a user in emergency
	ForFallback                  // its turn to be made as it was asked for, after that was refused
	ForDirectCall                // the start of the radio's call
	ForFloor
	ForAlias // the verdict on an alias
)

// Command is a command that waits. The server and the radio may both work on it; the first
// outcome counts.
type Command struct {
	Call
	For Purpose
	// Way says who has confirmed an alert.
	Way mcptt.Way
	// callee is whom the server has found in the place of the party that was asked for.
	callee mcptt.UserID
	// unnamed is true when the user wants no outcome. Such commands are numbered from the top.
	unnamed bool
}

// Await makes a command wait, or wait for something else, and returns its name.
func (c *Context) Await(call Call, purpose Purpose) mcptt.CommandID {
	if known := c.Command(call.Command); known != nil {
		known.For = purpose
		return call.Command
	}
	command := &Command{Call: call, For: purpose, unnamed: call.Command == 0}
	if command.unnamed {
		c.lastUnnamed--
		command.Command = c.lastUnnamed
	}
	if same := c.waitingIn(call.Party, purpose); len(same) >= maxWaiting {
		c.Finish(same[0].Command, ErrLimit)
	}
	c.commands = append(c.commands, command)
	return command.Command
}

// Command returns the waiting command of that name, or nil.
func (c *Context) Command(id mcptt.CommandID) *Command {
	return part.Find(c.commands, func(command *Command) bool { return command.Command == id })
}

// Waiting returns the commands that wait for one of the purposes, oldest first.
func (c *Context) Waiting(purposes ...Purpose) []*Command {
	return slices.DeleteFunc(slices.Clone(c.commands), func(command *Command) bool { return !slices.Contains(purposes, command.For) })
}

func (c *Context) waitingIn(party mcptt.Party, purpose Purpose) []*Command {
	return slices.DeleteFunc(c.Waiting(purpose), func(command *Command) bool { return command.Party != party })
}

// Waits reports whether a command waits for that purpose with a party.
func (c *Context) Waits(party mcptt.Party, purpose Purpose) bool {
	return len(c.waitingIn(party, purpose)) > 0
}

// Finish gives the outcome of a command, if it still waits.
func (c *Context) Finish(id mcptt.CommandID, err error) {
	command := c.Command(id)
	if command == nil {
		return
	}
	c.commands = part.Without(c.commands, command)
	if command.ByButton && err != nil {
		c.FinishAll(command.Party, ForFloor, err)
	}
	switch {
	case !command.unnamed && command.callee != "":
		c.DoneWith(id, command.callee, err)
	case !command.unnamed:
		c.DoneVia(id, command.Way, err)
	case command.For == ForFloor && err != nil && !errors.Is(err, ErrFloorDenied):
		c.TellFloor(command.Party, 0, &floor.Denied{}, err) // Nothing else would tell her.
	}
}

// Redirect has the commands that wait for one party wait for another.
func (c *Context) Redirect(from, to mcptt.Party) {
	for _, command := range c.commands {
		if command.Party == from {
			command.Party, command.callee, command.Callees = to, to.Partner, nil
		}
	}
}

// FinishAll gives the outcome of all that wait for a purpose with a party.
func (c *Context) FinishAll(party mcptt.Party, purpose Purpose, err error) {
	for _, command := range c.waitingIn(party, purpose) {
		c.Finish(command.Command, err)
	}
}
