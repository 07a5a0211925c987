package xcap

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// namesPerWatch keeps a request, and the first answer to it, small.
	namesPerWatch = 64
	// gatherTime lets the documents that are added together share one request.
	gatherTime = 100 * time.Millisecond
	// lastResubscribe is the longest pause after a server has refused a subscription.
	lastResubscribe = 5 * time.Minute
)

// keysSelector selects the element of TS 24.481 6.3.13.2.1.
const keysSelector = "/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=" + keysNamespace + ")"

// destination is where the subscriptions to one kind of document go.
type destination struct {
	peer     mcptt.Address
	notifier string
	groups   bool
}

// subscriber keeps subscriptions to the documents of a mirror (RFC 5875 4.8). It only hastens
// the mirror, which checks its copies from time to time in any case.
type subscriber struct {
	mirror *mirror
	// user is empty in a server.
	user mcptt.UserID
	// onKey, if set, makes it subscribe to the keys of groups too.
	onKey func(mcptt.GroupID, []byte)
	crew  *crew

	mu        sync.Mutex
	transport mcptt.DocumentTransport
	watches   []*watch
	watchOf   map[name]*watch
	// unread counts the notifications that wait for the crew.
	unread int
}

// watch is one subscription, and is guarded by its subscriber's lock.
type watch struct {
	destination
	names []name
	// session is empty until a request is sent, and again once the subscription is lost.
	session mcptt.SessionID
	// asking is true until a request is answered. outdated asks for another after it.
	asking, outdated bool
	established      bool
	pause            time.Duration
	timer            *time.Timer
}

func newSubscriber(m *mirror, user mcptt.UserID, onKey func(mcptt.GroupID, []byte)) *subscriber {
	return &subscriber{mirror: m, user: user, onKey: onKey, crew: newCrew(1), watchOf: map[name]*watch{}}
}

func (s *subscriber) start(transport mcptt.Transport) error {
	carrier, ok := transport.(mcptt.DocumentTransport)
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case !ok:
		return errNoSubscriptions
	case s.crew.ctx.Err() != nil:
		return ErrClosed
	case s.transport != nil:
		return fmt.Errorf("%w: Subscribe was called before", ErrBadConfig)
	}
	s.transport = carrier
	carrier.WatchDocuments(s.receive)
	for _, w := range s.watches {
		s.askAfter(w, gatherTime)
	}
	return nil
}

// close ends the subscriptions, and does not wait for the answers.
func (s *subscriber) close() {
	s.crew.close()
	s.mu.Lock()
	transport, watches := s.transport, s.watches
	s.transport, s.watches, s.watchOf = nil, nil, map[name]*watch{}
	var last []mcptt.Message
	for _, w := range watches {
		if w.timer != nil {
			w.timer.Stop()
		}
		if w.established {
			last = append(last, s.request(w, &mcptt.DocumentSubscription{}))
		}
	}
	s.mu.Unlock()
	if transport != nil {
		transport.WatchDocuments(nil)
	}
	for _, m := range last {
		transport.Send(m)
	}
}

// add subscribes to a document, or moves its subscription.
func (s *subscriber) add(n name, to destination) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if w := s.watchOf[n]; w != nil && w.destination == to {
		return
	}
	s.leave(n)
	at := slices.IndexFunc(s.watches, func(w *watch) bool { return w.destination == to && len(w.names) < namesPerWatch })
	if at < 0 {
		at, s.watches = len(s.watches), append(s.watches, &watch{destination: to})
	}
	w := s.watches[at]
	w.names, s.watchOf[n] = append(w.names, n), w
	s.outdate(w)
}

func (s *subscriber) remove(n name) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.leave(n)
}

func (s *subscriber) leave(n name) {
	if w := s.watchOf[n]; w != nil {
		delete(s.watchOf, n)
		w.names = slices.DeleteFunc(w.names, func(other name) bool { return other == n })
		s.outdate(w)
	}
}

func (s *subscriber) outdate(w *watch) {
	if !w.outdated && !w.asking {
		s.askAfter(w, gatherTime)
	}
	w.outdated = true
}

func (s *subscriber) askAfter(w *watch, wait time.Duration) {
	if w.timer != nil {
		w.timer.Stop()
	}
	if s.transport != nil {
		w.timer = time.AfterFunc(wait, func() { s.crew.add(false, func(ctx context.Context) { s.ask(ctx, w) }) })
	}
}

// ask opens, refreshes or ends a subscription (TS 24.481 6.3.13.2, TS 24.484 6.3.13.2).
func (s *subscriber) ask(ctx context.Context, w *watch) {
	body := &mcptt.DocumentSubscription{Notifier: w.notifier}
	var err error
	if token := s.mirror.fetcher.Token; token != nil && s.user != "" {
		limited, cancel := context.WithTimeout(ctx, fetchLimit)
		body.Token, err = token(limited)
		cancel()
	}
	s.mu.Lock()
	if w.asking || len(w.names) == 0 && !w.established {
		w.outdated = w.outdated && w.asking
		s.mu.Unlock()
		return
	}
	if err != nil && !w.established {
		s.lost(w, 0)
		s.mu.Unlock()
		return
	}
	for _, n := range w.names {
		if body.Expires, body.Resources = maxSubscription, append(body.Resources, n.path("")); n.kind == groupKind && s.onKey != nil {
			body.Resources = append(body.Resources, name{keysKind, n.id}.path("")+keysSelector)
		}
	}
	w.session, w.asking, w.outdated = cmp.Or(w.session, mcptt.SessionID(rand.Text())), true, false
	m, transport := s.request(w, body), s.transport
	s.mu.Unlock()
	transport.Send(m)
}

func (s *subscriber) request(w *watch, body *mcptt.DocumentSubscription) mcptt.Message {
	m := mcptt.Message{From: mcptt.Client, To: mcptt.Participating, User: s.user, Session: w.session, Transaction: mcptt.TransactionID(rand.Text()), Body: body}
	if s.user == "" {
		m.From, m.To, m.Peer = mcptt.Participating, mcptt.Controlling, w.peer
	}
	return m
}

// lost opens a subscription anew, after a pause that grows while that fails.
func (s *subscriber) lost(w *watch, least time.Duration) {
	wait := max(w.pause, gatherTime, min(least, maxSubscription))
	w.session, w.asking, w.established, w.outdated = "", false, false, false
	w.pause = min(max(2*w.pause, firstRetry), lastResubscribe)
	s.askAfter(w, wait)
}

func (s *subscriber) receive(m mcptt.Message) {
	s.mu.Lock()
	var w *watch
	if at := slices.IndexFunc(s.watches, func(w *watch) bool { return m.Session != "" && w.session == m.Session }); at >= 0 {
		w = s.watches[at]
	}
	var status mcptt.Status
	switch body := m.Body.(type) {
	case *mcptt.Response:
		if w != nil && body.Status.Final() {
			s.answered(w, body)
		}
	case *mcptt.DocumentNotification:
		status = s.notified(w, m.Session, body)
	}
	transport := s.transport
	s.mu.Unlock()
	if status != 0 && transport != nil {
		transport.Send(m.Reply(mcptt.Respond(status)))
	}
}

func (s *subscriber) answered(w *watch, response *mcptt.Response) {
	if !response.Status.OK() || response.Expires == 0 {
		if !response.Status.OK() && response.Status != mcptt.StatusNoSession {
			s.mirror.onFailure(fmt.Errorf("xcap: a subscription is answered with %d", response.Status))
		}
		s.lost(w, response.RetryAfter)
		return
	}
	if w.established { // It has lasted.
		w.pause = 0
	}
	w.asking, w.established = false, true
	// The notification that follows a refresh confirms each copy, before the mirror would ask.
	wait := max(min(response.Expires/2, s.mirror.refresh*3/4), firstRetry)
	if w.outdated {
		wait = gatherTime
	}
	s.askAfter(w, wait)
}

// notified returns the answer to a notification, if it wants one.
func (s *subscriber) notified(w *watch, session mcptt.SessionID, notification *mcptt.DocumentNotification) mcptt.Status {
	const maxUnread = 1024
	switch {
	case session == "":
		for _, w := range s.watches {
			w.outdated, w.pause = false, 0
			s.outdate(w)
		}
		return 0
	case w == nil:
		return mcptt.StatusNoSession
	case s.unread == maxUnread:
		return mcptt.StatusOverloaded
	}
	names := slices.Clone(w.names)
	if len(notification.Diff) > 0 {
		s.unread++
		s.crew.add(true, func(context.Context) { s.read(notification.Diff, names) })
	}
	if notification.Expires == 0 {
		s.lost(w, 0)
	}
	return mcptt.StatusOK
}

// read takes a diff about the given documents. One that cannot be read may be about any of them.
func (s *subscriber) read(diff []byte, names []name) {
	s.mu.Lock()
	s.unread--
	s.mu.Unlock()
	changes, err := parseDiff(diff)
	if err != nil {
		s.mirror.onFailure(err)
		for _, n := range names {
			s.mirror.check(n)
		}
	}
	for _, c := range changes {
		if c.kind != keysKind {
			s.mirror.notified(c)
		} else if s.onKey != nil && slices.Contains(names, name{groupKind, c.id}) {
			for _, message := range c.keys {
				s.onKey(mcptt.GroupID(c.id), message)
			}
		}
	}
}
