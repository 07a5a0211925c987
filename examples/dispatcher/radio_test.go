package main

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt/server"
)

func TestActingOnARadio(t *testing.T) {
	l := newServer(t, server.Config{}, nil)
	l.startDispatcher("-api", l.api)
	p, alices := l.openPage(), l.handset(alice, fire)
	require.NoError(t, alices.SelectGroup(fire))
	choose := func(label string) { p.click(fmt.Sprintf("#radio [aria-label=%q]", label)) }

	p.click(groupOf(command) + " .radio")
	evaluate[string](p, `document.querySelector("#radio input").value = "alice"`)
	choose("Select command on it")
	p.shows("#radio .note", "^The radio of alice has done it")
	assert.EqualValues(t, command, alices.SelectedGroup())
	p.click("#radio .close")

	require.NoError(t, alices.Alert(l.ctx, fire))
	p.shows(alertOf(alice)+" .name", "alice")
	p.click(groupOf(fire) + " .radio")
	choose("Take it out of fire")
	p.shows("#radio .note", "^Not done: .*own alert or emergency stands")
	choose("Have it call fire")
	p.shows("#radio .note", "^The radio of alice has done it")
	p.shows(groupOf(fire)+" .talker", "In a call")
}
