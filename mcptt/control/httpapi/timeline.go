package httpapi

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/mcptt-go/sdk/mcptt/control"
)

// maxTimeline bounds the answer for an incident that has stood for days.
const maxTimeline = 10_000

// timeline reads the feed up to its present end.
func (h *Handler) timeline(r *http.Request) (any, error) {
	id := control.IncidentID(r.PathValue("id"))
	incident, err := id.Parse()
	if err != nil {
		return nil, err
	}
	last, err := h.config.Server.LatestEvent(r.Context())
	if err != nil {
		return nil, err
	}
	s := story{id: id, incident: incident}
	for after := control.Number(0); after < last && !s.ended; {
		events, err := h.config.Server.Events(r.Context(), after)
		if behind, ok := errors.AsType[*control.BehindError](err); ok {
			after, s.gap = behind.Resume, s.named
		} else if err != nil {
			return nil, err
		}
		for _, event := range events {
			after = event.Number
			s.take(event)
		}
	}
	switch {
	case !s.named:
		return nil, fmt.Errorf("%w: the feed has nothing of that incident", control.ErrNotFound)
	case s.gap || !s.raised:
		return s.events, errIncomplete
	}
	return s.events, nil
}

// story gathers the events of one incident, and all else that happened in its place meanwhile.
type story struct {
	id       control.IncidentID
	incident control.Incident
	events   []control.Event
	// named is true once an event has been the incident's own, and raised once its start has.
	named, raised, ended, gap bool
}

func (s *story) take(event control.Event) {
	own := event.Incident == s.id
	there := control.Incident{Group: event.Group, User: event.User, Partner: event.Partner}.Place() == s.incident.Place()
	everywhere := event.Type == control.Restarted || event.Type == control.Missed
	if s.ended || !own && (!there && !everywhere || event.Time.Before(s.incident.Since)) {
		return
	}
	s.named, s.raised = s.named || own, s.raised || own && event.Type == control.Raised
	s.ended = own && (event.Type == control.Cancelled || event.Type == control.Expired || event.Type == control.Superseded)
	if len(s.events) < maxTimeline || s.ended {
		s.events = append(s.events, event)
	} else {
		s.gap = true
	}
}
