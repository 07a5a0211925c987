package client_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt/client"
)

func TestGoDocShowsTheFieldsOfEveryEvent(t *testing.T) {
	types := map[string]any{
		"AlertRaised": client.AlertRaised{}, "AlertUpdated": client.AlertUpdated{}, "AlertCancelled": client.AlertCancelled{},
		"AlertLapsed": client.AlertLapsed{}, "AlertDelivered": client.AlertDelivered{}, "AlertAcknowledged": client.AlertAcknowledged{},
		"GroupState": client.GroupState{}, "PriorityChanged": client.PriorityChanged{}, "RequestFailed": client.RequestFailed{},
		"Connection": client.Connection{}, "Affiliation": client.Affiliation{}, "Fault": client.Fault{}, "Regrouped": client.Regrouped{},
		"AffiliationRecommended": client.AffiliationRecommended{}, "GroupSelected": client.GroupSelected{},
		"RemoteCallRequested": client.RemoteCallRequested{}, "UserAffiliations": client.UserAffiliations{},
		"CallRinging": client.CallRinging{}, "CallStarted": client.CallStarted{}, "CallEnded": client.CallEnded{},
		"FloorGranted": client.FloorGranted{}, "FloorTaken": client.FloorTaken{}, "FloorIdle": client.FloorIdle{},
		"FloorQueued": client.FloorQueued{}, "FloorDenied": client.FloorDenied{}, "FloorRevoked": client.FloorRevoked{},
		"AlertSeen": client.AlertSeen{}, "Alert": client.Alert{}, "Call": client.Call{}, "Status": client.Status{},
	}
	file, err := parser.ParseFile(token.NewFileSet(), "event.go", nil, parser.ParseComments)
	require.NoError(t, err)
	for _, declaration := range file.Decls {
		general, _ := declaration.(*ast.GenDecl)
		if general == nil || general.Tok != token.TYPE {
			continue
		}
		name := general.Specs[0].(*ast.TypeSpec).Name.Name
		if name == "Event" {
			continue
		}
		require.Contains(t, types, name)
		var shown, declared []string
		for line := range strings.Lines(general.Doc.Text()) {
			if strings.HasPrefix(line, "\t") {
				shown = append(shown, strings.Join(strings.Fields(line)[:2], " "))
			}
		}
		for _, field := range reflect.VisibleFields(reflect.TypeOf(types[name])) {
			if field.IsExported() && !field.Anonymous {
				declared = append(declared, field.Name+" "+field.Type.String())
			}
		}
		assert.Equal(t, declared, shown, name)
		delete(types, name)
	}
	assert.Empty(t, types)
}
