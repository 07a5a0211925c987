package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/server"
)

func TestAnAlertShowsItsAlias(t *testing.T) {
	const driver = "sip:Engine%207%20driver@mcx.example"
	l := newServer(t, server.Config{}, nil)
	service, err := l.site.Service(l.ctx)
	require.NoError(t, err)
	service = new(*service)
	service.Aliases = &group.AliasList{Entries: map[mcptt.AliasID]group.Alias{driver: {Users: []mcptt.UserID{alice}}}}
	require.NoError(t, l.site.Put(service))
	l.startDispatcher("-api", l.api)
	p := l.openPage()

	alices := l.handset(alice, fire)
	require.NoError(t, alices.ActivateAlias(l.ctx, driver))
	require.NoError(t, alices.Alert(l.ctx, fire))
	p.shows(alertOf(alice)+" .alias", "^Engine 7 driver$")
}
