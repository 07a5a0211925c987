package group_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
)

// The elements are those of TS 24.484 8.3.2.3 and 8.4.2.3.
func TestAdHocElementsAreRead(t *testing.T) {
	for element, right := range map[string]group.Rights{
		"allow-adhoc-group-call":                             group.AllowAdHocCall,
		"allow-adhoc-group-call-participation":               group.AllowAdHocParticipation,
		"allow-emergency-adhoc-group-call":                   group.AllowAdHocEmergency,
		"allow-imminent-peril-adhoc-group-call":              group.AllowAdHocImminentPeril,
		"allow-to-modify-adhoc-group-call-participants-info": group.AllowAdHocChange,
		"allow-to-recv-adhoc-group-call-participants-info":   group.AllowAdHocParticipantsInfo,
	} {
		profile, _, err := group.ParseProfile("", []byte(`<mcptt-user-profile XUI-URI="sip:a@mcx.example"><ruleset><rule><actions><anyExt><`+
			element+`>true</`+element+`></anyExt></actions></rule></ruleset></mcptt-user-profile>`))
		require.NoError(t, err)
		require.Equal(t, right, profile.Rights&^group.AllRights, element)
	}
	for inner, want := range map[string]group.AdHocCalls{
		``: {},
		`<adhoc-group-call><allow-adhoc-group-call-support>false</allow-adhoc-group-call-support></adhoc-group-call>`: {},
		`<adhoc-group-call><allow-adhoc-group-call-support>true</allow-adhoc-group-call-support><max-no-participants>7</max-no-participants>
		<hang-time>PT20S</hang-time><max-duration-of-call>PT1H</max-duration-of-call></adhoc-group-call>`: {
			Supported: true, MaxParticipants: 7, HangTime: 20 * time.Second, MaxDuration: time.Hour,
		},
	} {
		service, _, err := group.ParseService("", []byte(`<service-configuration-info><service-configuration-params domain="mcx.example"><on-network><anyExt>`+
			inner+`</anyExt></on-network></service-configuration-params></service-configuration-info>`))
		require.NoError(t, err)
		require.Equal(t, want, service.AdHoc)
	}
}
