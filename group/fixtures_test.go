package group_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	alice    mcptt.UserID = "sip:alice@mcx.example"
	bob      mcptt.UserID = "sip:bob@mcx.example"
	carol    mcptt.UserID = "sip:carol@mcx.example"
	dispatch mcptt.UserID = "sip:dispatch@mcx.example"
	erin     mcptt.UserID = "sip:erin@mcx.example"

	command mcptt.GroupID = "sip:command@mcx.example"
	fire    mcptt.GroupID = "sip:fire@mcx.example"
	mayday  mcptt.GroupID = "sip:mayday@mcx.example"
)

// groupXML, profileXML and serviceXML put their content in line 2.
func groupXML(content string) string {
	return `<group><list-service uri="sip:fire@mcx.example"><protect-media>false</protect-media>` +
		"<protect-floor-control-signalling>0</protect-floor-control-signalling>\n" + content + "\n</list-service></group>"
}

func profileXML(user mcptt.UserID, content string) string {
	return fmt.Sprintf("<mcptt-user-profile xmlns='urn:3gpp:ns:mcpttUserProfile:1.0' XUI-URI='%s'>\n%s\n</mcptt-user-profile>",
		user, content)
}

func serviceXML(content string) string {
	return "<service-configuration-info><service-configuration-params domain='MCX.example'>\n" + content +
		"\n</service-configuration-params></service-configuration-info>"
}

func ruleXML(conditions, actions string) string {
	return "<ruleset><rule><conditions>" + conditions + "</conditions><actions>" + actions + "</actions></rule></ruleset>"
}

func groupOf(t *testing.T, site *group.Site, id mcptt.GroupID) *group.Group {
	t.Helper()
	g, err := site.Group(t.Context(), id)
	require.NoError(t, err)
	return g
}

func profileOf(t *testing.T, site *group.Site, id mcptt.UserID) *group.Profile {
	t.Helper()
	p, err := site.Profile(t.Context(), id)
	require.NoError(t, err)
	return p
}

func assertFindings(t *testing.T, findings []group.Finding, want ...string) {
	t.Helper()
	require.Len(t, findings, len(want))
	for i, finding := range findings {
		assert.Contains(t, finding.String(), want[i])
	}
}
