package n5

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testpcf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/bearer"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

const (
	patience = time.Minute
	poll     = 2 * time.Millisecond
)

var emergency = mcptt.Bearer{
	ID: "fire/alice", Type: mcptt.Emergency, Priority: "mcpttp.15",
	Client: mcptt.Endpoint{Audio: netip.MustParseAddrPort("192.0.2.7:4000")},
	Server: mcptt.Endpoint{Audio: netip.MustParseAddrPort("198.51.100.1:5000")},
}

func listen(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func start(t *testing.T, config Config) *Client {
	config.Listener, config.Retry = listen(t), 10*time.Millisecond
	client, err := New(config)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, client.Close()) })
	return client
}

func notifyURI(t *testing.T, pcf *testpcf.PCF) string {
	var data struct{ NotifURI string }
	require.NoError(t, json.Unmarshal([]byte(pcf.Contexts()[0]), &data))
	return data.NotifURI
}

func TestCreateBody(t *testing.T) {
	pcf := testpcf.StartPCF(t, testpcf.PCFConfig{})
	client := start(t, Config{URL: pcf.URL + "/", DNN: "mcx", QoSReferences: map[mcptt.CallType]string{
		mcptt.Normal: "ptt", mcptt.ImminentPeril: "peril", mcptt.Emergency: "mayday",
	}})
	require.NoError(t, client.Set(t.Context(), emergency))
	// suppFeat has features 9, 17 and 28 of TS 29.514 5.8.
	require.JSONEq(t, `{
		"afAppId": "urn:urn-7:3gpp-service.ims.icsi.mcptt", "mcpttId": "mcpttp", "resPrio": "PRIO_16",
		"ueIpv4": "192.0.2.7", "dnn": "mcx", "suppFeat": "8010100", "notifUri": "AF",
		"evSubsc": {"notifUri": "AF",
			"events": [{"event": "FAILED_RESOURCES_ALLOCATION"}, {"event": "SUCCESSFUL_RESOURCES_ALLOCATION"}]},
		"medComponents": {"1": {
			"medCompN": 1, "medType": "AUDIO", "fStatus": "ENABLED", "resPrio": "PRIO_16", "qosReference": "mayday",
			"marBwDl": "64000 bps", "marBwUl": "64000 bps",
			"medSubComps": {"1": {"fNum": 1, "fDescs": [
				"permit out 17 from 198.51.100.1 5000 to 192.0.2.7 4000",
				"permit in 17 from 192.0.2.7 4000 to 198.51.100.1 5000"]}}}}
	}`, strings.ReplaceAll(pcf.Contexts()[0], notifyURI(t, pcf), "AF"))
}

func TestEitherHintFindsALostSession(t *testing.T) {
	for name, habits := range map[string]testpcf.PCFConfig{"303": {SeeOther: true}, "notification": {ReportSuccess: true}} {
		t.Run(name, func(t *testing.T) {
			pcf, store := testpcf.StartPCF(t, habits), memory.New()
			client := start(t, Config{URL: pcf.URL, Store: store, Options: bearer.Options{Timeout: patience}})
			pcf.Inject(testpcf.Fault{LoseAnswer: true})
			require.ErrorIs(t, client.Set(t.Context(), emergency), bearer.ErrUnanswered)
			require.NoError(t, client.Set(t.Context(), emergency))
			require.Eventually(t, func() bool { return len(pcf.Reservations()) == 1 }, patience, poll)
			require.NoError(t, client.Release(t.Context(), emergency.ID))
			require.Empty(t, pcf.Reservations())
			records, err := store.Load(t.Context(), "")
			require.NoError(t, err)
			require.Empty(t, records)
		})
	}
}

func TestDeadStoreHoldsUpNoBearerAndLosesNone(t *testing.T) {
	pcf := testpcf.StartPCF(t, testpcf.PCFConfig{})
	var fault mcptttest.Fault
	config := Config{URL: pcf.URL, Store: fault.Store(memory.New()), Options: bearer.Options{Timeout: time.Hour}}
	client, normal := start(t, config), emergency
	normal.Priority = "mcpttp.1"
	require.NoError(t, client.Set(t.Context(), normal))
	require.NoError(t, client.Close())

	fault.Hang()
	client = start(t, config)
	result := make(chan error, 1)
	go func() { result <- client.Set(t.Context(), emergency) }()
	require.Eventually(t, func() bool {
		return slices.Contains(testpcf.CallTypes(pcf.Reservations()), mcptt.Emergency)
	}, patience, poll)
	fault.Clear()
	require.NoError(t, <-result)
	require.Equal(t, []mcptt.CallType{mcptt.Emergency}, testpcf.CallTypes(pcf.Reservations()))
}

func TestUnreachablePCFLeavesNothingToRelease(t *testing.T) {
	client := start(t, Config{URL: "https://" + untrusted(t).Listener.Addr().String()})
	require.ErrorIs(t, client.Set(t.Context(), emergency), bearer.ErrUnreachable)
	require.NoError(t, client.Release(t.Context(), emergency.ID))
}

// untrusted is a PCF with a certificate of its own, which redirects each create once.
func untrusted(t *testing.T) *httptest.Server {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, 2, r.ProtoMajor)
		if r.URL.Path == sessionsPath {
			http.Redirect(w, r, "/east"+sessionsPath, http.StatusTemporaryRedirect)
			return
		}
		assert.Contains(t, []string{"/east" + sessionsPath, "/east" + sessionsPath + "/1/delete"}, r.URL.Path)
		w.Header().Set("Location", "app-sessions/1")
		w.WriteHeader(http.StatusCreated)
	}))
	server.EnableHTTP2 = true
	server.StartTLS()
	t.Cleanup(server.Close)
	return server
}

func TestTLSAndRedirection(t *testing.T) {
	server, roots := untrusted(t), x509.NewCertPool()
	roots.AddCert(server.Certificate())
	client := start(t, Config{URL: server.URL, TLS: &tls.Config{RootCAs: roots}})
	require.NoError(t, client.Set(t.Context(), emergency))
	require.NoError(t, client.Release(t.Context(), emergency.ID))
}

func TestBadNotificationsChangeNothing(t *testing.T) {
	pcf := testpcf.StartPCF(t, testpcf.PCFConfig{})
	client := start(t, Config{URL: pcf.URL})
	require.NoError(t, client.Set(t.Context(), emergency))
	uri, good := notifyURI(t, pcf), `{"termCause":"PDU_SESSION_TERMINATION","resUri":"`+pcf.URL+sessionsPath+`/1"}`
	for _, c := range []struct {
		method, target, body string
		status               int
	}{
		{"POST", uri + "x/terminate", good, 404},
		{"POST", uri + "/other", good, 404},
		{"PUT", uri + "/terminate", good, 405},
		{"POST", uri + "/terminate", good[1:], 400},
		{"POST", uri + "/terminate", `{"resUri":"` + pcf.URL + `/other/1"}`, 400},
		{"POST", uri + "/terminate", strings.Repeat(" ", 64<<10) + good, 400},
		{"POST", uri + "/notify", "{}", 400},
	} {
		recorder := httptest.NewRecorder()
		client.notify(recorder, httptest.NewRequest(c.method, c.target, strings.NewReader(c.body)))
		require.Equal(t, c.status, recorder.Code, c.target)
	}
	require.NoError(t, client.Set(t.Context(), emergency))
	require.Equal(t, []string{"create"}, pcf.Requests())
}

func TestCloseHangsUpOnASilentPCF(t *testing.T) {
	pcf := listen(t)
	client := start(t, Config{URL: "http://" + pcf.Addr().String(), Options: bearer.Options{Timeout: time.Hour}})
	result := make(chan error)
	go func() { result <- client.Set(t.Context(), emergency) }()
	conn, err := pcf.Accept()
	require.NoError(t, err)
	defer conn.Close()
	require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = io.ReadFull(conn, make([]byte, 500)) // into the request's body
	require.NoError(t, err)
	require.NoError(t, client.Close())
	require.ErrorIs(t, <-result, bearer.ErrClosed)
	_, err = io.Copy(io.Discard, conn)
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
}

func TestBadConfig(t *testing.T) {
	const url = "http://127.0.0.1"
	listener := listen(t)
	for _, config := range []Config{
		{URL: url}, {Listener: listener}, {URL: "pcf:7777", Listener: listener},
		{URL: url, Listener: listener, NotifyURL: "http://[::]:80"},
		{URL: url, Listener: listener, QoSReferences: map[mcptt.CallType]string{mcptt.Emergency: "mayday"}},
		{URL: url, Listener: listener, Options: bearer.Options{Timeout: -1}},
	} {
		_, err := New(config)
		require.ErrorIs(t, err, bearer.ErrBadConfig)
	}
}

func FuzzNotification(f *testing.F) {
	f.Add(`{"evSubsUri":"`+sessionsPath+`/1/events-subscription","evNotifs":[{"event":"QOS_NOTIF"}]}`, false)
	f.Add(`{"resUri":"http://pcf.example`+sessionsPath+`/1"}`, true)
	f.Fuzz(func(t *testing.T, text string, terminate bool) {
		var body notification
		_ = json.Unmarshal([]byte(text), &body)
		if about := body.notice("https://pcf.example", terminate).about; about != "" {
			require.True(t, strings.HasPrefix(string(about), "https://"), about)
		}
	})
}

func TestRestartedClientGoesOnWithItsSession(t *testing.T) {
	pcf := testpcf.StartPCF(t, testpcf.PCFConfig{})
	config := Config{URL: pcf.URL, Store: memory.New()}
	before := start(t, config)
	require.NoError(t, before.Set(t.Context(), emergency))
	require.NoError(t, before.Close())
	created := notifyURI(t, pcf) // Only a create can set it.

	after := start(t, config)
	require.NoError(t, after.Set(t.Context(), emergency))
	require.Len(t, pcf.Contexts(), 1)
	require.Equal(t, created, notifyURI(t, pcf))
	require.NoError(t, pcf.FailAllocation(), "its events go to the new listener")
	require.NoError(t, after.Release(t.Context(), emergency.ID))
	require.Empty(t, pcf.Contexts())
}
