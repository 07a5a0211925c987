package cluster

import (
	"crypto/sha256"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server"
)

// table is where things are. It is replaced, never changed.
type table struct {
	owners [shardCount]mcptt.Address
	peers  map[mcptt.Address]bool
	live   map[mcptt.Address]clientv3.LeaseID
	status Status
}

// routes is the server's [role.Router] and [server.Cluster].
type routes struct {
	self mcptt.Address
	// partners is nil when there are none.
	partners role.Router
	users    *users
	table    atomic.Pointer[table]
}

var _ role.Roaming = (*routes)(nil)

func (r *routes) Address() mcptt.Address { return r.self }

func (r *routes) ShardOf(group mcptt.GroupID) server.Shard {
	return server.Shard(sha256.Sum256([]byte(group))[0] % shardCount)
}

func (r *routes) Registered(user mcptt.UserID, until time.Time) { r.users.registered(user, until) }

func (r *routes) partner(subject role.Subject) mcptt.Address {
	if r.partners == nil {
		return ""
	}
	return r.partners.Locate(subject)
}

func (r *routes) Locate(subject role.Subject) mcptt.Address {
	if partner := r.partner(subject); partner != "" {
		return partner
	}
	t := r.table.Load()
	if subject.Group == "" {
		return r.users.locate(subject.User, t)
	}
	if owner := t.owners[r.ShardOf(subject.Group)]; owner != r.self {
		return owner
	}
	return ""
}

// Trusts lets any node speak for any of the cluster's groups and users, since two nodes
// may differ for a while on who serves them.
func (r *routes) Trusts(peer mcptt.Address, subject role.Subject) bool {
	if r.partner(subject) != "" {
		return r.partners.Trusts(peer, subject)
	}
	return r.table.Load().peers[peer]
}

func (r *routes) MayRegister(user mcptt.UserID) bool {
	return r.partner(role.Subject{User: user}) == ""
}

func (r *routes) Gateway(user mcptt.UserID) mcptt.UserID {
	if gateways, ok := r.partners.(role.Gateways); ok {
		return gateways.Gateway(user)
	}
	return ""
}

// probePrefix starts the Transaction of a request of the link's own.
const probePrefix = "cluster-probe-"

// link is the server's transport. It notes the shards whose owners do not serve them.
type link struct {
	mcptt.Transport
	routes *routes
	wake   func()

	mu     sync.Mutex
	doubts map[server.Shard]doubt
	probes uint64
}

// doubt is the last request for a shard, which its owner did not serve.
type doubt struct {
	request mcptt.Message
	probed  time.Time
}

func (l *link) Start(deliver func(mcptt.Message)) error {
	return l.Transport.Start(func(m mcptt.Message) {
		response, isResponse := m.Body.(*mcptt.Response)
		if isResponse && m.From == mcptt.Controlling && m.Group != "" && response.Status.Final() {
			m.Body = l.judge(m, response)
		}
		if !isResponse || !strings.HasPrefix(string(m.Transaction), probePrefix) {
			deliver(m)
		}
	})
}

// judge returns a node's answer as the server is to see it.
func (l *link) judge(m mcptt.Message, response *mcptt.Response) *mcptt.Response {
	if !l.routes.table.Load().peers[m.Peer] {
		return response
	}
	if response.Has(mcptt.WarningUnknownUser) {
		// That node has not heard of this one yet, and takes it for a client.
		response = &mcptt.Response{Status: mcptt.StatusOverloaded, Warnings: []mcptt.Warning{mcptt.WarningNoControllingFunction}, RetryAfter: time.Second}
	}
	// An owner that sheds a request says when to come again; a transport that gives up does not.
	unserved := response.Status == mcptt.StatusTimeout ||
		response.Status == mcptt.StatusOverloaded && (response.RetryAfter == 0 || response.Has(mcptt.WarningNoControllingFunction))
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

// probe returns the shards in doubt, and asks their owners again with a request that
// changes nothing.
func (l *link) probe() (doubted [shardCount]bool) {
	var probes []mcptt.Message
	l.mu.Lock()
	for shard, d := range l.doubts {
		if doubted[shard] = true; time.Since(d.probed) < time.Second {
			continue
		}
		l.probes++
		l.doubts[shard] = doubt{request: d.request, probed: time.Now()}
		m := d.request
		m.Session, m.Transaction, m.Body = "", mcptt.TransactionID(probePrefix+strconv.FormatUint(l.probes, 10)), &mcptt.LocationReport{}
		probes = append(probes, m)
	}
	l.mu.Unlock()
	for _, m := range probes {
		l.Send(m)
	}
	return doubted
}
