package xcap_test

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"encoding/xml"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
)

// diff is RFC 5874, as encoding/xml reads it.
type diff struct {
	XMLName   xml.Name `xml:"urn:ietf:params:xml:ns:xcap-diff xcap-diff"`
	Root      string   `xml:"xcap-root,attr"`
	Documents []struct {
		Sel      string `xml:"sel,attr"`
		Previous string `xml:"previous-etag,attr"`
		New      string `xml:"new-etag,attr"`
	} `xml:"urn:ietf:params:xml:ns:xcap-diff document"`
	Elements []struct {
		Sel     string `xml:"sel,attr"`
		Exists  bool   `xml:"exists,attr"`
		Content string `xml:",innerxml"`
		Name    string `xml:"urn:oma:xml:poc:list-service display-name"`
	} `xml:"urn:ietf:params:xml:ns:xcap-diff element"`
	Attributes []string `xml:"urn:ietf:params:xml:ns:xcap-diff attribute"`
}

func (d diff) selected() (uris []string) {
	for _, document := range d.Documents {
		uris = append(uris, document.Sel)
	}
	return uris
}

// device is a subscriber that is driven by hand.
type device struct {
	t         *testing.T
	user      mcptt.UserID
	transport mcptt.Transport
	session   mcptt.SessionID
	received  chan mcptt.Message
}

func (s *system) device(user mcptt.UserID) *device {
	d := &device{t: s.t, user: user, session: "s", received: make(chan mcptt.Message, 100)}
	d.transport = s.started(s.network.Client(mcptt.Address(rand.Text()), "server"))
	d.transport.(mcptt.DocumentTransport).WatchDocuments(func(m mcptt.Message) { d.received <- m })
	return d
}

func (d *device) ask(request *mcptt.DocumentSubscription) *mcptt.Response {
	d.transport.Send(mcptt.Message{User: d.user, Peer: "server", To: mcptt.Controlling, From: mcptt.Participating, Session: d.session, Transaction: mcptt.TransactionID(rand.Text()), Body: request})
	return (<-d.received).Body.(*mcptt.Response)
}

func (d *device) subscribe(uris ...string) mcptt.Status {
	return d.ask(&mcptt.DocumentSubscription{Expires: time.Hour, Token: "token of " + string(d.user), Resources: uris}).Status
}

// next takes the notification that has come, and answers it.
func (d *device) next() (read diff, left time.Duration) {
	d.t.Helper()
	synctest.Wait()
	require.Len(d.t, d.received, 1)
	m := <-d.received
	d.transport.Send(m.Reply(mcptt.Respond(mcptt.StatusOK)))
	notification := m.Body.(*mcptt.DocumentNotification)
	if len(notification.Diff) > 0 {
		require.NoError(d.t, xml.Unmarshal(notification.Diff, &read))
	}
	synctest.Wait()
	return read, notification.Expires
}

func (d *device) news() diff {
	d.t.Helper()
	read, _ := d.next()
	return read
}

func (d *device) hearsNothingFor(length time.Duration) {
	d.t.Helper()
	pass(length)
	require.Empty(d.t, d.received)
}

func TestSubscriberIsToldOfHerOwnDocuments(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		d, spelling := s.device(alice), root+"/"+strings.Replace(firePath, "@", "%40", 1)
		require.Equal(t, mcptt.StatusOK, d.subscribe(spelling, policePath, bobPath, "org.3gpp.mcptt.user-profile/", "unknown/usage"))
		first := d.news()
		require.Equal(t, root+"/", first.Root)
		require.Equal(t, []string{spelling, alicePath}, first.selected())
		require.Equal(t, `"`+first.Documents[0].New+`"`, s.get(alice, firePath).Header().Get("ETag"))
		require.Empty(t, first.Documents[0].Previous)

		s.put(profile(bob), crew(police, "Renamed", bob), crew(fire, "Fire", alice))
		d.hearsNothingFor(time.Second)

		s.put(crew(fire, "Renamed", alice))
		changed := d.news().Documents[0]
		require.Equal(t, first.Documents[0].New, changed.Previous)
		require.Equal(t, `"`+changed.New+`"`, s.get(alice, firePath).Header().Get("ETag"))

		s.put(crew(fire, "Again", alice))
		s.put(crew(fire, "Renamed", bob), crew(police, "Police", alice))
		d.hearsNothingFor(5*time.Second - 1)
		pass(1)
		moved := d.news()
		require.Equal(t, []string{spelling, policePath}, moved.selected())
		require.Equal(t, [2]string{changed.New, ""}, [2]string{moved.Documents[0].Previous, moved.Documents[0].New})
	})
}

func TestSubscriptionsThatAreRefused(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		for name, test := range map[string]struct {
			request mcptt.DocumentSubscription
			want    mcptt.Status
		}{
			"no token":        {mcptt.DocumentSubscription{Resources: []string{alicePath}}, 403},
			"bad token":       {mcptt.DocumentSubscription{Resources: []string{alicePath}, Token: "forged"}, 403},
			"another's token": {mcptt.DocumentSubscription{Resources: []string{alicePath, firePath}, Token: "token of " + string(carol)}, 403},
			"no verdict":      {mcptt.DocumentSubscription{Resources: []string{alicePath}, Token: "unverifiable"}, 503},
			"nothing":         {mcptt.DocumentSubscription{Token: "token of " + string(alice)}, 400},
			"too much":        {mcptt.DocumentSubscription{Resources: make([]string, 257)}, mcptt.StatusTooLarge},
		} {
			d := s.device(alice)
			require.Equal(t, test.want, d.ask(&test.request).Status, name)
			d.hearsNothingFor(time.Second)
		}
		partner := &device{t: t, user: alice, session: "s", transport: s.started(s.network.Server("partner")), received: make(chan mcptt.Message, 1)}
		partner.transport.(mcptt.DocumentTransport).WatchDocuments(func(m mcptt.Message) { partner.received <- m })
		require.Equal(t, mcptt.StatusForbidden, partner.subscribe(alicePath), "a server that is not listed")
	})
}

func TestLifeOfASubscription(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		d := s.device(alice)
		granted := d.ask(&mcptt.DocumentSubscription{Expires: mcptt.Forever, Token: "token of " + string(alice), Usage: "org.3gpp.mcptt.service-config"})
		require.Equal(t, time.Hour, granted.Expires)
		require.Equal(t, []string{servicePath}, d.news().selected())

		d.ask(&mcptt.DocumentSubscription{Expires: time.Minute})
		require.Equal(t, []string{servicePath}, d.news().selected(), "a refresh needs no token and no list, and gets the whole state")
		d.ask(&mcptt.DocumentSubscription{Expires: time.Minute, Resources: []string{"org.openmobilealliance.groups/global/byGroupID/"}})
		require.Equal(t, []string{firePath}, d.news().selected())
		s.put(profile(alice))
		require.Empty(t, d.news().Documents[0].New, "the group has left her folder")

		d.hearsNothingFor(time.Minute - 1)
		pass(1)
		_, left := d.next()
		require.Zero(t, left)
		require.Equal(t, mcptt.StatusBadRequest, d.ask(&mcptt.DocumentSubscription{Expires: time.Minute}).Status, "it is a new one")
	})
}

func TestOneNotificationAtATime(t *testing.T) {
	withSystem(t, nil, func(_ *testing.T, s *system) {
		d := s.device(alice)
		d.subscribe(firePath)
		unanswered := <-d.received
		s.put(crew(fire, "Renamed", alice))
		d.hearsNothingFor(10 * time.Second)
		d.transport.Send(unanswered.Reply(mcptt.Respond(mcptt.StatusOK)))
		<-d.received
		pass(time.Minute) // That one times out, which ends the subscription.
		s.put(crew(fire, "Again", alice))
		d.hearsNothingFor(2 * time.Hour)
	})
}

func TestUserHasABoundedNumberOfSubscriptions(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		var devices []*device
		for range 33 {
			d := s.device(alice)
			d.subscribe(firePath)
			d.news()
			devices = append(devices, d)
		}
		_, left := devices[0].next()
		require.Zero(t, left)
		devices[1].hearsNothingFor(time.Second)
	})
}

// unwatched hides a directory's Watch.
type unwatched struct{ group.Directory }

func TestDirectoryThatIsSilentOrFails(t *testing.T) {
	withSystem(t, func(s *system) { s.config.Directory = unwatched{s.config.Directory} }, func(t *testing.T, s *system) {
		d := s.device(alice)
		d.subscribe(firePath)
		d.news()
		s.directory.Fail(errDown)
		s.put(crew(fire, "Renamed", alice))
		d.hearsNothingFor(2 * time.Minute)
		s.directory.Clear()
		pass(5 * time.Second)
		require.NotEmpty(t, d.news().Documents[0].New)
	})
}

func TestLongNewsIsDivided(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		var uris, told []string
		for n := range 256 {
			id := fmt.Sprintf("sip:g%d@mcx.example", n)
			s.put(crew(mcptt.GroupID(id), "", alice))
			uris = append(uris, "org.openmobilealliance.groups/global/byGroupID/"+id)
		}
		d := s.device(alice)
		for d.subscribe(uris...); len(told) < len(uris); pass(10 * time.Millisecond) {
			part := d.news().selected()
			require.Less(t, len(part), 200)
			told = append(told, part...)
		}
		require.Equal(t, uris, told)
	})
}

func TestSubscriptionToParts(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		d := s.device(alice)
		d.subscribe(firePath+"/~~/*/list-service/display-name", firePath+"/~~/group/list-service/@uri")
		first := d.news()
		require.Equal(t, "Fire", first.Elements[0].Name)
		require.Equal(t, []string{string(fire)}, first.Attributes)
		s.put(crew(fire, "", alice))
		gone := d.news()
		require.False(t, gone.Elements[0].Exists)
		require.Empty(t, gone.Attributes)
	})
}

func TestGroupKeysGoOnlyToMembers(t *testing.T) {
	keys, first := &groupKeys{}, ""
	withSystem(t, func(s *system) { s.config.Keys = keys }, func(t *testing.T, s *system) {
		const element = keysPath + "/~~/group/list-service/k:GKTPs?xmlns(k=urn:3gpp:ns:mcpttGKTP:1.0)"
		require.Equal(t, mcptt.StatusForbidden, s.device(carol).subscribe(element))
		d := s.device(alice)
		d.subscribe(element)
		first = d.news().Elements[0].Content
		require.Contains(t, first, hex.EncodeToString([]byte("0"+alice)))

		s.put(crew(fire, "Renamed", alice))
		d.hearsNothingFor(time.Minute)
		require.Equal(t, 1, keys.made)
		keys.replace(fire)
		require.Contains(t, d.news().Elements[0].Content, hex.EncodeToString([]byte("1"+alice)))

		s.put(crew(fire, "Fire", bob))
		keys.replace(fire)
		pass(5 * time.Second)
		require.False(t, d.news().Elements[0].Exists)
		require.Equal(t, 2, keys.made)
	})
	command := exec.CommandContext(t.Context(), testenv.Program(t, "xmllint"), "--nonet", "--noout", "--schema", testenv.Shared(t, "schemas", "mcpttGKTP.xsd"), "-")
	command.Stdin = bytes.NewReader([]byte(strings.Replace(first, ">", ` xmlns:mgktp="urn:3gpp:ns:mcpttGKTP:1.0">`, 1)))
	output, err := command.CombinedOutput()
	require.NoError(t, err, "%s", output)
}
