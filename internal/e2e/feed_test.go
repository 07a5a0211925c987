package e2e

import (
	"errors"
	"path/filepath"
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	library "github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/store/bolt"
)

// checkFeed stops the server, and reads what its runs have left. The feed must explain what
// stands, and the audit log, a reader that was killed with each run, must have followed it.
// So must a reader over HTTP.
func (s *crashScene) checkFeed() {
	t := s.t
	s.stop()
	events, standing := s.readStore()
	var alerts, audited []uint64
	open, ended, cancels := map[control.IncidentID]bool{}, map[control.IncidentID]bool{}, map[mcptt.GroupID]int64{}
	for i, event := range events {
		require.EqualValues(t, i+1, event.Number)
		switch event.Type {
		case control.Raised:
			require.False(t, ended[event.Incident], "raised after its end: %+v", event)
			open[event.Incident] = true
		case control.Cancelled:
			require.True(t, open[event.Incident], "cancelled twice, or never raised: %+v", event)
			delete(open, event.Incident)
			if ended[event.Incident] = true; event.Kind == control.Emergency {
				cancels[event.Group]++
			}
		default:
			continue
		}
		if event.Kind == control.Alert {
			alerts = append(alerts, uint64(event.Number))
		}
	}
	require.Len(t, standing, len(open))
	for _, incident := range standing {
		require.True(t, open[incident.ID], "it stands, and the feed does not say so: %+v", incident)
	}
	for _, b := range s.busy {
		require.GreaterOrEqual(t, cancels[b.group], b.rounds.Load()-1-s.overruns, "the last round was cut short")
	}
	s.start() // It writes what came while the last run was stopping.
	happens(func() bool {
		audited = nil
		for _, entry := range s.audit() {
			if (entry.Event == "alert raised" || entry.Event == "alert cancelled") && entry.Number <= uint64(len(events)) {
				audited = append(audited, entry.Number)
			}
		}
		return len(audited) >= len(alerts)
	})
	require.Equal(t, alerts, audited)
	s.follower.hasRead(t, events)
	t.Logf("%d events, %d restarts among them", len(events), len(slices.DeleteFunc(events, func(e control.Event) bool { return e.Type != control.Restarted })))
}

func (s *crashScene) readStore() (events []control.Event, standing []control.Incident) {
	t := s.t
	store, err := bolt.Open(filepath.Join(s.data, "mcptt.db"))
	require.NoError(t, err)
	defer store.Close()
	reader, err := library.New(t.Context(), library.Config{Directory: new(group.Site), Transport: mcptttest.NewNetwork().Server("reader"), Store: store})
	require.NoError(t, err)
	standing, err = reader.Incidents(t.Context())
	require.NoError(t, errors.Join(err, reader.Close()))
	for {
		next, err := reader.Events(t.Context(), control.Number(len(events)))
		if errors.Is(err, mcptt.ErrClosed) {
			return events, standing
		}
		require.NoError(t, err)
		events = append(events, next...)
	}
}
