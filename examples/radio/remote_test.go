package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

func TestTheRadioShowsWhatADispatcherDoesToIt(t *testing.T) {
	const user, command = "sip:alice@mcx.example", "sip:command@mcx.example"
	l := newLab(t)
	alice, bob := l.piped("alice"), l.piped("bob")
	order := func(c control.Command) { require.NoError(t, l.server.Do(t.Context(), "sip:dispatch@mcx.example", c)) }

	order(control.RemoteCall{User: user, Partner: "sip:bob@mcx.example"})
	alice.sees("call to sip:bob@mcx.example requested by sip:dispatch@mcx.example")
	alice.sees("call with sip:bob@mcx.example started")
	alice.types("h")
	bob.sees("call with " + user + " ended")

	order(control.RecommendAffiliation{User: user, Leave: []mcptt.GroupID{fire}})
	alice.sees("asked by sip:dispatch@mcx.example to leave " + fire + ": y accepts")
	alice.types("y")
	alice.sees("fire: NOT AFFILIATED")

	order(control.SelectGroup{User: user, Group: command})
	alice.sees(command + " selected by sip:dispatch@mcx.example")
	alice.sees("alice | command: normal")
	alice.types("a")
	require.Eventually(t, func() bool { return len(l.server.Group(command).Alerts) == 1 }, patience, tick)
}
