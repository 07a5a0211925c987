package main

import (
	"encoding/json"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testpcf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

func TestBadCommandLinesAreNamed(t *testing.T) {
	damaged := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(damaged, "mcptt.db"), []byte("not a store"), 0o600))
	for complaint, arguments := range map[string][]string{
		"is not a flag":      {"site"},
		"needs -record":      {"-record-for", "1h"},
		"-record: ":          {"-record", filepath.Join(damaged, "mcptt.db")},
		"an equals sign":     {"-route", "partner.example"},
		"two routes":         {"-route", "p.example=sip:127.0.0.1:1", "-route", "p.example=sip:127.0.0.1:2"},
		"no -route for it":   {"-gateway", "lmr.example=sip:iwf@lmr.example"},
		"go together":        {"-tls-cert", "cert.pem"},
		"want an address":    {"-trust", "core"},
		"from 0 to 63":       {"-dscp", "64"},
		"want two ports":     {"-media-ports", "20000"},
		"not both":           {"-pcf", "http://127.0.0.1:1", "-pcrf", "127.0.0.1:1"},
		"no-such-folder":     {"-site", filepath.Join(damaged, "no-such-folder")},
		"mcptt.db":           {"-data", damaged},
		"holds no certifica": {"-tls-ca", filepath.Join(damaged, "mcptt.db")},
	} {
		p := launch(t, append([]string{"-sip", "127.0.0.1:0", "-data", t.TempDir()}, arguments...)...)
		require.Error(t, p.wait(), complaint)
		require.Contains(t, p.stderr.String(), complaint)
		require.Empty(t, p.stdout.String())
	}
}

func TestLabModeKeepsToLoopback(t *testing.T) {
	lab, behindCore := &wiring{}, &wiring{options: options{trusted: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}}}
	for _, address := range []string{":5060", "0.0.0.0:5060", "[::]:5060", "192.0.2.1:5060"} {
		_, err := lab.listenAddress("-sip", address)
		require.ErrorContains(t, err, "loopback only")
		_, err = behindCore.listenAddress("-sip", address)
		require.NoError(t, err)
	}
}

// auditEntry is one line of the audit log.
type auditEntry struct {
	Time  time.Time `json:"time"`
	Event string    `json:"event"`
	// By is absent when a time limit passed.
	By      mcptt.UserID   `json:"by,omitzero"`
	Group   mcptt.GroupID  `json:"group,omitzero"`
	Between []mcptt.UserID `json:"between,omitzero"`
	AlertOf mcptt.UserID   `json:"alert_of,omitzero"`
	State   string         `json:"state,omitzero"`
	Dropped int            `json:"dropped,omitzero"`
}

func TestAnIncidentShowsInMetricsAndTheAuditLog(t *testing.T) {
	start := time.Now()
	p := serve(t)
	require.Contains(t, p.stdout.String(), "lab mode")
	p.shows("/readyz", "ready")
	raiser, dispatcher := member(t, alice, p.sip), member(t, dispatch, p.sip)
	raiser.SetLocation(mcptt.Location{Position: &mcptt.Position{Latitude: 48.137, Longitude: 11.575}})
	raiser.alert()
	require.ErrorIs(t, member(t, "sip:carol@mcx.example", p.sip).Alert(patiently(t), fire), mcptt.ErrForbidden)
	p.shows("/metrics", `mcptt_transitions_total{event="alert raised",state=""} 1`)
	p.shows("/metrics", `mcptt_refusals_total{status="403"} 1`)
	p.shows("/healthz", "ok")
	require.NoError(t, raiser.Close())

	p.stop()
	p = p.again()
	require.NoError(t, dispatcher.CancelAlertOf(patiently(t), fire, alice))
	p.shows("/metrics", `mcptt_transitions_total{event="alert cancelled",state=""} 1`)
	var entries []auditEntry
	for line := range strings.Lines(p.get("/audit")) {
		var entry auditEntry
		require.NoError(t, json.Unmarshal([]byte(line), &entry))
		require.WithinRange(t, entry.Time, start, time.Now())
		entry.Time = time.Time{}
		entries = append(entries, entry)
	}
	require.Equal(t, []auditEntry{
		{Event: "alert raised", By: alice, Group: fire, AlertOf: alice},
		{Event: "alert cancelled", By: dispatch, Group: fire, AlertOf: alice},
	}, entries)
}

// copySite copies the sample site, with pairs of old and new text replaced.
func copySite(t *testing.T, replace ...string) string {
	files, err := fs.Sub(sample, "site")
	require.NoError(t, err)
	folder := t.TempDir()
	require.NoError(t, os.CopyFS(folder, files))
	for _, pattern := range []string{"*.xml", "*/*.xml"} {
		names, err := filepath.Glob(filepath.Join(folder, pattern))
		require.NoError(t, err)
		for _, name := range names {
			rewrite(t, name, replace...)
		}
	}
	return folder
}

func rewrite(t *testing.T, file string, replace ...string) {
	text, err := os.ReadFile(file)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(file, []byte(strings.NewReplacer(replace...).Replace(string(text))), 0o600))
}

func TestTheSiteFollowsItsFiles(t *testing.T) {
	site := copySite(t)
	p := serve(t, "-site", site)
	raiser, leaver := member(t, alice, p.sip), member(t, bob, p.sip)
	document := filepath.Join(site, "groups", "fire.xml")

	rewrite(t, document, "</list-service>", "</broken>")
	p.prints(&p.stderr, `site not reloaded.*fire\.xml`)
	raiser.alert()
	leaver.showsAlerts(alice)

	rewrite(t, document, "</broken>", "</list-service>", "sip:bob@", "sip:zoe@")
	eventually(t, "bob leaving fire", func() bool { return len(leaver.Groups()) == 0 })
	rewrite(t, filepath.Join(site, "users", "bob.xml"), "allow-emergency-group-call", "allow-emergancy-group-call")
	p.prints(&p.stderr, `WARN.*bob\.xml.*emergancy`)
}

func TestAHangupReloadsTheSite(t *testing.T) {
	p := serve(t)
	require.NoError(t, p.command.Process.Signal(syscall.SIGHUP))
	p.prints(&p.stderr, `(?s)site loaded.*site loaded`)
	p.stop()
}

func TestPolicyControlFollowsACallAndACrash(t *testing.T) {
	for flag, start := range map[string]func(*testing.T) (string, func() []testpcf.Reservation){
		"-pcf": func(t *testing.T) (string, func() []testpcf.Reservation) {
			pcf := testpcf.StartPCF(t, testpcf.PCFConfig{})
			return pcf.URL, pcf.Reservations
		},
		"-pcrf": func(t *testing.T) (string, func() []testpcf.Reservation) {
			pcrf := testpcf.StartPCRF(t)
			return pcrf.Address, pcrf.Reservations
		},
	} {
		t.Run(flag, func(t *testing.T) {
			address, reservations := start(t)
			reserved := func(want mcptt.CallType) func() bool {
				return func() bool {
					got := testpcf.CallTypes(reservations())
					return len(got) == 2 && got[0] == want && got[1] == want
				}
			}
			p := serve(t, flag, address)
			caller, listener := member(t, alice, p.sip), member(t, bob, p.sip)
			require.NoError(t, caller.Call(patiently(t), client.Group(fire)))
			eventually(t, "two normal bearers", reserved(mcptt.Normal))
			require.NoError(t, caller.ImminentPerilCall(patiently(t), client.Group(fire)))
			eventually(t, "two raised bearers", reserved(mcptt.ImminentPeril))
			p.shows("/healthz", "ok")

			p.killOnceStored()
			p = p.again()
			require.NoError(t, caller.CancelImminentPeril(patiently(t), client.Group(fire)))
			eventually(t, "the bearers of the resumed call, lowered", reserved(mcptt.Normal))
			require.NoError(t, listener.Hangup(patiently(t), client.Group(fire)))
			require.NoError(t, caller.Hangup(patiently(t), client.Group(fire)))
			eventually(t, "no bearer of the priority call", func() bool { return len(reservations()) == 0 })

			require.NoError(t, caller.Call(patiently(t), client.Group(fire)))
			eventually(t, "two normal bearers", reserved(mcptt.Normal))
			p.shows("/healthz", "ok")
			p.killOnceStored()
			require.NoError(t, caller.Close())
			p.again()
			eventually(t, "no bearer", func() bool { return len(reservations()) == 0 })
		})
	}
}
