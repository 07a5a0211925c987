package xcap_test

import (
	"context"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/group/xcap"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

// journal collects what a callback is given.
type journal[T any] struct {
	mu      sync.Mutex
	entries []T
}

func (j *journal[T]) note(entry T) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.entries = append(j.entries, entry)
}

func (j *journal[T]) take() (entries []T) {
	synctest.Wait()
	j.mu.Lock()
	defer j.mu.Unlock()
	entries, j.entries = j.entries, nil
	return entries
}

func newClient(t *testing.T, w *web, config xcap.ClientConfig) *xcap.Client {
	config.Root, config.User, config.Transport = root, alice, w
	config.Token = func(context.Context) (string, error) { return "token of " + string(alice), nil }
	c, err := xcap.NewClient(t.Context(), config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

// subscribed returns alice's client, once it has its documents and its subscriptions.
func (s *system) subscribed(config xcap.ClientConfig) (*xcap.Client, mcptt.Transport) {
	transport := s.started(s.network.Client("handset", "server"))
	c := newClient(s.t, s.web, config)
	require.NoError(s.t, c.Subscribe(transport))
	pass(10 * time.Second)
	s.web.answers()
	return c, transport
}

func groupNames(c *xcap.Client) (names []string) {
	for _, g := range c.Documents().Groups {
		names = append(names, g.Name)
	}
	return names
}

func TestClientNeedsOnlyAnAddress(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		dedicated := profile(alice, police)
		dedicated.AlertTarget = group.Target{Group: fire, Dedicated: true}
		s.put(dedicated)
		c := newClient(t, s.web, xcap.ClientConfig{})
		require.NoError(t, c.Sync(t.Context()))
		documents := c.Documents()
		require.Equal(t, dedicated, documents.Profile)
		require.Equal(t, "mcx.example", documents.Service.Domain)
		require.Equal(t, []*group.Group{crew(fire, "Fire", alice)}, documents.Groups, "she is not in the other")
		require.Equal(t, mcpttServer, documents.Initial.Server)

		s.site.RemoveProfile(alice)
		require.ErrorIs(t, c.Sync(t.Context()), group.ErrNotFound)
	})
}

func TestErrClosedMeansWhatItDoesInEveryPackage(t *testing.T) {
	require.ErrorIs(t, xcap.ErrClosed, mcptt.ErrClosed)
}

func TestClientFollowsChanges(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		c, _ := s.subscribed(xcap.ClientConfig{})
		var told journal[xcap.Documents]
		c.Follow(told.note)
		require.Len(t, told.take(), 1)

		s.put(crew(fire, "Renamed", alice))
		require.Equal(t, "Renamed", told.take()[0].Groups[0].Name)
		require.Equal(t, []int{200}, s.web.answers())

		s.put(profile(alice, fire, police))
		pass(10 * time.Second)
		s.put(crew(police, "Police", alice))
		pass(10 * time.Second)
		require.Equal(t, []string{"Renamed", "Police"}, groupNames(c))
		s.put(crew(fire, "Fire", bob))
		pass(10 * time.Second)
		require.Equal(t, []string{"Police"}, groupNames(c))

		s.put(profile(alice, police))
		pass(10 * time.Second)
		s.web.answers()
		told.take()
		pass(3 * time.Hour)
		require.Empty(t, told.take())
		require.Less(t, len(s.web.answers()), 19, "only the initial configuration is polled")
	})
}

func TestClientWithNoSubscriptionPolls(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		c := newClient(t, s.web, xcap.ClientConfig{})
		s.web.answers()
		s.put(crew(fire, "Renamed", alice))
		pass(12 * time.Minute)
		require.ElementsMatch(t, []int{304, 304, 304, 200}, s.web.answers())
		require.Equal(t, []string{"Renamed"}, groupNames(c))
	})
}

func TestClientSubscribesAgainAfterARestart(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		c, transport := s.subscribed(xcap.ClientConfig{})
		register := func() {
			transport.Send(mcptt.Message{From: mcptt.Client, To: mcptt.Participating, User: alice, Transaction: "r", Body: &mcptt.Register{}})
			pass(time.Second)
		}
		register()
		s.stop()
		s.put(crew(fire, "Renamed", alice))
		s.start()
		register()
		require.Equal(t, []string{"Renamed"}, groupNames(c))
	})
}

func TestClientStartsWithNoNetwork(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		var failures journal[error]
		config := xcap.ClientConfig{Store: memory.New(), OnFailure: failures.note}
		first := newClient(t, s.web, config)
		require.NoError(t, first.Sync(t.Context()))
		require.NoError(t, first.Close())

		s.web.setDown(true)
		s.put(profile(alice, police), crew(police, "Police", alice))
		second := newClient(t, s.web, config)
		require.Equal(t, first.Documents(), second.Documents())
		require.ErrorIs(t, second.Sync(t.Context()), errDown)
		pass(time.Hour)
		require.Equal(t, []string{"Fire"}, groupNames(second))
		for _, failure := range failures.take() {
			require.NotContains(t, failure.Error(), "alice")
		}

		s.web.setDown(false)
		pass(2 * time.Minute)
		require.Equal(t, []string{"Police"}, groupNames(second))
		stored, err := config.Store.Load(t.Context(), "xcap/")
		require.NoError(t, err)
		require.Len(t, stored, 4, "the group that she has left is deleted")

		stored[0].Value = []byte(`{"v":2}`)
		require.NoError(t, config.Store.Save(t.Context(), stored))
		failures.take()
		require.NoError(t, newClient(t, s.web, config).Sync(t.Context()))
		require.ErrorContains(t, failures.take()[0], "not of format 1")
	})
}

func TestClientIsGivenItsGroupKeys(t *testing.T) {
	keys := &groupKeys{}
	withSystem(t, func(s *system) { s.config.Keys = keys }, func(t *testing.T, s *system) {
		var given journal[string]
		s.subscribed(xcap.ClientConfig{GroupKey: func(id mcptt.GroupID, message []byte) { given.note(string(id) + " " + string(message)) }})
		keys.replace(fire)
		require.Equal(t, []string{"sip:fire@mcx.example 0sip:alice@mcx.example", "sip:fire@mcx.example 1sip:alice@mcx.example"}, given.take())
	})
}

// vendor is a server that is not ours. Its documents are by URL, and their tags are weak.
type vendor struct {
	mu        sync.Mutex
	documents map[string]string
}

func (v *vendor) set(url, document string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.documents[url] = document
}

func (v *vendor) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	v.mu.Lock()
	defer v.mu.Unlock()
	switch document := v.documents[r.URL.String()]; {
	case document == "":
		http.NotFound(w, r)
	case document == "403":
		w.WriteHeader(http.StatusForbidden)
	case strings.HasPrefix(document, "http"):
		http.Redirect(w, r, document, http.StatusTemporaryRedirect)
	default:
		w.Header().Set("ETag", `W/"always"`)
		_, _ = w.Write([]byte(document))
	}
}

func vendorProfile(name string) string {
	return `<p:mcptt-user-profile xmlns:p="urn:3gpp:ns:mcpttUserProfile:1.0" XUI-URI="sip:alice@mcx.example" user-profile-index="3"><p:Common>
		<p:MissionCriticalOrganization>` + name + `</p:MissionCriticalOrganization></p:Common>
		<p:OnNetwork><p:MCPTTGroupInfo><p:entry><p:uri-entry>sip:fire@mcx.example</p:uri-entry></p:entry></p:MCPTTGroupInfo></p:OnNetwork></p:mcptt-user-profile>`
}

func TestClientOfAnotherVendorsServers(t *testing.T) {
	const cms, gms, third = "https://cms.example/v2/", "https://gms.example/", "org.3gpp.mcptt.user-profile/users/sip:alice@mcx.example/mcptt-user-profile-3.xml"
	synctest.Test(t, func(t *testing.T) {
		v := &vendor{documents: map[string]string{
			root + "/" + initialPath: `<mcptt-UE-initial-configuration xmlns="urn:3gpp:ns:mcpttUEinitConfig:1.0" domain="mcx.example"><on-network>
				<App-Server-Info><gms>https://gms.example</gms><cms>sip:cms@mcx.example</cms></App-Server-Info><GMS-URI>sip:gms@mcx.example</GMS-URI>
				<GMS-XCAP-root-URI>` + gms + `</GMS-XCAP-root-URI><CMS-XCAP-root-URI> ` + cms + ` </CMS-XCAP-root-URI></on-network></mcptt-UE-initial-configuration>`,
			cms + third:    vendorProfile("North"),
			gms + firePath: gms + "moved", gms + "moved": `<group><list-service uri="sip:fire@mcx.example"><display-name>Fire</display-name></list-service></group>`,
		}}
		network, subscriptions := mcptttest.NewNetwork(), map[string]mcptt.Message{}
		s := &system{t: t, network: network}
		notifier := s.started(network.Server("server")).(mcptt.DocumentTransport)
		var requests journal[mcptt.Message]
		notifier.ServeDocuments(func(m mcptt.Message) {
			if m.WantsResponse() {
				requests.note(m)
				notifier.Send(m.Reply(&mcptt.Response{Status: 202, Expires: time.Hour}))
			}
		})
		notify := func(to, content string) {
			pass(time.Second)
			for _, m := range requests.take() {
				subscriptions[m.Body.(*mcptt.DocumentSubscription).Notifier] = m
			}
			m := subscriptions[to].Reply(nil)
			m.Body = &mcptt.DocumentNotification{Expires: time.Hour, Diff: []byte(`<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="` + cms + `">` + content + `</xcap-diff>`)}
			notifier.Send(m)
			synctest.Wait()
		}
		var failures journal[error]
		transport := s.started(network.Client("handset", "server"))
		c := newClient(t, &web{handler: v}, xcap.ClientConfig{OnFailure: failures.note})
		require.NoError(t, c.Subscribe(transport))

		notify("sip:cms@mcx.example", `<document sel="`+third+`" new-etag="1"/>`)
		require.Equal(t, "North", c.Documents().Profile.Organization)
		require.Equal(t, []string{"Fire"}, groupNames(c))

		v.set(cms+third, vendorProfile("South"))
		notify("sip:cms@mcx.example", `<document sel="`+cms+third+`" previous-etag="1" new-etag="2"><replace sel="*/Common">patch</replace></document><x:y xmlns:x="urn:x"/>`)
		require.Equal(t, "South", c.Documents().Profile.Organization)
		require.Empty(t, failures.take())

		for _, bad := range []string{"<broken", `<list-service uri="sip:police@mcx.example"/>`, "http://gms.example/moved"} {
			v.set(gms+firePath, bad)
			notify("sip:gms@mcx.example", `<document sel="`+firePath+`" new-etag="3"/>`)
			require.Equal(t, []string{"Fire"}, groupNames(c), "the last good copy stays")
			require.NotEmpty(t, failures.take(), bad)
		}
		v.set(gms+firePath, "403")
		notify("sip:gms@mcx.example", "<unreadable")
		require.Empty(t, groupNames(c))
	})
}

func newDirectory(t *testing.T, w *web, config xcap.DirectoryConfig) *xcap.Directory {
	config.ConfigRoot, config.Identity, config.Transport = root, mcpttServer, w
	d, err := xcap.NewDirectory(t.Context(), config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, d.Close()) })
	return d
}

func TestDirectoryFetchesOnceAndFollows(t *testing.T) {
	withSystem(t, trustWeb, func(t *testing.T, s *system) {
		transport := s.started(s.network.Server("mcptt"))
		config := xcap.DirectoryConfig{ConfigPeer: "server", Store: memory.New()}
		d := newDirectory(t, s.web, config)
		require.NoError(t, d.Subscribe(transport))
		for range 3 {
			g, err := d.Group(t.Context(), fire)
			require.NoError(t, err)
			require.Equal(t, crew(fire, "Fire", alice, bob), g)
			_, err = d.Profile(t.Context(), bob)
			require.NoError(t, err)
		}
		_, err := d.Profile(t.Context(), "sip:nobody@mcx.example")
		require.ErrorIs(t, err, group.ErrNotFound)
		pass(10 * time.Minute)
		require.Equal(t, []int{200, 200, 404}, s.web.answers())

		var changes journal[group.Change]
		d.Watch(func(change group.Change) {
			_, _ = d.Profile(t.Context(), bob)
			changes.note(change)
		})
		s.put(crew(fire, "Renamed", alice))
		require.Equal(t, []group.Change{{Groups: []mcptt.GroupID{fire}}}, changes.take())
		s.site.RemoveProfile(bob)
		require.Equal(t, []group.Change{{Users: []mcptt.UserID{bob}}}, changes.take())
		require.NoError(t, d.Close())

		s.web.setDown(true)
		d = newDirectory(t, s.web, config)
		pass(time.Hour)
		g, err := d.Group(t.Context(), fire)
		require.NoError(t, err)
		require.Equal(t, "Renamed", g.Name)
		_, err = d.Profile(t.Context(), bob)
		require.ErrorIs(t, err, errDown)
		require.NotErrorIs(t, err, group.ErrNotFound)
	})
}

func TestDirectoryReadsAnotherVendorsDocuments(t *testing.T) {
	sample := func(file string) []byte {
		data, err := os.ReadFile(testenv.Shared(t, "samples", "vectorcore", file))
		require.NoError(t, err)
		return data
	}
	document, service := sample("group.xml"), sample("service_config.xml")
	want, _, err := group.ParseGroup("", document)
	require.NoError(t, err)
	synctest.Test(t, func(t *testing.T) {
		url := "https://gms.example/org.openmobilealliance.groups/global/byGroupID/" + string(want.ID)
		v := &vendor{documents: map[string]string{url: string(document), root + "/" + servicePath: string(service)}}
		var failures journal[error]
		d := newDirectory(t, &web{handler: v}, xcap.DirectoryConfig{GroupRoot: "https://gms.example", OnFailure: failures.note})
		_, err := d.Service(t.Context())
		require.NoError(t, err)
		for range 2 {
			g, err := d.Group(t.Context(), want.ID)
			require.NoError(t, err)
			require.Equal(t, want, g)
			v.set(url, "403")
			pass(2 * time.Minute)
		}
		require.ErrorContains(t, failures.take()[0], "403")
	})
}
