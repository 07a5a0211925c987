package remote

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

const (
	maxWatches = 1024
	// maxWaiting is how many commands may wait for one user.
	maxWaiting = 64
	// lastRefresh bounds how long a subscription that a server has lost goes unnoticed.
	lastRefresh    = 5 * time.Minute
	lastWatchPause = time.Minute
)

// watches are the subscriptions to other users' affiliations (TS 24.379 9.2.1.3).
type watches struct {
	list      []*watch
	asked     leg.Table[subscription]
	published leg.Table[*change]
}

type watch struct {
	job.Attempt
	user mcptt.UserID
	// session is empty while there is no subscription.
	session mcptt.SessionID
	// kept is true if the user wants the news, and false if only changes need them.
	kept bool
	// current is true once a status has come since one was last needed.
	current      bool
	affiliations []mcptt.Affiliation
	// commands wait for the status, till until. Of the changes, the first is under way.
	commands []mcptt.CommandID
	until    time.Time
	changes  []*change
}

// subscription is the purpose of a request.
type subscription struct {
	*watch
	session mcptt.SessionID
}

func (ws *watches) deadline() (next time.Time) {
	for _, w := range ws.list {
		if next = deadline.Earliest(next, w.Due, w.until); len(w.changes) > 0 {
			next = deadline.Earliest(next, w.changes[0].until)
		}
	}
	return next
}

func (p *Part) watchOf(user mcptt.UserID) *watch {
	return part.Find(p.watches.list, func(w *watch) bool { return w.user == user })
}

// openWatch returns the watch that a command needs, or fails the command.
func (p *Part) openWatch(command mcptt.CommandID, user mcptt.UserID, refusal *mcptt.Response) *watch {
	w := p.watchOf(user)
	switch {
	case !p.ValidParty(mcptt.Party{Partner: user}):
		p.Done(command, client.ErrNoParty)
	case refusal != nil && p.Profile != nil:
		p.Done(command, refusal.Err())
	case p.signOn.Away():
		p.Done(command, client.ErrOffline)
	case w == nil && len(p.watches.list) >= maxWatches, w != nil && len(w.commands)+len(w.changes) >= maxWaiting:
		p.Done(command, client.ErrLimit)
	case w == nil:
		w = &watch{user: user}
		p.watches.list = append(p.watches.list, w)
		return w
	default:
		return w
	}
	return nil
}

// renew asks for the status anew.
func (w *watch) renew() {
	w.current = false
	w.Want()
}

// Watch follows a user's affiliations. The command is done when they are known.
func (p *Part) Watch(command mcptt.CommandID, user mcptt.UserID) {
	if w := p.openWatch(command, user, p.Profile.RefuseWatchAffiliations()); w != nil {
		w.kept, w.commands, w.until = true, append(w.commands, command), p.Now.Add(sendWait)
		w.renew()
	}
}

// Unwatch undoes that.
func (p *Part) Unwatch(user mcptt.UserID) {
	if w := p.watchOf(user); w != nil {
		w.kept = false
		p.endWaits(w, nil)
	}
}

func (p *Part) endWaits(w *watch, err error) {
	for _, command := range w.commands {
		p.Done(command, err)
	}
	w.commands, w.until = nil, time.Time{}
}

// Served follows a sign-on at a server that may know nothing of the subscriptions.
func (p *Part) Served() {
	for _, w := range p.watches.list {
		w.session, w.Attempt = "", job.Attempt{}
		w.renew()
	}
}

// Notified reports whether a status is in one of the subscriptions, and then takes it.
func (p *Part) Notified(m mcptt.Message, status *mcptt.AffiliationStatus) bool {
	w := part.Find(p.watches.list, func(w *watch) bool { return w.session == m.Session && w.session != "" })
	if w == nil {
		return false
	}
	p.Reply(m, mcptt.Respond(mcptt.StatusOK))
	if status.Expires == 0 { // The last one may have no content.
		w.session, w.current, w.Attempt = "", false, job.Attempt{Pause: w.Pause}
		w.Fail(p.Now, 0, lastWatchPause)
		return true
	}
	if w.kept && (len(w.commands) > 0 || !slices.Equal(w.affiliations, status.Affiliations)) {
		p.teller.TellWatched(w.user, slices.DeleteFunc(slices.Clone(status.Affiliations), func(a mcptt.Affiliation) bool { return a.Group == "" }), nil)
	}
	w.current, w.affiliations, w.Pause = true, status.Affiliations, 0
	if p.endWaits(w, nil); len(w.changes) > 0 {
		w.changes[0].unseen = part.Without(w.changes[0].unseen, status.ID)
	}
	return true
}

func (p *Part) watchAnswered(m mcptt.Message) {
	if c, response := p.watches.published.Take(m); response != nil {
		c.unanswered, c.refusal = c.unanswered-1, cmp.Or(c.refusal, response.Err())
	}
	s, response := p.watches.asked.Take(m)
	if response == nil || s.session != s.watch.session || !slices.Contains(p.watches.list, s.watch) {
		return
	}
	w := s.watch
	w.Answered()
	switch waits := len(w.commands)+len(w.changes) > 0; {
	case response.Status.OK():
		if w.Phase != job.Ready {
			w.Phase, w.Due = job.Resting, p.Now.Add(min(max(response.Expires/2, time.Second), lastRefresh))
		}
	case response.Status.Transient(), response.Status == mcptt.StatusNoSession, signon.Disowns(response),
		response.Status == mcptt.StatusNotFound && !waits: // She may have moved to another node.
		w.session, w.current = "", false
		w.Fail(p.Now, response.RetryAfter, lastWatchPause)
	default:
		if w.kept && len(w.commands) == 0 {
			p.teller.TellWatched(w.user, nil, response.Err())
		}
		w.session = ""
		p.dropWatch(w, response.Err())
	}
}

func (p *Part) dropWatch(w *watch, cause error) {
	p.endWaits(w, cause)
	for _, c := range w.changes {
		p.Done(c.command, cause)
	}
	if p.watches.list = part.Without(p.watches.list, w); w.session != "" && p.signOn.Known() {
		p.Request(p.Message(mcptt.Party{Partner: w.user}, w.session, &mcptt.Subscribe{}))
	}
}

func (p *Part) settleWatches() {
	for _, w := range slices.Clone(p.watches.list) {
		if p.settleChanges(w); p.Due(w.until) { // The watch goes on, as it would through a later outage.
			p.endWaits(w, mcptt.Respond(mcptt.StatusTimeout).Err())
		}
		switch {
		case p.signOn.Stopped(), !w.kept && len(w.changes) == 0 && w.Phase != job.Sent:
			p.dropWatch(w, client.ErrOffline)
		case w.Wake(p.Now, false) && p.signOn.Known():
			w.session = cmp.Or(w.session, mcptt.SessionID(p.NewID()))
			w.Send(time.Time{})
			request := p.Message(mcptt.Party{Partner: w.user}, w.session, &mcptt.Subscribe{Expires: mcptt.Forever})
			p.watches.asked.Ask(p.Context, request, subscription{w, w.session})
		}
	}
}
