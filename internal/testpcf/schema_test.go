package testpcf

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestPCFIsStrict(t *testing.T) {
	const good = `{"ascReqData":{"notifUri":"http://af.example","suppFeat":"100","ueIpv4":"10.0.0.1","resPrio":"PRIO_16",
		"medComponents":{"1":{"medCompN":1,"medType":"AUDIO","marBwDl":"64 Kbps"}}}}`
	pcf := StartPCF(t, PCFConfig{})
	check := func(agent, schema, body string) error {
		header := http.Header{"User-Agent": {agent}, "Content-Type": {"application/json"}}
		_, err := pcf.check(header, []byte(body), schema, "application/json")
		return err
	}
	require.NoError(t, check("AF", "AppSessionContext", good))
	require.Error(t, check("", "AppSessionContext", good))
	require.Error(t, check("AF", "AppSessionContextUpdateDataPatch", good))
	require.Error(t, check("AF", "AppSessionContextUpdateDataPatch", `{"ascReqData":{"resPrio":"PRIO_1"}}`))
	for from, to := range map[string]string{
		`"suppFeat":"100",`: "", "resPrio": "resPriority", "marBwDl": "marBwDL", "PRIO_16": "PRIO_17",
		"AUDIO": "APPLICATION", "64 Kbps": "64", "10.0.0.1": "::1",
	} {
		require.Error(t, check("AF", "AppSessionContext", strings.Replace(good, from, to, 1)), from)
	}
}
