package main

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/group/xcap"
	"github.com/mcptt-go/sdk/mcptt"
)

func TestRadioLearnsItsEmergencyGroup(t *testing.T) {
	const erin, mayday = "sip:erin@mcx.example", "sip:mayday@mcx.example"
	l, web := newLab(t), httptest.NewUnstartedServer(nil)
	root := "http://" + web.Listener.Addr().String()
	documents, err := xcap.NewServer(xcap.ServerConfig{
		Directory: l.site, Root: root, Transport: l.sip, Initial: xcap.Initial{SIPAddress: l.address},
		Trusted: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")},
	})
	require.NoError(t, err)
	defer documents.Close()
	var up atomic.Bool
	up.Store(true)
	web.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if up.Load() {
			documents.ServeHTTP(w, r)
		} else {
			w.WriteHeader(http.StatusBadGateway)
		}
	})
	web.Start()
	defer web.Close()
	flags := []string{"-xcap", root, "-store", filepath.Join(t.TempDir(), "radio.db")}
	declaresIn := func(op *operator, id mcptt.GroupID) {
		op.types("e")
		op.sees(name(id) + ": emergency")
		require.Eventually(t, func() bool { return l.server.Group(id).Type == mcptt.Emergency }, patience, tick)
		op.types("c")
		require.Eventually(t, func() bool {
			status := l.server.Group(id)
			return status.Type == mcptt.Normal && len(status.Alerts) == 0
		}, patience, tick)
	}

	first := l.piped("erin", flags...)
	declaresIn(first, mayday)
	first.types("q")
	<-first.done

	up.Store(false)
	second := l.piped("erin", flags...)
	declaresIn(second, mayday)

	up.Store(true)
	stored, err := l.site.Profile(t.Context(), erin)
	require.NoError(t, err)
	changed := *stored
	changed.AlertTarget = group.Target{Group: fire, Dedicated: true}
	require.NoError(t, l.site.Put(&changed))
	second.sees("documents: alerts go to fire")
	second.types("a")
	l.groupIs(mcptt.Normal, 1)
}
