package xcap

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzResource(f *testing.F) {
	f.Add("org.3gpp.mcptt.user-profile/users/sip:sip:a%2Fb@x.example/mcptt-user-profile-0.xml")
	f.Add("org.3gpp.MCPTT-GKTP/global/byGroupID/tel:g101" + keysSelector)
	f.Add("org.3gpp.mcptt.ue-init-config/users/sip:7/7")
	f.Add("org.3gpp.mcptt.user-profile/users/siP:sip:/0")
	f.Add("org.3gpp.mcptt.user-profile/users/sip:%2573ip:a@b/0")
	f.Add("org.3gpp.mcptt.user-profile/users%2F")
	f.Fuzz(func(t *testing.T, uri string) {
		if r, ok := parseResource(uri); ok && !r.folder && r.id != "~~" {
			again, ok := parseResource(r.path(r.file))
			require.True(t, ok)
			require.Equal(t, r.name, again.name)
		}
	})
}

func FuzzDiff(f *testing.F) {
	f.Add([]byte(`<xcap-diff xcap-root="http://x/"><document sel="org.3gpp.mcptt.service-config/global/service-config.xml" new-etag="1"/>
		<element sel="org.3gpp.MCPTT-GKTP/global/byGroupID/sip:g@x/~~/*"><GKTPs><GMK-GKTPs><GKTP>00</GKTP></GMK-GKTPs></GKTPs></element></xcap-diff>`))
	f.Fuzz(func(t *testing.T, data []byte) {
		changes, _ := parseDiff(data)
		for _, c := range changes {
			require.True(t, c.kind == keysKind || len(c.keys) == 0)
		}
	})
}
