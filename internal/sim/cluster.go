package sim

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// releaseWait is how long a server that gives its groups up waits for their store.
const releaseWait = 200 * time.Millisecond

// cluster is "server" and "standby", which hand the groups of mcx.example to and fro as
// one shard. The users, and the store, stay at "server".
type cluster struct {
	script       *Script
	owner, other *Server
	// queue is the owner's for the shard; nil while the groups are on their way.
	queue *queue
	// adopting, if set, is called before the owner reads the store.
	adopting func()
}

// clusterRouter finds the shard's groups at their owner.
type clusterRouter struct {
	role.Router
	*cluster
	self *Server
}

func inShard(subject role.Subject) bool { return mcptt.UserID(subject.Group).Domain() == "mcx.example" }

func (r clusterRouter) Locate(subject role.Subject) mcptt.Address {
	if !inShard(subject) {
		return r.Router.Locate(subject)
	} else if r.owner == r.self {
		return ""
	}
	return r.owner.Address
}

func (r clusterRouter) Trusts(peer mcptt.Address, subject role.Subject) bool {
	return inShard(subject) && (peer == "server" || peer == "standby") || r.Router.Trusts(peer, subject)
}

func (s *Script) formCluster() {
	s.Servers["standby"] = s.World.AddServer("standby", s.Site, routed(toServer, toPartner))
	c := &cluster{script: s, owner: s.Servers["server"], other: s.Servers["standby"]}
	s.cluster = c
	for _, node := range []*Server{s.Servers["partner"], c.other, c.owner} {
		if node.Config.Router = (clusterRouter{node.Config.Router, c, node}); node.Address != "partner" {
			node.core.ShardOf = func(mcptt.GroupID) core.Shard { return 0 }
		}
		boot := node.Boot
		node.Boot = func() {
			if boot(); node == c.owner {
				c.adopt(nil)
			}
		}
		node.Restart()
	}
}

func (c *cluster) adopt(unstored []mcptt.Record) {
	if c.adopting != nil {
		c.adopting()
	}
	c.queue = &queue{host: c.owner.Host, store: c.script.Servers["server"].Store}
	c.owner.ask(core.Adopt{Store: c.queue, State: recordsOf(c.queue.store)}, nil)
	for _, record := range unstored {
		merge, err := core.NewMerge(record)
		if err != nil {
			panic(err)
		}
		c.owner.ask(merge, nil)
	}
	for _, node := range []*Server{c.owner, c.other} {
		node.ask(core.Moved{Shards: []core.Shard{0}}, nil)
	}
}

func (c *cluster) move() {
	queue := c.queue
	if c.queue = nil; queue == nil {
		return
	}
	c.owner.ask(core.Release{}, func(released *core.Request) {
		c.owner.After(releaseWait, func() {
			var unstored []mcptt.Record
			if queue.closed = true; len(queue.unsaved) > 0 {
				c.owner.lostRecords = true
				unstored = released.Unstored(queue.saved)
			}
			c.owner, c.other = c.other, c.owner
			c.adopt(unstored)
		})
	})
}
