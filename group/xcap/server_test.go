package xcap_test

import (
	"encoding/xml"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/group/xcap"
	"github.com/mcptt-go/sdk/mcptt"
)

// request takes its headers in pairs. It comes from 192.0.2.1.
func (s *system) request(method, path, body string, headers ...string) *httptest.ResponseRecorder {
	request := httptest.NewRequestWithContext(s.t.Context(), method, root+"/"+path, strings.NewReader(body))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Add(headers[i], headers[i+1])
	}
	response := httptest.NewRecorder()
	s.server.ServeHTTP(response, request)
	return response
}

func bearer(user mcptt.UserID) []string {
	return []string{"Authorization", "Bearer token of " + string(user)}
}

func (s *system) get(user mcptt.UserID, path string, headers ...string) *httptest.ResponseRecorder {
	return s.request(http.MethodGet, path, "", append(bearer(user), headers...)...)
}

func TestUserGetsOnlyHerOwnDocuments(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		const profiles = "org.3gpp.mcptt.user-profile/users/"
		for path, want := range map[string]int{
			alicePath: 200, firePath: 200, servicePath: 200, initialPath: 200, "xcap-caps/global/index": 200,
			profiles + "sip%3Aalice%40MCX.example/mcptt-user-profile-0.xml": 200,
			profiles + "sip:sip:alice@mcx.example/mcptt-user-profile-0.xml": 200,
			"org.3gpp.mcptt.service-config/global/north/service-config.xml": 200,

			bobPath: 403, policePath: 403, policePath + "/~~/group": 403, keysPath: 403,
			profiles + "sip:nobody@mcx.example/mcptt-user-profile-0.xml": 403,

			profiles + "sip:alice@mcx.example/mcptt-user-profile-1.xml":                        404,
			profiles + "sip:alice@mcx.example/../sip:bob@mcx.example/mcptt-user-profile-0.xml": 404,
			profiles + "sip:alice@mcx.example/":                                                404,
			"org.openmobilealliance.groups/global/byGroupID/sip:none@mcx.example":              404,
			"resource-lists/users/sip:alice@mcx.example/index":                                 404, "": 404,
		} {
			require.Equal(t, want, s.get(alice, path).Code, path)
		}
		disabled := profile(alice)
		disabled.Disabled = true
		s.put(disabled)
		require.Equal(t, 403, s.get(alice, firePath).Code)
		require.Contains(t, s.get(alice, alicePath).Body.String(), "<Status>false</Status>")
	})
}

func TestDocumentsHaveTheirTypesAndRoots(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		for path, want := range map[string][3]string{
			firePath:    {"application/vnd.oma.poc.groups+xml", "urn:oma:xml:poc:list-service", "group"},
			alicePath:   {"application/vnd.3gpp.mcptt-user-profile+xml", "urn:3gpp:mcptt:user-profile:1.0", "mcptt-user-profile"},
			servicePath: {"application/vnd.3gpp.mcptt-service-config+xml", "urn:3gpp:ns:mcpttServiceConfig:1.0", "service-configuration-info"},
			initialPath: {"application/vnd.3gpp.mcptt-ue-init-config+xml", "urn:3gpp:mcptt:mcpttUEinitConfig:1.0", "mcptt-UE-initial-configuration"},
		} {
			response := s.get(alice, path)
			var document struct{ XMLName xml.Name }
			require.NoError(t, xml.Unmarshal(response.Body.Bytes(), &document))
			require.Equal(t, want, [3]string{response.Header().Get("Content-Type"), document.XMLName.Space, document.XMLName.Local})
		}
	})
}

func TestIdentityOfARequest(t *testing.T) {
	const asserted = "X-3GPP-Asserted-Identity"
	withSystem(t, nil, func(t *testing.T, s *system) {
		require.Equal(t, 403, s.request("GET", servicePath, "").Code)
		require.Equal(t, 200, s.request("GET", initialPath, "").Code, "it says where to sign in")
		require.Equal(t, 403, s.request("GET", alicePath, "", asserted, string(alice)).Code, "the host is not trusted")
		require.Equal(t, 403, s.get(alice, bobPath, asserted, string(bob)).Code)
		require.Equal(t, 503, s.request("GET", alicePath, "", "Authorization", "Bearer unverifiable").Code)
		refused := s.request("GET", alicePath, "", "Authorization", "bearer forged")
		require.Equal(t, 401, refused.Code)
		require.Equal(t, `Bearer error="invalid_token"`, refused.Header().Get("WWW-Authenticate"))
	})
	withSystem(t, trustWeb, func(t *testing.T, s *system) {
		for _, form := range []string{`sip:alice@mcx.example`, `"sip:alice@mcx.example"`, `<sip:alice@mcx.example>`, `"sip:alice@mcx.example", "tel:+15551234"`} {
			require.Equal(t, 200, s.request("GET", alicePath, "", asserted, form).Code, form)
			require.Equal(t, 403, s.request("GET", bobPath, "", asserted, form).Code, form)
		}
		require.Equal(t, 403, s.request("GET", bobPath, "", asserted, string(bob), asserted, string(alice)).Code, "a proxy may have added the second")
		require.Equal(t, 200, s.request("GET", bobPath, "", asserted, mcpttServer).Code)
	})
}

func TestTagsFollowTheContent(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		tag := s.get(alice, firePath).Header().Get("ETag")
		require.Regexp(t, `^"\w+"$`, tag)
		s.stop()
		s.start()
		unchanged := s.get(alice, firePath, "If-None-Match", `"other", `+tag)
		require.Equal(t, 304, unchanged.Code)
		require.Empty(t, unchanged.Body.String())
		require.Equal(t, 403, s.get(carol, firePath, "If-None-Match", tag).Code)

		s.put(crew(fire, "Renamed", alice))
		require.Equal(t, 200, s.get(alice, firePath, "If-None-Match", tag).Code)
		require.Equal(t, 412, s.get(alice, firePath, "If-Match", tag).Code)
	})
}

func TestNothingIsWritten(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		for _, method := range []string{"PUT", "DELETE", "POST"} {
			require.Equal(t, 403, s.request(method, firePath, string(group.FormatGroup(crew(fire, "Mine", alice))), bearer(alice)...).Code)
		}
	})
}

func TestWhoSeesTheMembers(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		require.NotContains(t, s.get(alice, firePath).Body.String(), bob)
		require.Contains(t, s.get(alice, firePath).Body.String(), alice)

		open := crew(fire, "Fire", alice, bob)
		open.Members[alice] = group.Member{ReadsMembers: true}
		s.put(open)
		require.Contains(t, s.get(alice, firePath).Body.String(), bob)
		require.NotContains(t, s.get(bob, firePath).Body.String(), alice)

		direct := crew(fire, "Fire", alice, bob)
		direct.OffNetwork.Multicast = netip.MustParseAddr("239.1.1.1")
		s.put(direct)
		require.Contains(t, s.get(bob, firePath).Body.String(), alice)

		const excluding = `<g:document xmlns:g="urn:3gpp:ns:mcpttGMOP:1.0"><g:request><g:get-excluding-memberlist/></g:request></g:document>`
		without := s.request("POST", firePath, excluding, bearer(bob)...).Body.String()
		require.Contains(t, without, "239.1.1.1")
		require.Contains(t, without, "allow-MCPTT-emergency-call")
		require.NotContains(t, without, "<list>")
		require.Equal(t, 403, s.request("POST", firePath, excluding, bearer(carol)...).Code)
	})
}

func TestPartsOfADocument(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		const service, info = firePath + "/~~/group/list-service", "?xmlns(g=urn:3gpp:ns:mcpttGroupInfo:1.0)"
		element := s.get(alice, service+"/g:protect-media"+info)
		require.Equal(t, "<mcpttgi:protect-media>false</mcpttgi:protect-media>", element.Body.String())
		require.Equal(t, "application/xcap-el+xml", element.Header().Get("Content-Type"))
		require.Equal(t, s.get(alice, firePath).Header().Get("ETag"), element.Header().Get("ETag"), "RFC 4825 8.5")
		require.Equal(t, string(alice), s.get(alice, service+"/list/entry%5b@uri=%22sip:alice@mcx.example%22%5d/@uri").Body.String())
		require.Equal(t, 404, s.get(alice, service+"/list/entry%5b@uri=%22sip:bob@mcx.example%22%5d").Code)
		require.Equal(t, 400, s.get(alice, service+"/g:protect-media").Code)
	})
}

func TestFailingDirectoryIsNoAnswer(t *testing.T) {
	var failures []error
	withSystem(t, func(s *system) { s.config.OnFailure = func(err error) { failures = append(failures, err) } }, func(t *testing.T, s *system) {
		s.directory.Hang()
		require.Equal(t, 503, s.get(alice, firePath).Code)
		require.Len(t, failures, 1)
	})
}

// plainTransport hides what else a transport can do.
type plainTransport struct{ mcptt.Transport }

func TestConfigurationsThatCannotWork(t *testing.T) {
	site := new(group.Site)
	for name, config := range map[string]xcap.ServerConfig{
		"no directory":    {Root: root, Authenticator: tokens{}},
		"relative root":   {Directory: site, Root: "/xcap", Authenticator: tokens{}},
		"nobody is known": {Directory: site, Root: root},
		"plain transport": {Directory: site, Root: root, Authenticator: tokens{}, Transport: plainTransport{}},
	} {
		_, err := xcap.NewServer(config)
		require.ErrorIs(t, err, mcptt.ErrBadConfig, name)
	}
	access := xcap.Access{Transport: &web{down: true}}
	for _, config := range []xcap.ClientConfig{{Root: root}, {User: alice}, {User: alice, Root: "http://cms.example"}, {User: alice, Root: root, Groups: []mcptt.GroupID{""}}} {
		config.Access = access
		_, err := xcap.NewClient(t.Context(), config)
		require.ErrorIs(t, err, mcptt.ErrBadConfig)
	}
	_, err := xcap.NewDirectory(t.Context(), xcap.DirectoryConfig{ConfigRoot: root, Access: access})
	require.ErrorIs(t, err, mcptt.ErrBadConfig)
}
