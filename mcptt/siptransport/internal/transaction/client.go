package transaction

import (
	"errors"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// Why a request got no final response, besides the errors of the network.
var (
	ErrTimeout   = errors.New("no answer in time")
	ErrCancelled = errors.New("cancelled")
)

// RingLimit ends an INVITE that rings on because its far end has died.
const RingLimit = 10 * time.Minute

type clientKey struct {
	branch string
	method wire.Method
}

// Owner takes what becomes of a request.
type Owner interface {
	// OnResponse gets the provisional responses. Then either it gets one final
	// response or OnFailure is called, perhaps from within Request.
	OnResponse(*wire.Message, socket.Source)
	OnFailure(error)
	// OnLateSuccess gets each 2xx to an INVITE that has already ended: a repeat, a
	// fork, or one that came too late. Each needs an ACK.
	OnLateSuccess(*wire.Message)
}

type nobody struct{}

func (nobody) OnResponse(*wire.Message, socket.Source) {}
func (nobody) OnFailure(error)                         {}
func (nobody) OnLateSuccess(*wire.Message)             {}

// Client is a request that we send. Its owner fills in the exported fields.
type Client struct {
	Head wire.Head
	To   socket.Destination
	// Silence bounds the wait for the first response, and Timeout that for the
	// final one, unless Rings, if set, says that a provisional status means ringing.
	Silence, Timeout time.Duration
	Rings            func(status int) bool
	Owner            Owner

	data              []byte
	link              socket.Link
	timer             Timer
	interval          time.Duration
	started, deadline time.Duration
	proceeding, ended bool
	cancelWanted      bool
	cancelSent        bool
}

func (c *Client) key() clientKey { return clientKey{c.Head.Branch, c.Head.Method} }
func (c *Client) invite() bool   { return c.Head.Method == sip.INVITE }

// Request sends data, the text of c, until it is answered.
func (l *Layer) Request(c *Client, data []byte) {
	link, err := l.network.Send(c.To, data)
	if err != nil {
		c.ended = true
		c.Owner.OnFailure(err)
		return
	}
	l.clients[c.key()] = c
	l.pending++
	if c.link = link; link != 0 {
		if l.byLink[link] == nil {
			l.byLink[link] = map[*Client]struct{}{}
		}
		l.byLink[link][c] = struct{}{}
	}
	if c.To.Protocol == socket.UDP {
		c.data, c.interval = data, l.t1
	}
	c.started = l.clock.Now()
	c.deadline = c.started + min(c.Silence, c.Timeout)
	l.wait(c)
}

// wait runs timers A and B, or E and F, as one.
func (l *Layer) wait(c *Client) {
	left := c.deadline - l.clock.Now()
	if c.data == nil || left <= c.interval {
		l.clock.Set(&c.timer, left, func() { l.expire(c) })
		return
	}
	l.clock.Set(&c.timer, c.interval, func() {
		if l.lags(c) {
			l.wait(c)
			return
		}
		l.repeat(c.To, c.data)
		if c.interval *= 2; !c.invite() {
			c.interval = min(c.interval, l.t2())
		}
		l.wait(c)
	})
}

// lags reports whether the first copy of a request is put off by another T1, because the request or
// its answer is probably still in our own queues. RFC 3261 17.1.1.2 recommends a longer T1 when
// the round trip is known to be longer. A fan-out to thousands would otherwise be sent twice.
func (l *Layer) lags(c *Client) bool {
	network, knows := l.network.(interface{ Lag() time.Duration })
	return knows && l.clock.Now()-c.started < 2*l.t1 && network.Lag() > l.t1/4
}

func (l *Layer) expire(c *Client) {
	err := ErrTimeout
	if c.cancelWanted {
		err = ErrCancelled
	}
	l.Cancel(c)
	l.end(c)
	c.Owner.OnFailure(err)
}

// end keeps an INVITE for as long as responses to it may come.
func (l *Layer) end(c *Client) {
	c.ended, c.data = true, nil
	l.pending--
	if delete(l.byLink[c.link], c); len(l.byLink[c.link]) == 0 {
		delete(l.byLink, c.link)
	}
	if c.invite() {
		l.clock.Set(&c.timer, l.Lifetime(), func() { delete(l.clients, c.key()) })
		return
	}
	l.clock.Stop(&c.timer)
	delete(l.clients, c.key())
}

// Proceeding reports whether a provisional response has come.
func (c *Client) Proceeding() bool { return c.proceeding }

// Withdraw gives up a request without a word to its owner, who sends it another way. An
// INVITE that turns out to have arrived is cancelled.
func (l *Layer) Withdraw(c *Client) {
	if l.clients[c.key()] == c && !c.ended {
		c.cancelWanted = c.invite()
		l.end(c)
	}
}

// Cancel withdraws an INVITE. The CANCEL itself waits for a provisional response
// (RFC 3261 9.1).
func (l *Layer) Cancel(c *Client) {
	if !c.invite() || c.ended || c.cancelWanted {
		return
	}
	c.cancelWanted = true
	if c.proceeding {
		l.sendCancel(c)
		c.deadline = min(c.deadline, l.clock.Now()+c.Timeout)
		l.wait(c)
	}
}

func (l *Layer) sendCancel(c *Client) {
	c.cancelSent = true
	head := c.Head
	head.Method = sip.CANCEL
	l.Fire(head, c.To)
}

// Fire sends a request that has no body, and whose outcome changes nothing.
func (l *Layer) Fire(head wire.Head, to socket.Destination) {
	l.Request(&Client{
		Head: head, To: to, Silence: l.Lifetime(), Timeout: l.Lifetime(), Owner: nobody{},
	}, wire.Request(head, 0).Finish("", nil))
}

// Response takes a received response.
func (l *Layer) Response(m *wire.Message, source socket.Source) {
	c := l.clients[clientKey{m.Branch(), m.Method}]
	if c == nil {
		return
	}
	if m.Status >= 300 && c.invite() {
		head := c.Head
		head.Method, head.To = sip.ACK, m.Get("To")
		_, _ = l.network.Send(c.To, wire.Request(head, 0).Finish("", nil))
	}
	switch {
	case m.Status < 200:
		l.proceed(c, m, source)
	case !c.ended:
		l.end(c)
		c.Owner.OnResponse(m, source)
	case m.Status < 300:
		c.Owner.OnLateSuccess(m)
	}
}

func (l *Layer) proceed(c *Client, m *wire.Message, source socket.Source) {
	if c.cancelWanted && !c.cancelSent {
		l.sendCancel(c)
	}
	if c.ended {
		return
	}
	c.proceeding, c.interval = true, l.t2()
	if c.invite() {
		c.data = nil
	}
	if c.Rings != nil && c.Rings(m.Status) && !c.cancelWanted {
		c.deadline = c.started + RingLimit
	} else {
		c.deadline = max(c.deadline, c.started+c.Timeout)
	}
	l.wait(c)
	if m.Status > 100 {
		c.Owner.OnResponse(m, source)
	}
}

// Lost fails the requests that were sent on a connection which has ended.
func (l *Layer) Lost(link socket.Link, err error) {
	for c := range l.byLink[link] {
		l.end(c)
		c.Owner.OnFailure(err)
	}
}
