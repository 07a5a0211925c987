package rx

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/bearer"
	"github.com/mcptt-go/sdk/mcptt/bearer/internal/reserve"
)

const (
	codeRetryInterval = 541
	maxRetryInterval  = time.Hour
)

// session is the Rx session of one bearer.
type session struct {
	client  *Client
	bearer  mcptt.BearerID
	id      sessionID
	aborted atomic.Bool // an ASR awaits its STR

	applied     reserve.Reservation // what was last asked for
	sure        bool                // the PCRF has accepted applied
	established bool                // the PCRF has accepted an AAR
	mayExist    bool                // it has, or has left one unanswered
	ending      bool                // the session must end before it is used again
	paused      bool                // the network has taken applied away
	hadFloor    bool
	holder      datatype.DiameterIdentity

	// refused is not sent again before notBefore (TS 29.214 4.4.1).
	refused   reserve.Reservation
	notBefore time.Time
}

// Apply implements reserve.Session.
func (s *session) Apply(ctx context.Context, want reserve.Reservation, again bool) error {
	if s.aborted.Swap(false) {
		s.ending, s.paused = true, true
	}
	// What the network has just taken away is not asked for before the table's pause.
	s.paused = s.paused && !again && want == s.applied
	// A release is sent even for a session that this run has not seen.
	s.ending = s.ending || !want.Wanted() || s.mayExist && want.UE != s.applied.UE
	if s.ending {
		if err := s.terminate(ctx); err != nil {
			return err
		}
	}
	if !want.Wanted() || s.paused || s.sure && want == s.applied && !again {
		return nil
	}
	return s.authorize(ctx, want)
}

// Forget implements reserve.Session.
func (s *session) Forget() {
	s.client.mu.Lock()
	defer s.client.mu.Unlock()
	delete(s.client.sessions, s.id)
}

// authorize follows TS 29.214 4.4.1 and 4.4.2.
func (s *session) authorize(ctx context.Context, want reserve.Reservation) error {
	if wait := time.Until(s.notBefore); want == s.refused && wait > 0 {
		return fmt.Errorf("%w: the PCRF asked for a pause, of which %v remain", bearer.ErrRefused, wait.Round(time.Second))
	}
	s.applied, s.sure = want, false
	s.hadFloor = s.hadFloor || want.Floor.Filters() != nil
	answer, err := s.exchange(ctx, diam.AA, s.serviceInformation(want)...)
	if err != nil {
		s.mayExist = s.mayExist || errors.Is(err, bearer.ErrUnanswered)
		return err
	}
	result := resultOf(answer)
	switch {
	case result.succeeded():
		s.sure, s.established, s.mayExist = true, true, true
		s.holder, _ = first[datatype.DiameterIdentity](answer.AVP, avp.OriginHost, 0)
		return nil
	case result == diam.UnknownSessionID && s.established: // the PCRF has restarted
		s.reset()
		return s.authorize(ctx, want)
	}
	s.refused, s.notBefore = want, time.Now().Add(retryInterval(answer))
	return result.refusal("AAR")
}

// retryInterval reads the AVP by its bytes, since go-diameter may not know its type.
func retryInterval(answer *diam.Message) time.Duration {
	value, ok := first[datatype.Type](answer.AVP, codeRetryInterval, vendor3GPP)
	if !ok || value.Len() != 4 {
		return 0
	}
	return min(time.Duration(binary.BigEndian.Uint32(value.Serialize()))*time.Second, maxRetryInterval)
}

// terminate follows TS 29.214 4.4.4.
func (s *session) terminate(ctx context.Context) error {
	s.sure = false
	answer, err := s.exchange(ctx, diam.SessionTermination, base(avp.TerminationCause, terminationLogout))
	if err != nil {
		return err
	}
	if result := resultOf(answer); !result.succeeded() && result != diam.UnknownSessionID {
		return result.refusal("STR")
	}
	s.reset()
	return nil
}

func (s *session) reset() {
	s.established, s.mayExist, s.ending, s.hadFloor, s.holder = false, false, false, false, ""
}

func (s *session) exchange(ctx context.Context, command uint32, body ...*diam.AVP) (*diam.Message, error) {
	p, err := s.client.connected(ctx)
	if err != nil {
		return nil, err
	}
	answer, err := p.exchange(ctx, add(s.request(command, p.realm), body...))
	if err == nil && resultOf(answer) == diam.UnableToDeliver {
		s.holder = "" // let the agent choose another PCRF
	}
	return answer, err
}

// handle takes a RAR or an ASR (TS 29.214 4.4.6.1, 4.4.6.2). It answers before it
// acts, so that the ASA precedes the STR.
func (c *Client) handle(request *diam.Message, answer func(resultCode)) {
	id, _ := first[datatype.UTF8String](request.AVP, avp.SessionID, 0)
	c.mu.Lock()
	s := c.sessions[sessionID(id)]
	c.mu.Unlock()
	if s == nil {
		answer(diam.UnknownSessionID)
		return
	}
	answer(diam.Success)
	if request.Header.CommandCode == diam.AbortSession {
		cause, _ := first[datatype.Enumerated](request.AVP, codeAbortCause, vendor3GPP)
		s.aborted.Store(true)
		c.table.Lost(s.bearer, fmt.Sprintf("Abort-Cause %d", int32(cause)))
		c.table.Wake(s.bearer)
		return
	}
	for _, action := range all[datatype.Enumerated](request.AVP, codeSpecificAction, vendor3GPP) {
		if action == actionReleaseOfBearer || action == actionFailedAllocation {
			c.table.Lost(s.bearer, fmt.Sprintf("Specific-Action %d", int32(action)))
			return
		}
	}
}
