package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
)

// 45 degrees south and 90 degrees west, and a point 2.4 km north of that, coded as in TS 23.032 6.1.
const quayLatitude, quayLongitude, clearOfTheQuay = 12582912, 12582912, 12582912 - 2000

// reportsLatitude is TS 24.379 13.3.4.
func reportsLatitude(code int) request {
	return notice(part{typeLocation, fmt.Sprintf(`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="NonEmergency">`+
		`<CurrentLocation><CurrentCoordinate><longitude><threebytes>%d</threebytes></longitude>`+
		`<latitude><threebytes>%d</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>`, quayLongitude, code)})
}

// The phones expect what TS 24.379 6.3.2.4.1 says.
func TestStandardClientIsToldOfAnAlertArea(t *testing.T) {
	t.Parallel()
	areas := filepath.Join(t.TempDir(), "areas.json")
	require.NoError(t, os.WriteFile(areas, []byte(`[{"name": "quay", "group": "`+command+`", "shape": {"Center": {"Latitude": -45, "Longitude": -90}, "Radius": 500}}]`), 0o600))
	s := startServer(t, testenv.Shared(t, "site"), freeAddress(t), "-areas", areas)
	victim, passerBy := s.phone(alice, "127.0.0.1", udp), s.phone(bob, "127.0.0.1", udp)
	victim.asks(register(), 200)
	passerBy.asks(register(), 200)
	var notices []message
	told := func(inside string) {
		t.Helper()
		notices = append(notices, passerBy.gets("MESSAGE", values{"emergency-alert-area-ind": inside, "mcptt-request-uri": bob}).
			has(t, "Accept-Contact", `\+g.3gpp.mcptt;require;explicit.*icsi-ref.*;require;explicit`).
			has(t, "P-Asserted-Identity", service).has(t, "P-Asserted-Service", icsi))
	}

	passerBy.asks(reportsLatitude(quayLatitude), 200)
	victim.asks(notice(info(target(command), alert(true), clientID)), 200)
	told("true")
	notices = append(notices, passerBy.gets("MESSAGE", values{"TravelledDistance": "25"}))
	passerBy.asks(reportsLatitude(clearOfTheQuay), 200)
	told("false")
	passerBy.asks(reportsLatitude(quayLatitude), 200)
	told("true")

	s.catchesUp()
	s.crash()
	s.start()
	victim.asks(notice(info(target(command), alert(false), clientID)), 200)
	told("false")
	validateXML(t, notices)
}

// The area is that of TS 24.481 7.2.4.2, and the phone expects what TS 24.379 6.3.2.4.2 says.
func TestStandardClientIsToldOfAGroupsArea(t *testing.T) {
	t.Parallel()
	documents := copySite(t)
	documents.add("groups/fire.xml", "groups/fire.xml", "</list-service>", fmt.Sprintf(`<mcpttgi:mandatory-geographic-area><mcpttgi:EllipsoidArcArea>`+
		`<mcpttgi:Center><mcpttgi:Longitude>%d</mcpttgi:Longitude><mcpttgi:Latitude>%d</mcpttgi:Latitude></mcpttgi:Center>`+
		`<mcpttgi:Radius>100</mcpttgi:Radius><mcpttgi:OffsetAngle>0</mcpttgi:OffsetAngle><mcpttgi:IncludedAngle>179</mcpttgi:IncludedAngle>`+
		`</mcpttgi:EllipsoidArcArea></mcpttgi:mandatory-geographic-area></list-service>`, quayLongitude, quayLatitude))
	member := startServer(t, documents.folder, freeAddress(t)).phone(bob, "127.0.0.1", tcp)
	member.asks(register(), 200)
	member.asks(reportsLatitude(quayLatitude), 200)
	entered := member.gets("MESSAGE", values{"group-geo-area-ind": "true", "associated-group-id": fire, "mcptt-request-uri": bob})
	member.asks(affiliate(fire), 200)
	member.asks(reportsLatitude(clearOfTheQuay), 200)
	validateXML(t, []message{entered, member.gets("MESSAGE", values{"group-geo-area-ind": "false", "associated-group-id": fire})})
}

// standIn is a hand-written server for one of our radios. It answers each
// request with 200. Its own requests are from the public service identity.
func standIn(t *testing.T, user string) (*phone, *radio) {
	t.Helper()
	socket := listenUDP(t)
	p := &phone{t: t, conn: &lastSender{UDPConn: socket}, over: udp, user: service, home: socket.LocalAddr().String()}
	go p.read()
	return p, newRadio(t, mcptt.UserID(user), udp.uri(addressOf(socket)), nil)
}

// lastSender is a socket that writes to whoever has sent to it last.
type lastSender struct {
	*net.UDPConn
	far atomic.Pointer[net.UDPAddr]
}

func (s *lastSender) Read(buffer []byte) (int, error) {
	size, from, err := s.ReadFromUDP(buffer)
	if err == nil {
		s.far.Store(from)
	}
	return size, err
}

func (s *lastSender) Write(data []byte) (int, error) { return s.WriteToUDP(data, s.far.Load()) }

// The server follows TS 24.379 6.3.2.4, with each form of the indicators that peers write.
func TestRadioFollowsAStandardServersAreas(t *testing.T) {
	t.Parallel()
	server, handset := standIn(t, bob)
	tell := func(status int, elements ...string) {
		server.asks(notice(info(append([]string{target(bob)}, elements...)...)), status)
	}
	affiliates := func(wanted bool) {
		t.Helper()
		server.take("PUBLISH", func(m message) bool {
			return m.method() == "PUBLISH" && m.header.Get("Event") == "presence" && strings.Contains(m.text, `group="`+fire+`"`) == wanted
		})
	}

	tell(400, element("anyExt", element("group-geo-area-ind", "true")))
	tell(200, element("associated-group-id", fire), element("anyExt", element("group-geo-area-ind", "true")))
	affiliates(true) // 12.1.1.4 step 2a
	tell(200, element("anyExt", wrapped("associated-group-id", "mcpttURI", fire)+wrapped("group-geo-area-ind", "mcpttBoolean", "0")))
	affiliates(false) // Step 2b
	tell(200, element("associated-group-id", fire), element("group-geo-area-ind", "1"))

	tell(200, element("anyExt", element("emergency-alert-area-ind", " true ")))
	server.gets("MESSAGE", values{"alert-ind": "true", "mcptt-request-uri": fire}) // 12.1.1.6 step 1a
	assert.True(t, handset.InAlertArea())
	tell(200, element("emergency-alert-area-ind", "false"))
	require.True(t, happens(func() bool { return !handset.InAlertArea() }))
	assert.Equal(t, mcptt.Emergency, handset.Priority(), "the note of 12.1.1.6")
}
