package main

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

const (
	// pollEvery covers what the feed does not tell: who is reached, and all while a store fails.
	pollEvery = 1500 * time.Millisecond
	pollWait  = 7 * time.Second
	pollGap   = 100 * time.Millisecond
	// clientLag is how long the client may take to hear of an end that the API has shown.
	clientLag   = 3 * time.Second
	maxEnded    = 50
	maxOutcomes = 20
)

var errPartial = errors.New("a node of the cluster does not answer")

// room is what the console knows from the control API.
type room struct {
	api     *api
	changes *changes
	stale   chan struct{}

	mu       sync.Mutex
	standing []control.Incident
	failure  error
	listed   map[subject]time.Time
	ended    []endedIncident // Newest first.
	outcomes []control.Event
}

type endedIncident struct {
	control.Incident
	How control.EventType `json:"how"`
	By  mcptt.UserID      `json:"by,omitzero"`
}

func newRoom(api *api, changes *changes) *room {
	return &room{api: api, changes: changes, stale: make(chan struct{}, 1), failure: errors.New("connecting"), listed: map[subject]time.Time{}}
}

func (r *room) refresh() {
	select {
	case r.stale <- struct{}{}:
	default:
	}
}

func (r *room) poll(ctx context.Context) {
	for ctx.Err() == nil {
		r.list(ctx)
		time.Sleep(pollGap)
		select {
		case <-r.stale:
		case <-time.After(pollEvery):
		case <-ctx.Done():
		}
	}
}

func (r *room) list(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, pollWait)
	defer cancel()
	var standing []control.Incident
	var incomplete bool
	token, err := r.api.ownToken(ctx)
	if err == nil {
		incomplete, err = r.api.get(ctx, token, "/incidents", &standing)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.changes.announce()
	if r.failure = err; err != nil {
		return
	}
	if incomplete { // What is missing may well stand.
		r.failure = errPartial
		for _, known := range r.standing {
			if !slices.ContainsFunc(standing, func(i control.Incident) bool { return i.ID == known.ID }) {
				standing = append(standing, known)
			}
		}
	}
	for _, incident := range slices.Concat(r.standing, standing) {
		r.listed[subjectOf(incident)] = time.Now()
	}
	r.standing = standing
	maps.DeleteFunc(r.listed, func(_ subject, at time.Time) bool { return time.Since(at) > clientLag })
}

// follow begins at the oldest event, to find the incidents that can be replayed.
func (r *room) follow(ctx context.Context) {
	for after := control.Number(0); ctx.Err() == nil; {
		after = r.api.readFeed(ctx, after, r.take)
		r.refresh()
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
		}
	}
}

func (r *room) take(event control.Event) {
	if event.Type == control.RemoteDone {
		r.mu.Lock()
		r.outcomes = append(slices.Clone(r.outcomes[max(0, len(r.outcomes)+1-maxOutcomes):]), event)
		r.mu.Unlock()
		r.changes.announce()
	}
	incident, err := event.Incident.Parse()
	if err != nil {
		return
	}
	defer r.refresh()
	if isEnd(event) {
		r.mu.Lock()
		defer r.mu.Unlock()
		incident.Until = event.Time
		r.ended = append([]endedIncident{{incident, event.Type, event.By}}, r.ended[:min(len(r.ended), maxEnded-1)]...)
	}
}

// describe puts the API's incidents in the place of the client's. What the client alone has heard
// stays: the API may be away, or the group another server's.
func (r *room) describe(v *view) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.failure != nil && !errors.Is(r.failure, errPartial) {
		r.addLastKnown(v)
	} else {
		v.Incidents = slices.DeleteFunc(v.Incidents, func(i incidentView) bool { return !r.listed[subjectOf(i.Incident)].IsZero() })
		ids := map[control.IncidentID]bool{}
		for _, incident := range r.standing {
			ids[incident.ID] = true
		}
		for _, incident := range r.standing {
			if !ids[incident.EscalationOf] { // The original says where it has gone.
				v.Incidents = append(v.Incidents, incidentView{Incident: incident})
			}
		}
	}
	if v.Ended, v.Outcomes = r.ended, r.outcomes; v.Trouble == "" && r.failure != nil {
		v.Trouble = "Only the console's own groups are up to date: " + explainAPI(r.failure) + "."
	}
}

// addLastKnown serves while the API is away, and the client knows better what stands in its groups.
func (r *room) addLastKnown(v *view) {
	heard := map[subject]int{}
	for at, i := range v.Incidents {
		heard[subjectOf(i.Incident)] = at
	}
	for _, incident := range r.standing {
		about := subjectOf(incident)
		watched := v.Online && slices.ContainsFunc(v.Groups, func(g groupView) bool { return g.Affiliated && g.ID == incident.Group })
		if at, ok := heard[about]; !ok && !watched {
			v.Incidents = append(v.Incidents, incidentView{Incident: incident})
		} else if ok && v.Incidents[at].User == incident.User && v.Incidents[at].Since.Before(r.listed[about]) { // Else it is a later one.
			v.Incidents[at].Since, v.Incidents[at].AcknowledgedBy = incident.Since, incident.AcknowledgedBy
		}
	}
}

func explainAPI(err error) string {
	if _, answered := errors.AsType[*apiError](err); answered || errors.Is(err, errPartial) || errors.Is(err, errNobody) {
		return err.Error()
	}
	return "the control API does not answer"
}
