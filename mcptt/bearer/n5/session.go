package n5

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/bearer"
	"github.com/mcptt-go/sdk/mcptt/bearer/internal/reserve"
)

// maxResources bounds each of a session's lists.
const maxResources = 16

// session is all that the PCF holds, or may hold, for one bearer.
type session struct {
	client *Client
	id     mcptt.BearerID
	secret string

	mu      sync.Mutex
	notices []notice // from the PCF, for the next Apply

	current  resource
	applied  reserve.Reservation // what current was last asked for
	unsure   bool                // current may not hold applied
	hadFloor bool
	// notifyURL is where current sends its events. It is an earlier run's until that is patched.
	notifyURL string
	paused    bool // the network has taken applied away

	// lost holds the bodies of creates that got no answer, strays the sessions that
	// are to be deleted, and deleted the latest that were.
	lost            []json.RawMessage
	strays, deleted []resource

	// refused is not sent again before notBefore (TS 29.514 4.2.2.2).
	refused   reserve.Reservation
	notBefore time.Time

	loaded bool
	saved  []byte
}

// Apply implements reserve.Session. Neither the store nor tidying up keeps a
// bearer from being asked for: their failures are only returned.
func (s *session) Apply(ctx context.Context, want reserve.Reservation, again bool) error {
	_ = s.load(ctx, storeBudget) // tried again below, with more patience
	s.readNotices()
	if s.current != "" && want.UE != s.applied.UE { // a session's address cannot be patched
		s.retire()
	}
	// What the network has just taken away is not asked for before the table's pause.
	s.paused = s.paused && !again && want == s.applied
	var err error
	if s.current != "" && !s.paused {
		err = s.update(ctx, want, again)
	}
	// Tidying comes before a create, so that the PCF cannot answer that with a
	// session that is about to be deleted.
	tidyErr := s.tidy(ctx)
	if s.current == "" && want.Wanted() && !s.paused && len(s.lost) < maxResources && len(s.strays) < maxResources {
		err = s.create(ctx, want)
	}
	var loadErr error
	if !s.loaded {
		if loadErr = s.load(ctx, s.client.config.Timeout); s.loaded && tidyErr == nil {
			tidyErr = s.tidy(ctx)
		}
	}
	return errors.Join(err, tidyErr, loadErr, s.save(ctx, s.client.config.Timeout))
}

// retire marks the current session for deletion.
func (s *session) retire() {
	s.strays = append(s.strays, s.current)
	s.current = ""
}

// Forget implements reserve.Session.
func (s *session) Forget() {
	s.client.mu.Lock()
	defer s.client.mu.Unlock()
	delete(s.client.sessions, s.secret)
}

// create follows TS 29.514 4.2.2.2.
func (s *session) create(ctx context.Context, want reserve.Reservation) error {
	if err := s.checkRetryAfter(want); err != nil {
		return err
	}
	body, err := s.client.createBody(want, s.secret)
	if err != nil {
		return err
	}
	// Stored as lost until it is answered, in case the process dies meanwhile.
	before := s.lost
	if !slices.ContainsFunc(before, func(lost json.RawMessage) bool { return slices.Equal(lost, body) }) {
		s.lost = append(s.lost, body)
	}
	_ = s.save(ctx, storeBudget) // Apply saves again, and returns that failure
	result, err := s.post(ctx, body)
	if !errors.Is(err, bearer.ErrUnanswered) {
		s.lost = before
	}
	if err != nil {
		return err
	}
	if result.location == "" {
		return s.noteRefusal("create", want, result)
	}
	s.current, s.applied, s.unsure, s.notifyURL = result.location, want, false, s.client.config.NotifyURL
	s.hadFloor = want.Floor.Filters() != nil
	if result.status == http.StatusSeeOther {
		return s.update(ctx, want, true)
	}
	return nil
}

// post sends a create. The answer has a location if the session now exists, be it
// new or, with 303, an equivalent one (TS 29.514 5.3.2.3.1).
func (s *session) post(ctx context.Context, body []byte) (answer, error) {
	result, err := s.client.exchange(ctx, http.MethodPost, s.client.config.URL+sessionsPath, body)
	if !result.succeeded() && result.status != http.StatusSeeOther {
		result.location = ""
	} else if result.location == "" {
		err = fmt.Errorf("%w: status %d without the URI of a session", bearer.ErrUnanswered, result.status)
	}
	return result, err
}

// update follows TS 29.514 4.2.3.2.
func (s *session) update(ctx context.Context, want reserve.Reservation, again bool) error {
	var events *subscription
	if s.notifyURL != s.client.config.NotifyURL { // 4.2.3.2 note 4
		events = s.client.subscription(s.secret)
	}
	if want == s.applied && !s.unsure && !again && events == nil {
		return nil
	}
	if err := s.checkRetryAfter(want); err != nil {
		return err
	}
	body, err := s.client.updateBody(want, s.hadFloor, events)
	if err != nil {
		return err
	}
	s.applied, s.unsure = want, true
	s.hadFloor = s.hadFloor || want.Floor.Filters() != nil
	result, err := s.client.exchange(ctx, http.MethodPatch, string(s.current), body)
	switch {
	case err != nil:
		return err
	case result.status == http.StatusNotFound: // the PCF has restarted
		s.current = ""
		return result.refusal("update")
	case !result.succeeded():
		return s.noteRefusal("update", want, result)
	}
	s.unsure, s.notifyURL = false, s.client.config.NotifyURL
	return nil
}

func (s *session) noteRefusal(action string, want reserve.Reservation, result answer) error {
	s.refused, s.notBefore = want, time.Now().Add(result.retryAfter)
	return result.refusal(action)
}

func (s *session) checkRetryAfter(want reserve.Reservation) error {
	if wait := time.Until(s.notBefore); want == s.refused && wait > 0 {
		return fmt.Errorf("%w: the PCF asked for a pause, of which %v remain", bearer.ErrRefused, wait.Round(time.Second))
	}
	return nil
}

// tidy deletes every session but the current one (TS 29.514 4.2.4.2).
func (s *session) tidy(ctx context.Context) error {
	return errors.Join(s.findLost(ctx), s.deleteStrays(ctx))
}

// findLost repeats each unanswered create, to be told the URI of its session.
func (s *session) findLost(ctx context.Context) error {
	for len(s.lost) > 0 {
		result, err := s.post(ctx, s.lost[0])
		if err != nil {
			return err
		}
		if result.location != "" {
			s.strays = append(s.strays, result.location)
		} else if result.busy() {
			return result.refusal("finding a session")
		}
		s.lost = s.lost[1:]
	}
	return nil
}

// busy reports a refusal that says nothing about the request.
func (a answer) busy() bool {
	return a.status == http.StatusRequestTimeout || a.status == http.StatusTooManyRequests ||
		a.status/100 == 5 && a.cause != "PDU_SESSION_NOT_AVAILABLE"
}

func (s *session) deleteStrays(ctx context.Context) error {
	for len(s.strays) > 0 {
		stray := s.strays[0]
		if !stray.is(s.current) {
			result, err := s.client.exchange(ctx, http.MethodPost, string(stray)+"/delete", nil)
			if err != nil {
				return err
			}
			if !result.succeeded() && result.status != http.StatusNotFound {
				return result.refusal("delete")
			}
			s.deleted = append(s.deleted[max(0, len(s.deleted)+1-maxResources):], stray)
		}
		s.strays = slices.DeleteFunc(s.strays, stray.is)
	}
	return nil
}
