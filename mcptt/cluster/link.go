package cluster

import (
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/server"
)

const (
	// probePrefix starts the Transaction of a request of the link's own.
	probePrefix = "cluster-probe-"
	// rollCall is the group and the user of a probe that asks only whether a node is there.
	// One with another user says that she is registered at the sender.
	rollCall      = "sip:node@cluster.invalid"
	probeInterval = time.Second
	// runPrefix starts the name of one run of a node.
	runPrefix = "node"
)

// link is the server's transport. It notes the shards whose owners do not serve them, and
// the nodes that answer.
type link struct {
	mcptt.Transport
	routes *routes
	relay  *relay
	run    mcptt.Epoch
	wake   func()

	mu     sync.Mutex
	doubts map[server.Shard]doubt
	roll   map[mcptt.Address]presence
	probes uint64
}

// doubt is the last request for a shard, which its owner did not serve.
type doubt struct {
	request mcptt.Message
	probed  time.Time
}

// presence is what the roll calls have shown of a node.
type presence struct {
	asked, answered time.Time
	// run is empty for a node of a release that does not name its runs.
	run mcptt.Epoch
}

func (p presence) answers() bool { return time.Since(p.answered) < 3*probeInterval }

func (l *link) Start(deliver func(mcptt.Message)) error {
	return l.Transport.Start(func(m mcptt.Message) {
		response, isResponse := m.Body.(*mcptt.Response)
		switch isNode := l.routes.table.Load().peers[m.Peer]; {
		case m.Group == rollCall && isNode && !isResponse:
			if m.User != rollCall {
				l.routes.users.hear(m.User, m.Peer)
			}
			l.Transport.Send(m.Reply(&mcptt.Response{Status: mcptt.StatusOK, Epoch: l.run}))
			return
		case !isResponse || !isNode || !response.Status.Final():
		case m.Group == rollCall:
			l.noteAnswer(m.Peer, response)
		case m.From == mcptt.Controlling && m.Group != "":
			m.Body = l.judge(m, response)
		}
		if isResponse && strings.HasPrefix(string(m.Transaction), probePrefix) {
			return
		}
		if m, onward := l.relay.received(m); onward {
			l.Transport.Send(m)
		} else {
			deliver(m)
		}
	})
}

func (l *link) Send(m mcptt.Message) { l.Transport.Send(l.relay.sending(m)) }

// unanswered reports whether a transport has made a response up. A node that sheds a request
// says when to come again; a transport that gives up does not.
func unanswered(response *mcptt.Response) bool {
	return response.Status == mcptt.StatusTimeout || response.Status == mcptt.StatusOverloaded && response.RetryAfter == 0
}

// judge returns a node's answer as the server is to see it.
func (l *link) judge(m mcptt.Message, response *mcptt.Response) *mcptt.Response {
	if response.Has(mcptt.WarningUnknownUser) {
		// That node has not heard of this one yet, and takes it for a client.
		response = &mcptt.Response{Status: mcptt.StatusOverloaded, Warnings: []mcptt.Warning{mcptt.WarningNoControllingFunction}, RetryAfter: time.Second}
	}
	unserved := unanswered(response) || response.Status == mcptt.StatusOverloaded && response.Has(mcptt.WarningNoControllingFunction)
	shard := l.routes.ShardOf(m.Group)
	l.mu.Lock()
	defer l.mu.Unlock()
	_, doubted := l.doubts[shard]
	switch {
	case unserved && !doubted:
		l.doubts[shard] = doubt{request: m.Reply(nil)}
	case !unserved && doubted:
		delete(l.doubts, shard)
	default:
		return response
	}
	l.wake()
	return response
}

func (l *link) forgetDoubts() {
	l.mu.Lock()
	defer l.mu.Unlock()
	clear(l.doubts)
}

// asProbe makes m a request that changes nothing. It needs mu.
func (l *link) asProbe(m mcptt.Message) mcptt.Message {
	l.probes++
	m.Session, m.Transaction, m.Body = "", mcptt.TransactionID(probePrefix+strconv.FormatUint(l.probes, 10)), &mcptt.LocationReport{}
	return m
}

// probe returns the shards in doubt, and asks their owners again.
func (l *link) probe() (doubted [shardCount]bool) {
	var probes []mcptt.Message
	l.mu.Lock()
	for shard, d := range l.doubts {
		if doubted[shard] = true; time.Since(d.probed) >= probeInterval {
			l.doubts[shard] = doubt{request: d.request, probed: time.Now()}
			probes = append(probes, l.asProbe(d.request))
		}
	}
	l.mu.Unlock()
	for _, m := range probes {
		l.Transport.Send(m)
	}
	return doubted
}

// callRoll asks after nodes, and returns what is known of them. It forgets all others.
func (l *link) callRoll(nodes []mcptt.Address) map[mcptt.Address]presence {
	var probes []mcptt.Message
	known, kept := map[mcptt.Address]presence{}, map[mcptt.Address]presence{}
	l.mu.Lock()
	for _, node := range nodes {
		p := l.roll[node]
		if known[node] = p; time.Since(p.asked) >= probeInterval {
			p.asked = time.Now()
			probes = append(probes, l.asProbe(mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, Peer: node, User: rollCall, Group: rollCall}))
		}
		kept[node] = p
	}
	l.roll = kept
	l.mu.Unlock()
	for _, m := range probes {
		l.Transport.Send(m)
	}
	return known
}

// introduce tells a node of users who are registered here.
func (l *link) introduce(node mcptt.Address, users []mcptt.UserID) {
	for _, user := range users {
		l.mu.Lock()
		m := l.asProbe(mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, Peer: node, User: user, Group: rollCall})
		l.mu.Unlock()
		l.Transport.Send(m)
	}
}

func (l *link) noteAnswer(node mcptt.Address, response *mcptt.Response) {
	l.mu.Lock()
	defer l.mu.Unlock()
	before, asked := l.roll[node]
	if !asked || unanswered(response) || response.Has(mcptt.WarningUnknownUser) {
		return
	}
	now := presence{asked: before.asked, answered: time.Now()}
	if strings.HasPrefix(string(response.Epoch), runPrefix) {
		now.run = response.Epoch
	}
	if l.roll[node] = now; !before.answers() || before.run != now.run {
		l.wake()
	}
}
