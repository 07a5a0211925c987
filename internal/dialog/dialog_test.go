package dialog_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/dialog"
)

// The example of RFC 3261 12.2.1.1.
func TestStrictRouter(t *testing.T) {
	var d dialog.Dialog
	d.EstablishFromResponse("b", "sip:user@remoteua", []string{"sip:proxy4", "sip:proxy3;lr", "sip:proxy2", "sip:proxy1"})
	uri, routes := d.Route()
	require.Equal(t, "sip:proxy1", uri)
	require.Equal(t, []string{"sip:proxy2", "sip:proxy3;lr", "sip:proxy4", "sip:user@remoteua"}, routes)

	d.Routes[0] = "sip:proxy1;LR=on"
	uri, routes = d.Route()
	require.Equal(t, "sip:user@remoteua", uri)
	require.Equal(t, d.Routes, routes)
}

func TestReceive(t *testing.T) {
	var d dialog.Dialog
	d.NextSeq()
	require.NoError(t, d.Receive(0, true), "each side counts for itself")
	require.ErrorIs(t, d.Receive(0, false), dialog.ErrOutOfOrder)
	d.Offering = true
	require.NoError(t, d.Receive(5, false))
	require.ErrorIs(t, d.Receive(6, true), dialog.ErrGlare)
	d.Offering, d.Answering = false, true
	require.ErrorIs(t, d.Receive(7, true), dialog.ErrOverlap)
}

// Table 2 of RFC 4028 9.
func TestWhoRefreshes(t *testing.T) {
	own := dialog.Expires{Interval: time.Hour, Refresher: dialog.UAC}
	for _, c := range []struct {
		supported   bool
		asked, want dialog.Refresher
	}{{false, dialog.Either, dialog.UAS}, {true, dialog.Either, dialog.UAC}, {true, dialog.UAC, dialog.UAC}, {true, dialog.UAS, dialog.UAS}} {
		got := dialog.Answer(dialog.Expires{Interval: 2 * time.Minute, Refresher: c.asked}, 0, c.supported, own)
		require.Equal(t, dialog.Expires{Interval: 2 * time.Minute, Refresher: c.want}, got)
	}
	require.Equal(t, 2*time.Hour, dialog.Answer(dialog.Expires{Interval: 3 * time.Hour}, 2*time.Hour, true, own).Interval, "not below Min-SE")
}

// The example of RFC 4028 13.
func TestDue(t *testing.T) {
	expires := dialog.Expires{Interval: 4000 * time.Second, Refresher: dialog.UAC}
	require.Equal(t, 2000*time.Second, expires.Timer(dialog.UAC).Due())
	require.Equal(t, 3968*time.Second, expires.Timer(dialog.UAS).Due())
}
