package xcap

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	maxSubscription = time.Hour
	maxResources    = 256
	maxURI          = 1024
	// One more subscription ends a reader's oldest.
	maxPerUser, maxPerServer = 32, 4096
	// maxOpening is how many requests may wait for their plug-ins.
	maxOpening = 1024

	// notifyInterval is the least time between two notifications of changes (RFC 5875 4.10).
	notifyInterval = 5 * time.Second
	// A change that concerns everybody goes out at 2,000 notifications a second at most, which
	// leaves the transport free for calls.
	notifyWorkers, notifyGap = 4, 2 * time.Millisecond
	// pollInterval is how often a directory is asked if it does not report its changes.
	pollInterval = time.Minute
)

// notifier keeps the subscriptions of a [Server] (RFC 5875 4.7).
type notifier struct {
	server            *Server
	transport         mcptt.DocumentTransport
	requests, changes *crew
	stopWatching      func()

	mu       sync.Mutex
	sessions map[mcptt.SessionID]*subscription
	byReader map[reader][]*subscription
	opening  int
	closed   bool
}

// subscription is guarded by its notifier's lock.
type subscription struct {
	// envelope is the form of its notifications.
	envelope mcptt.Message
	who      reader
	uris     []string
	until    time.Time
	timer    *time.Timer

	known     map[string]told
	depends   map[name]bool
	staleKeys map[name]bool
	// refreshed asks for the whole state at once. stale asks for the changes, after notBefore.
	refreshed, stale bool
	notBefore        time.Time
	// busy is true from the start of a survey until its notification is answered.
	busy bool
}

func newNotifier(server *Server, transport mcptt.DocumentTransport) *notifier {
	n := &notifier{
		server: server, transport: transport, requests: newCrew(16), changes: newCrew(notifyWorkers),
		sessions: map[mcptt.SessionID]*subscription{}, byReader: map[reader][]*subscription{},
	}
	if watcher, ok := server.config.Directory.(group.Watcher); ok {
		n.stopWatching = watcher.Watch(func(c group.Change) { n.changed(namesOf(c), false) })
	}
	if keys := server.config.Keys; keys != nil {
		keys.WatchGroupKeys(func(id mcptt.GroupID) { n.changed(map[name]bool{{keysKind, string(id)}: true}, true) })
	}
	transport.ServeDocuments(n.receive)
	return n
}

func namesOf(c group.Change) map[name]bool {
	names := map[name]bool{serviceName: c.Service}
	for _, id := range c.Groups {
		names[groupName(id)] = true
	}
	for _, id := range c.Users {
		names[profileName(id)] = true
	}
	return names
}

func (n *notifier) close() {
	n.transport.ServeDocuments(nil)
	if n.stopWatching != nil {
		n.stopWatching()
	}
	n.mu.Lock()
	n.closed = true
	for _, s := range n.sessions {
		n.drop(s)
	}
	n.mu.Unlock()
	n.requests.close()
	n.changes.close()
}

func (n *notifier) receive(m mcptt.Message) {
	n.mu.Lock()
	request, subscribes := m.Body.(*mcptt.DocumentSubscription)
	full := subscribes && n.opening == maxOpening
	if response, ok := m.Body.(*mcptt.Response); ok {
		n.answered(n.sessions[m.Session], response.Status)
	} else if subscribes && !full {
		n.opening++
		n.requests.add(false, func(ctx context.Context) { n.subscribe(ctx, m, request) })
	}
	n.mu.Unlock()
	if full {
		n.transport.Send(m.Reply(tryAgain()))
	}
}

func tryAgain() *mcptt.Response {
	return &mcptt.Response{Status: mcptt.StatusOverloaded, RetryAfter: lookupLimit}
}

func (n *notifier) answered(s *subscription, status mcptt.Status) {
	switch {
	case s == nil || !status.Final():
	case status.OK():
		s.busy = false
		n.schedule(s)
	default:
		n.drop(s)
	}
}

// subscribe is TS 24.481 6.3.13.3.2 and TS 24.484 6.3.13.3.2.
func (n *notifier) subscribe(ctx context.Context, m mcptt.Message, request *mcptt.DocumentSubscription) {
	ctx, cancel := context.WithTimeout(ctx, lookupLimit)
	defer cancel()
	uris := request.Resources
	if len(uris) == 0 && request.Usage != "" {
		uris = []string{request.Usage + "/"}
	}
	n.mu.Lock()
	n.opening--
	s := n.sessions[m.Session]
	n.mu.Unlock()

	var refusal *mcptt.Response
	if len(uris) > maxResources || slices.ContainsFunc(uris, func(uri string) bool { return len(uri) > maxURI }) {
		refusal = &mcptt.Response{Status: mcptt.StatusTooLarge, Reason: fmt.Sprintf("over the limit of %d resources of %d bytes", maxResources, maxURI)}
	} else if s == nil {
		s = &subscription{envelope: m.Reply(nil)}
		s.who, refusal = n.admit(ctx, m, request.Token, uris)
	}
	if refusal != nil {
		n.transport.Send(m.Reply(refusal))
		return
	}
	granted := max(0, min(request.Expires, maxSubscription))
	n.transport.Send(m.Reply(&mcptt.Response{Status: mcptt.StatusOK, Expires: granted}))
	if oldest := n.grant(s, uris, granted); oldest != nil {
		n.notify(oldest, nil, 0)
	}
}

func (n *notifier) admit(ctx context.Context, m mcptt.Message, token string, uris []string) (reader, *mcptt.Response) {
	if len(uris) == 0 {
		return reader{}, &mcptt.Response{Status: mcptt.StatusBadRequest, Reason: "the subscription names no document"}
	}
	who, err := n.identify(ctx, m, token)
	if err == nil && !slices.ContainsFunc(uris, func(uri string) bool { return n.mayWatch(ctx, who, uri) }) {
		err = errForbidden
	}
	switch {
	case errors.Is(err, mcptt.ErrBadToken):
		return who, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningAuthorisationFailed)
	case errors.Is(err, errForbidden):
		return who, &mcptt.Response{Status: mcptt.StatusForbidden, Reason: "none of the documents is for this subscriber"}
	case err != nil:
		n.server.config.OnFailure(fmt.Errorf("xcap: %w", err))
		return who, tryAgain()
	}
	return who, nil
}

func (n *notifier) identify(ctx context.Context, m mcptt.Message, token string) (reader, error) {
	config := &n.server.config
	switch at := slices.IndexFunc(config.Servers, func(s AuthorisedServer) bool { return s.Peer == m.Peer }); {
	case m.From != mcptt.Client && at >= 0:
		return reader{server: config.Servers[at].Identity}, nil
	case m.From != mcptt.Client:
		return reader{}, errForbidden
	case config.Authenticator == nil:
		return reader{user: m.User}, nil
	case token == "":
		return reader{}, mcptt.ErrBadToken
	}
	grant, err := config.Authenticator.Authenticate(ctx, token)
	return reader{user: grant.User}, err
}

// mayWatch is false only for what is forbidden. What does not exist may be waited for.
func (n *notifier) mayWatch(ctx context.Context, who reader, uri string) bool {
	r, ok := parseResource(relativeTo(n.server.config.Root, uri))
	switch {
	case !ok || r.id == "" || who.server != "":
		return true
	case r.kind == groupKind || r.kind == keysKind:
		_, err := n.server.library.group(ctx, who, mcptt.GroupID(r.id))
		return !errors.Is(err, errForbidden)
	}
	return r.kind != profileKind || r.id == string(who.user)
}

// grant starts or refreshes a subscription, and returns the one that has to make room.
func (n *notifier) grant(s *subscription, uris []string, lifetime time.Duration) (oldest *subscription) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return nil
	}
	if n.sessions[s.envelope.Session] != s {
		n.sessions[s.envelope.Session], n.byReader[s.who] = s, append(n.byReader[s.who], s)
		s.busy = false
	}
	if len(uris) > 0 {
		s.uris = uris
	}
	s.until, s.refreshed = time.Now().Add(lifetime), true
	n.schedule(s)
	if own := n.byReader[s.who]; len(own) > maxPerServer || s.who.server == "" && len(own) > maxPerUser {
		oldest = own[0]
		n.drop(oldest)
	}
	return oldest
}

func (n *notifier) drop(s *subscription) {
	if s.timer != nil {
		s.timer.Stop()
	}
	delete(n.sessions, s.envelope.Session)
	n.byReader[s.who] = slices.DeleteFunc(n.byReader[s.who], func(other *subscription) bool { return other == s })
	if len(n.byReader[s.who]) == 0 {
		delete(n.byReader, s.who)
	}
}

// changed takes the documents that have changed. keys is true if they are groups' keys.
func (n *notifier) changed(names map[name]bool, keys bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, s := range n.sessions {
		// What a survey that is under way depends on is not known yet.
		stale := s.busy
		for document := range s.depends {
			stale = stale || names[document] || document.kind == initialKind && names[serviceName]
		}
		if !stale {
			continue
		}
		if s.stale = true; keys {
			s.markKeys(names)
		}
		n.schedule(s)
	}
}

func (s *subscription) markKeys(names map[name]bool) {
	if s.staleKeys == nil {
		s.staleKeys = map[name]bool{}
	}
	maps.Copy(s.staleKeys, names)
}

// schedule starts a survey if one is due, and else sets the timer for the next.
func (n *notifier) schedule(s *subscription) {
	if s.timer != nil {
		s.timer.Stop()
	}
	if s.busy || n.sessions[s.envelope.Session] != s {
		return
	}
	now, at := time.Now(), s.until
	if s.stale && s.notBefore.Before(at) {
		at = s.notBefore
	}
	if s.refreshed || !at.After(now) {
		s.busy = true
		n.changes.add(s.refreshed, func(ctx context.Context) { n.update(ctx, s) })
		return
	}
	wait := at.Sub(now)
	if n.stopWatching == nil {
		wait = min(wait, pollInterval)
	}
	s.timer = time.AfterFunc(wait, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		s.stale = true
		n.schedule(s)
	})
}

// update tells a subscriber what it does not know yet.
func (n *notifier) update(ctx context.Context, s *subscription) {
	n.mu.Lock()
	uris, whole := s.uris, s.refreshed
	if whole {
		s.known = map[string]told{}
	}
	look := &survey{library: n.server.library, root: n.server.config.Root, who: s.who, known: s.known, staleKeys: s.staleKeys}
	s.refreshed, s.stale, s.staleKeys = false, false, nil
	n.mu.Unlock()

	limited, cancel := context.WithTimeout(ctx, lookupLimit)
	look.run(limited, uris)
	if cancel(); look.failure != nil && ctx.Err() == nil {
		n.server.config.OnFailure(fmt.Errorf("xcap: %w", look.failure))
	}
	if left, tell := n.surveyed(s, look, whole); tell {
		n.notify(s, look.document(), left)
	}
	if !whole {
		time.Sleep(notifyGap)
	}
}

// surveyed returns what is left of a subscription, and whether to send a notification.
func (n *notifier) surveyed(s *subscription, look *survey, whole bool) (left time.Duration, tell bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.sessions[s.envelope.Session] != s {
		return 0, false
	}
	now := time.Now()
	left, s.depends = max(0, s.until.Sub(now)), look.depends
	tell = whole || left == 0 || look.diff.Len() > 0
	if look.unfinished || look.failure != nil {
		s.stale = true
		s.markKeys(look.staleKeys)
	}
	if s.notBefore = now; look.failure != nil || tell && !whole && !look.unfinished {
		s.notBefore = now.Add(notifyInterval)
	}
	if left == 0 {
		n.drop(s)
	} else if !tell {
		s.busy = false
		n.schedule(s)
	}
	return left, tell
}

func (n *notifier) notify(s *subscription, diff []byte, left time.Duration) {
	m := s.envelope
	m.Transaction, m.Body = mcptt.TransactionID(rand.Text()), &mcptt.DocumentNotification{Diff: diff, Expires: left}
	n.transport.Send(m)
}
