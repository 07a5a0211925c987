package e2e

import (
	"bytes"
	"io"
	"net/http"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

const (
	firePath    = "org.openmobilealliance.groups/global/byGroupID/" + fire
	alicePath   = "org.3gpp.mcptt.user-profile/users/" + alice + "/mcptt-user-profile-0.xml"
	bobPath     = "org.3gpp.mcptt.user-profile/users/" + bob + "/mcptt-user-profile-0.xml"
	servicePath = "org.3gpp.mcptt.service-config/global/service-config.xml"
)

// document fetches as a user does in lab mode.
func (s *server) document(user, path string) (status int, etag string, content []byte) {
	request, err := http.NewRequestWithContext(soon(s.t), http.MethodGet, "http://"+s.http.String()+"/xcap/"+path, nil)
	require.NoError(s.t, err)
	request.Header.Set("X-3GPP-Asserted-Identity", `"`+user+`"`)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	require.NoError(s.t, err)
	defer response.Body.Close()
	content, err = io.ReadAll(response.Body)
	require.NoError(s.t, err)
	return response.StatusCode, strings.Trim(response.Header.Get("ETag"), `"`), content
}

func TestServedDocuments(t *testing.T) {
	s, xmllint := sampleServer(t), testenv.Program(t, "xmllint")
	value := func(name string) []string { return []string{"--xpath", "string(//*[local-name()='" + name + "'])"} }
	for path, test := range map[string]struct {
		arguments []string
		want      string
	}{
		servicePath: {[]string{"--noout", "--schema", testenv.Shared(t, "schemas", "mcpttServiceConfig.xsd")}, "- validates"},
		alicePath:   {value("MissionCriticalOrganization"), "North Fire"},
		firePath:    {value("off-network-IP-multicast-address"), "239.255.88.1"},

		"org.3gpp.mcptt.ue-init-config/users/sip:7/7": {value("GMS-XCAP-root-URI"), "http://" + s.http.String() + "/xcap"},
	} {
		status, _, content := s.document(alice, path)
		require.Equal(t, http.StatusOK, status, path)
		command := exec.CommandContext(soon(t), xmllint, append(test.arguments, "--nonet", "-")...)
		command.Stdin = bytes.NewReader(content)
		output, err := command.CombinedOutput()
		require.NoError(t, err, "%s", output)
		require.Equal(t, test.want, strings.TrimSpace(string(output)))
	}
	status, _, _ := s.document(bob, alicePath)
	require.Equal(t, http.StatusForbidden, status)
}

// subscribeToDocuments follows TS 24.481 6.3.13.2.1.
func subscribeToDocuments(paths ...string) request {
	list := `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` + strings.Join(paths, `"/><entry uri="`) + `"/></list></resource-lists>`
	return request{
		method: "SUBSCRIBE", parts: []part{info(wrapped("mcptt-access-token", "mcpttString", "any")), {"application/resource-lists+xml", list}},
		headers: []string{fullContact, "P-Preferred-Service: " + icsi, "Event: xcap-diff;diff-processing=aggregate", "Accept: application/xcap-diff+xml", "Expires: 4294967295"},
	}
}

func TestSIPpSubscribesToDocuments(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		documents := copySite(t)
		s := startServer(t, documents.folder, freeAddress(t))
		_, before, _ := s.document(alice, firePath)
		subscriber := s.sipp(alice, over)
		subscriber.getsNoXML = true
		subscriber.play(
			subscribeToDocuments(bobPath).gives(403),
			subscribeToDocuments(firePath, bobPath).gives(200, header("Expires", "3600")),
			answers("NOTIFY", "Event: xcap-diff", "Subscription-State: active;expires=", header("Content-Type", "application/xcap-diff+xml"),
				`xcap-root="[^"]*/xcap/"><d:document sel="`+regexp.QuoteMeta(firePath)+`" new-etag="`+before+`"/></d:xcap-diff>`),
			meanwhile(func() { documents.add("groups/fire.xml", "groups/fire.xml", ">Fire<", ">Renamed<") }),
			answers("NOTIFY", `previous-etag="`+before+`" new-etag="`),
		)
		_, after, content := s.document(alice, firePath)
		require.Contains(t, string(content), "Renamed")
		require.Contains(t, subscriber.read("messages"), `new-etag="`+after+`"`)
	})
}
