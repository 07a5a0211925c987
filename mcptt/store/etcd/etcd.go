// Package etcd is an [mcptt.Store] on an etcd cluster, version 3.4 or later.
//
// Package mcptt/cluster uses it for you. Import it only to keep a lone server's state in
// etcd, or to build a cluster of your own design.
//
// Records lie under Prefix+"data/", with their values unchanged, and the format's
// version under Prefix+"format". Nothing else under Prefix is touched, so the keys
// that say which node owns what can lie beside them; see [Store.Fenced].
package etcd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt-go/sdk/mcptt"
)

var (
	// ErrBadConfig is wrapped by every error of [New].
	ErrBadConfig = fmt.Errorf("etcd: %w", mcptt.ErrBadConfig)
	// ErrFormat means that the prefix holds records in a format that this version
	// does not know. They are neither read nor changed.
	ErrFormat = errors.New("etcd: unknown store format")
	// ErrFenced means that a comparison of [Store.Fenced] failed, and nothing was saved.
	ErrFenced = errors.New("etcd: write fenced off")
	// ErrTooLarge means that the records exceed one transaction, and nothing was saved.
	ErrTooLarge = errors.New("etcd: too much for one transaction")
)

const (
	formatVersion = "1"
	pageSize      = 1000
)

// Config configures a [Store].
type Config struct {
	// Client is required. The caller closes it.
	Client clientv3.KV
	// Prefix begins every key, and ends with a slash. The default is "mcptt/".
	Prefix string
	// MaxOperations is the cluster's --max-txn-ops. The default is etcd's, 128.
	MaxOperations int
}

// Store keeps records in etcd. It is safe for concurrent use. While etcd cannot be
// reached, its methods wait until their context ends.
type Store struct {
	client        clientv3.KV
	dataPrefix    string
	formatKey     string
	maxOperations int
	fence         []clientv3.Cmp
	formatKnown   *atomic.Bool
}

var _ mcptt.Store = (*Store)(nil)

// New returns a store without contacting etcd, so that a node can start while it
// is cut off.
func New(config Config) (*Store, error) {
	prefix := cmp.Or(config.Prefix, "mcptt/")
	maxOperations := cmp.Or(config.MaxOperations, 128)
	switch {
	case config.Client == nil:
		return nil, fmt.Errorf("%w: no Client", ErrBadConfig)
	case !strings.HasSuffix(prefix, "/"):
		return nil, fmt.Errorf("%w: Prefix %q does not end with a slash", ErrBadConfig, prefix)
	case maxOperations < 8:
		return nil, fmt.Errorf("%w: MaxOperations is less than 8", ErrBadConfig)
	}
	return &Store{
		client:        config.Client,
		dataPrefix:    prefix + "data/",
		formatKey:     prefix + "format",
		maxOperations: maxOperations,
		formatKnown:   new(atomic.Bool),
	}, nil
}

// Fenced returns a view of the same records whose every Save commits only if the
// comparisons, and those of s, hold at that moment. A node that owns a group by a
// leased key compares the key's create revision, so that its writes fail with
// [ErrFenced] once another node has taken over. Load is not fenced.
func (s *Store) Fenced(comparisons ...clientv3.Cmp) *Store {
	fenced := *s
	fenced.fence = slices.Concat(s.fence, comparisons)
	return &fenced
}

// Load implements [mcptt.Store]. It reads in pages, all at one revision.
func (s *Store) Load(ctx context.Context, prefix mcptt.Key) ([]mcptt.Record, error) {
	format, err := s.client.Get(ctx, s.formatKey)
	if err != nil {
		return nil, wrap("load", err)
	}
	if len(format.Kvs) > 0 && string(format.Kvs[0].Value) != formatVersion {
		return nil, s.formatError()
	}
	from := s.dataPrefix + string(prefix)
	options := []clientv3.OpOption{
		clientv3.WithRange(clientv3.GetPrefixRangeEnd(from)),
		clientv3.WithRev(format.Header.Revision),
		clientv3.WithLimit(pageSize),
	}
	var records []mcptt.Record
	for {
		page, err := s.client.Get(ctx, from, options...)
		if err != nil {
			return nil, wrap("load", err)
		}
		for _, pair := range page.Kvs {
			record := mcptt.Record{Key: mcptt.Key(pair.Key[len(s.dataPrefix):]), Value: pair.Value}
			if record.Value == nil {
				record.Value = []byte{} // nil would mean deleted
			}
			records = append(records, record)
		}
		if !page.More {
			return records, nil
		}
		from = string(page.Kvs[len(page.Kvs)-1].Key) + "\x00"
	}
}

// Save implements [mcptt.Store] with one transaction. With etcd's default limits
// it takes about 4,000 keys and 1.5 MiB. After an error other than [ErrFenced],
// [ErrFormat] or [ErrTooLarge], the transaction may have committed.
func (s *Store) Save(ctx context.Context, records []mcptt.Record) error {
	if len(records) == 0 {
		return ctx.Err()
	}
	conditions := append(slices.Clip(s.fence), clientv3.Compare(clientv3.Value(s.formatKey), "=", formatVersion))
	operations, err := nest(s.operations(records), s.maxOperations, len(conditions))
	if err != nil {
		return err
	}
	// The second attempt follows the marking of a new, or emptied, cluster.
	for range 2 {
		if err := s.markFormat(ctx); err != nil {
			return err
		}
		result, err := s.client.Txn(ctx).If(conditions...).Then(operations...).Else(clientv3.OpGet(s.formatKey)).Commit()
		if err != nil {
			return wrap("save", err)
		}
		if result.Succeeded {
			return nil
		}
		format := result.Responses[0].GetResponseRange().GetKvs()
		if len(format) > 0 && string(format[0].Value) == formatVersion {
			return ErrFenced
		}
		s.formatKnown.Store(false)
	}
	return s.formatError()
}

// markFormat writes the format's version where there is none.
func (s *Store) markFormat(ctx context.Context) error {
	if s.formatKnown.Load() {
		return nil
	}
	_, err := s.client.Txn(ctx).
		If(clientv3.Compare(clientv3.CreateRevision(s.formatKey), "=", 0)).
		Then(clientv3.OpPut(s.formatKey, formatVersion)).Commit()
	if err != nil {
		return wrap("save", err)
	}
	s.formatKnown.Store(true)
	return nil
}

func (s *Store) formatError() error {
	return fmt.Errorf("%w: %s is not %s", ErrFormat, s.formatKey, formatVersion)
}

// operations keeps the last record of each key, since etcd refuses a transaction
// that writes a key twice.
func (s *Store) operations(records []mcptt.Record) []clientv3.Op {
	operations := make([]clientv3.Op, 0, len(records))
	seen := make(map[mcptt.Key]bool, len(records))
	for _, record := range slices.Backward(records) {
		if seen[record.Key] {
			continue
		}
		seen[record.Key] = true
		key := s.dataPrefix + string(record.Key)
		if record.Value == nil {
			operations = append(operations, clientv3.OpDelete(key))
		} else {
			operations = append(operations, clientv3.OpPut(key, string(record.Value)))
		}
	}
	return operations
}

// nest fits operations into one transaction. etcd lets an inner transaction have
// what the outer one, by its longest list, leaves of the limit. Half each gives
// the most room: 64 times 64 by default.
func nest(operations []clientv3.Op, limit, conditions int) ([]clientv3.Op, error) {
	if len(operations) <= limit {
		return operations, nil
	}
	inner := limit / 2
	outer := limit - inner
	if len(operations) > inner*outer || conditions > outer {
		return nil, fmt.Errorf("%w: %d keys, of at most %d", ErrTooLarge, len(operations), inner*outer)
	}
	var nested []clientv3.Op
	for chunk := range slices.Chunk(operations, inner) {
		nested = append(nested, clientv3.OpTxn(nil, chunk, nil))
	}
	return nested, nil
}

func wrap(action string, err error) error {
	// gRPC refuses an oversized message itself; etcd's own errors carry no status.
	if errors.Is(err, rpctypes.ErrRequestTooLarge) || errors.Is(err, rpctypes.ErrTooManyOps) ||
		status.Code(err) == codes.ResourceExhausted {
		return fmt.Errorf("%w: %w", ErrTooLarge, err)
	}
	return fmt.Errorf("etcd: %s: %w", action, err)
}
