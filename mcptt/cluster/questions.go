package cluster

import (
	"bytes"
	"compress/flate"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// questionWait is how long a node waits for another's answer.
	questionWait = 5 * time.Second
	// answersAtOnce is how many questions a node works on. The others wait.
	answersAtOnce = 64
	// An answer is compressed, and comes in parts that etcd takes with its default limits.
	answerPart = 1 << 20
	maxAnswer  = 1 << 28
	lastPart   = "last"
)

var errCutOff = errors.New("this node is cut off from etcd")

// member is the server's [server.Cluster], [server.Nodes] and [server.SharedFeed].
type member struct {
	*routes
	*sharedFeed
}

func (m member) Others() (nodes []mcptt.Address, shards int) {
	for node := range m.table.Load().live {
		if node != m.self {
			nodes = append(nodes, node)
		}
	}
	return nodes, shardCount
}

// Ask goes through etcd, which only the nodes can write to. The question and its answer are
// on a lease of their own, so nothing stays behind whoever dies.
func (m member) Ask(ctx context.Context, node mcptt.Address, question []byte) ([]byte, error) {
	if m.table.Load().status.CutOff {
		return nil, errCutOff
	}
	ctx, cancel := context.WithTimeout(ctx, questionWait)
	defer cancel()
	lease, err := m.etcd.Grant(ctx, int64(questionWait/time.Second)+1)
	if err != nil {
		return nil, err
	}
	defer func() { _, _ = m.etcd.Revoke(ctx, lease.ID) }() // It ends by itself soon after.
	id := rand.Text()
	asked, err := m.etcd.Put(ctx, m.keys.questions(node)+id, string(question), clientv3.WithLease(lease.ID))
	if err != nil {
		return nil, err
	}
	var packed bytes.Buffer
	for change := range m.etcd.Watch(ctx, m.keys.answer(id), clientv3.WithPrefix(), clientv3.WithRev(asked.Header.Revision)) {
		for _, event := range change.Events {
			if packed.Write(event.Kv.Value); strings.HasSuffix(string(event.Kv.Key), lastPart) {
				return io.ReadAll(io.LimitReader(flate.NewReader(&packed), maxAnswer))
			}
		}
	}
	return nil, fmt.Errorf("no answer: %w", errors.Join(ctx.Err(), io.ErrUnexpectedEOF))
}

// answerQuestions runs until ctx ends.
func (n *Node) answerQuestions(ctx context.Context) {
	var answering errgroup.Group
	answering.SetLimit(answersAtOnce)
	prefix := n.keys.questions(n.config.Address)
	n.relisten.repeat(ctx, pollInterval, func(watching context.Context) {
		for change := range n.config.Etcd.Watch(clientv3.WithRequireLeader(watching), prefix, clientv3.WithPrefix(), clientv3.WithFilterDelete()) {
			for _, event := range change.Events {
				answering.Go(func() error {
					return n.answer(ctx, strings.TrimPrefix(string(event.Kv.Key), prefix), event.Kv.Value, clientv3.LeaseID(event.Kv.Lease))
				})
			}
		}
	})
	_ = answering.Wait() // The node that asked has had no answer, and says so.
}

func (n *Node) answer(ctx context.Context, id string, question []byte, lease clientv3.LeaseID) error {
	ctx, cancel := context.WithTimeout(ctx, questionWait)
	defer cancel()
	// A watch that comes back from an outage brings orders that were given up long ago.
	taken, err := n.config.Etcd.Delete(ctx, n.keys.questions(n.config.Address)+id)
	if err != nil || taken.Deleted == 0 {
		return err
	}
	var packed bytes.Buffer
	packer, _ := flate.NewWriter(&packed, flate.BestSpeed) // The level is valid, and a buffer takes all.
	_, _ = packer.Write(n.server.AnswerNode(ctx, question))
	_ = packer.Close()
	for number := 0; packed.Len() > 0 && err == nil; number++ {
		part, name := packed.Next(answerPart), strconv.Itoa(number)
		if packed.Len() == 0 {
			name = lastPart
		}
		_, err = n.config.Etcd.Put(ctx, n.keys.answer(id)+name, string(part), clientv3.WithLease(lease))
	}
	return err
}
