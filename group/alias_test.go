package group_test

import (
	"bytes"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
)

const driver, desk, pump mcptt.AliasID = "sip:driver@x.example", "sip:desk@x.example", "sip:pump@x.example"

func serviceWithAliases(entries string) []byte {
	return []byte(`<service-configuration-info><service-configuration-params domain="x.example"><on-network><anyExt><functional-alias-list>` +
		entries + `</functional-alias-list></anyExt></on-network></service-configuration-params></service-configuration-info>`)
}

// The elements are those of TS 24.484 8.4.2.3.
func TestAServiceListsItsAliases(t *testing.T) {
	const entry = `<functional-alias-entry><functional-alias>sip:driver@X.example</functional-alias>
		<max-simultaneous-activations>2</max-simultaneous-activations><allow-takeover>true</allow-takeover>
		<mcptt-user-list><entry><uri-entry>sip:a@x.example</uri-entry></entry></mcptt-user-list>
		<anyExt><functional-alias-priority>3</functional-alias-priority></anyExt></functional-alias-entry>`
	s, _, err := group.ParseService("", serviceWithAliases(entry))
	require.NoError(t, err)
	alias, owned := s.Alias(driver)
	require.True(t, owned)
	assert.Equal(t, group.Alias{Users: []mcptt.UserID{"sip:a@x.example"}, MaxHolders: 2, TakeOver: true}, alias)

	for _, bad := range []string{entry + entry, `<functional-alias-entry/>`, `<functional-alias-entry><functional-alias>no uri</functional-alias></functional-alias-entry>`} {
		_, _, err := group.ParseService("", serviceWithAliases(bad))
		assert.Error(t, err, bad)
	}

	written := group.FormatService(s)
	again, _, err := group.ParseService("", written)
	require.NoError(t, err)
	assert.Equal(t, s.Aliases, again.Aliases)
	command := exec.CommandContext(t.Context(), testenv.Program(t, "xmllint"), "--nonet", "--noout", "--schema", testenv.Shared(t, "schemas", "mcpttServiceConfig.xsd"), "-")
	command.Stdin = bytes.NewReader(written)
	output, err := command.CombinedOutput()
	require.NoError(t, err, "%s", output)
}

// The elements are those of TS 24.484 8.3.2.3.
func TestAProfileListsItsAliases(t *testing.T) {
	p, _, err := group.ParseProfile("", []byte(`<mcptt-user-profile XUI-URI="sip:a@x.example"><OnNetwork><anyExt><FunctionalAliasList>
		<entry><uri-entry>sip:driver@x.example</uri-entry><display-name>Driver</display-name><anyExt>
			<ListOfAllowedFAsToCall><entry><uri-entry>sip:desk@x.example</uri-entry></entry></ListOfAllowedFAsToCall>
			<ListOfAllowedFAsToBeCalledFrom><entry><uri-entry>sip:pump@x.example</uri-entry></entry></ListOfAllowedFAsToBeCalledFrom>
		</anyExt></entry></FunctionalAliasList></anyExt></OnNetwork>
		<ruleset><rule><actions><anyExt><allow-takeover-functional-alias-other-user>true</allow-takeover-functional-alias-other-user>
		</anyExt></actions></rule></ruleset></mcptt-user-profile>`))
	require.NoError(t, err)
	assert.Equal(t, []group.AliasUse{{ID: driver, Name: "Driver", Callees: []mcptt.AliasID{desk}, Callers: []mcptt.AliasID{pump}}}, p.Aliases)
	assert.True(t, p.Has(group.AllowAliasTakeOver))
	assert.Equal(t, []bool{true, false}, []bool{p.MayActivate(driver), p.MayActivate(desk)})
	assert.Equal(t, []bool{true, false, true}, []bool{p.MayCallAlias(driver, desk), p.MayCallAlias(driver, pump), p.MayCallAlias("", pump)})
	assert.Equal(t, []bool{true, false, true}, []bool{p.MayBeCalledAs(driver, pump), p.MayBeCalledAs(driver, desk), p.MayBeCalledAs(driver, "")})

	again, _, err := group.ParseProfile("", group.FormatProfile(p))
	require.NoError(t, err)
	assert.Equal(t, p, again)
}
