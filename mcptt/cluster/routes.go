package cluster

import (
	"crypto/sha256"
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
	// degraded is set while etcd cannot be written, so that a node without a lease may be well.
	degraded bool
	status   Status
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
	if r.partners == nil || subject == (role.Subject{}) {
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
