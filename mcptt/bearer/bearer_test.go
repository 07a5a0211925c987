package bearer_test

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testpcf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/bearer"
	"github.com/mcptt-go/sdk/mcptt/bearer/n5"
	"github.com/mcptt-go/sdk/mcptt/bearer/rx"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

const (
	patience = time.Minute
	poll     = 2 * time.Millisecond
	// brief is the Timeout of the tests that wait for it to pass.
	brief = 150 * time.Millisecond
)

type adapter interface {
	mcptt.BearerPriority
	Close() error
}

type network interface {
	Inject(...testpcf.Fault)
	Requests() []string
	Reservations() []testpcf.Reservation
	FailAllocation() error
	Terminate() error
	Restart()
}

// rig is a network, and a way to start one run of an adapter on it.
type rig struct {
	network
	t        *testing.T
	refusal  int
	open     func(bearer.Options) (adapter, error)
	failures chan error
}

func n5Rig(t *testing.T) *rig {
	pcf, store := testpcf.StartPCF(t, testpcf.PCFConfig{SeeOther: true, ReportSuccess: true}), memory.New()
	return &rig{network: pcf, t: t, refusal: 403, open: func(options bearer.Options) (adapter, error) {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		return n5.New(n5.Config{URL: pcf.URL, Listener: listener, Store: store, Options: options})
	}}
}

func rxRig(t *testing.T) *rig {
	pcrf := testpcf.StartPCRF(t)
	return &rig{network: pcrf, t: t, refusal: 4261, open: func(options bearer.Options) (adapter, error) {
		return rx.New(rx.Config{Address: pcrf.Address, OriginHost: "as.mcx.example", OriginRealm: "mcx.example", Options: options})
	}}
}

func both(t *testing.T, test func(*testing.T, *rig)) {
	t.Parallel()
	t.Run("n5", func(t *testing.T) { test(t, n5Rig(t)) })
	t.Run("rx", func(t *testing.T) { test(t, rxRig(t)) })
}

func (r *rig) start(timeout time.Duration) adapter {
	failures := make(chan error, 100)
	r.failures = failures
	a, err := r.open(bearer.Options{Timeout: timeout, Retry: 10 * time.Millisecond, OnFailure: func(_ mcptt.BearerID, err error) {
		select {
		case failures <- err:
		default:
		}
	}})
	require.NoError(r.t, err)
	r.t.Cleanup(func() { assert.NoError(r.t, a.Close()) })
	return a
}

func (r *rig) comesToHold(want ...mcptt.CallType) {
	r.t.Helper()
	require.EventuallyWithT(r.t, func(c *assert.CollectT) {
		assert.Equal(c, want, testpcf.CallTypes(r.Reservations()))
	}, patience, poll)
}

func (r *rig) comesToSee(want ...string) {
	r.t.Helper()
	require.EventuallyWithT(r.t, func(c *assert.CollectT) { assert.Equal(c, want, r.Requests()) }, patience, poll)
}

// abandon calls f, and ends its context once the network has one more request.
func (r *rig) abandon(f func(context.Context) error) {
	r.t.Helper()
	ctx, cancel := context.WithCancel(r.t.Context())
	defer cancel()
	before, result := len(r.Requests()), make(chan error)
	go func() { result <- f(ctx) }()
	require.Eventually(r.t, func() bool { return len(r.Requests()) > before }, patience, poll)
	cancel()
	require.ErrorIs(r.t, <-result, context.Canceled)
}

func endpoint(host string, port uint16) mcptt.Endpoint {
	address := netip.MustParseAddr(host)
	return mcptt.Endpoint{Audio: netip.AddrPortFrom(address, port), Floor: netip.AddrPortFrom(address, port+2)}
}

func call(callType mcptt.CallType) mcptt.Bearer {
	return mcptt.Bearer{
		ID: "fire/alice", Type: callType,
		Priority: []mcptt.ResourcePriority{"mcpttp.1", "mcpttp.8", "mcpttp.15"}[callType],
		Client:   endpoint("192.0.2.7", 4000), Server: endpoint("198.51.100.1", 5000),
	}
}

func TestContract(t *testing.T) {
	t.Parallel()
	for name, newRig := range map[string]func(*testing.T) *rig{"n5": n5Rig, "rx": rxRig} {
		t.Run(name, func(t *testing.T) {
			mcptttest.TestBearerPriority(t, func(t *testing.T) mcptttest.BearerFixture {
				r := newRig(t)
				return mcptttest.BearerFixture{
					BearerPriority: r.start(patience),
					Reserved:       func() []mcptt.CallType { return testpcf.CallTypes(r.Reservations()) },
				}
			})
		})
	}
}

func TestMediaChanges(t *testing.T) {
	both(t, func(t *testing.T, r *rig) {
		a, b := r.start(patience), call(mcptt.Emergency)
		holds := func(ue string, filters ...string) {
			t.Helper()
			require.NoError(t, a.Set(t.Context(), b))
			want := testpcf.Reservation{UE: netip.MustParseAddr(ue), Priority: "mcpttp.15", Filters: filters}
			require.Equal(t, []testpcf.Reservation{want}, r.Reservations())
		}
		b.Server = mcptt.Endpoint{}
		holds("192.0.2.7", "permit out 17 from any to 192.0.2.7 4000", "permit out 17 from any to 192.0.2.7 4002")

		b.Server, b.Client = endpoint("0.0.0.0", 5000), endpoint("::ffff:192.0.2.7", 4000)
		b.Client.Floor = netip.AddrPort{}
		holds("192.0.2.7", "permit out 17 from any 5000 to 192.0.2.7 4000", "permit in 17 from 192.0.2.7 4000 to any 5000")

		b.Server, b.Client = endpoint("2001:db8::1", 5000), endpoint("2001:db8::7", 4000)
		holds("2001:db8::7",
			"permit out 17 from 2001:db8::1 5000 to 2001:db8::7 4000", "permit in 17 from 2001:db8::7 4000 to 2001:db8::1 5000",
			"permit out 17 from 2001:db8::1 5002 to 2001:db8::7 4002", "permit in 17 from 2001:db8::7 4002 to 2001:db8::1 5002")
		require.Equal(t, []string{"create", "update", "delete", "create"}, r.Requests())
	})
}

func TestRefusalsAreOvercome(t *testing.T) {
	both(t, func(t *testing.T, r *rig) {
		a, refusal := r.start(patience), testpcf.Fault{Refuse: r.refusal}
		for _, callType := range []mcptt.CallType{mcptt.Normal, mcptt.Emergency} {
			r.Inject(refusal, refusal)
			require.ErrorIs(t, a.Set(t.Context(), call(callType)), bearer.ErrRefused)
			r.comesToHold(callType)
			require.ErrorIs(t, <-r.failures, bearer.ErrRefused)
		}
		r.Inject(refusal)
		require.ErrorIs(t, a.Release(t.Context(), "fire/alice"), bearer.ErrRefused)
		r.comesToHold()
	})
}

func TestRetryIntervalHoldsBackOnlyWhatWasRefused(t *testing.T) {
	both(t, func(t *testing.T, r *rig) {
		a := r.start(patience)
		r.Inject(testpcf.Fault{Refuse: r.refusal, RetryAfter: 600})
		for range 3 {
			require.ErrorIs(t, a.Set(t.Context(), call(mcptt.Normal)), bearer.ErrRefused)
		}
		require.Equal(t, []string{"create"}, r.Requests())
		require.NoError(t, a.Set(t.Context(), call(mcptt.Emergency)))
		r.comesToHold(mcptt.Emergency)
	})
}

func TestSilenceDelaysNeitherTheCallerNorOtherBearers(t *testing.T) {
	both(t, func(t *testing.T, r *rig) {
		a, hold := r.start(time.Hour), make(chan struct{})
		r.Inject(testpcf.Fault{Hold: hold})
		r.abandon(func(ctx context.Context) error { return a.Set(ctx, call(mcptt.Normal)) })
		other := call(mcptt.Emergency)
		other.ID = "fire/bob"
		require.NoError(t, a.Set(t.Context(), other))

		close(hold) // the answer comes after its caller has left
		require.NoError(t, a.Release(t.Context(), "fire/alice"))
		require.Equal(t, []mcptt.CallType{mcptt.Emergency}, testpcf.CallTypes(r.Reservations()))
	})
}

func TestLostCreateLeavesNothingBehind(t *testing.T) {
	both(t, func(t *testing.T, r *rig) {
		a := r.start(brief)
		require.Eventually(t, func() bool { return a.Release(t.Context(), "warm-up") == nil }, patience, poll)
		r.Inject(testpcf.Fault{LoseAnswer: true})
		require.ErrorIs(t, a.Set(t.Context(), call(mcptt.Emergency)), bearer.ErrUnanswered)
		_ = a.Release(t.Context(), "fire/alice") // on a busy machine it times out, and goes on by itself
		r.comesToHold()
	})
}

func TestReleaseAfterARestart(t *testing.T) {
	both(t, func(t *testing.T, r *rig) {
		a, hold := r.start(time.Hour), make(chan struct{})
		require.NoError(t, a.Set(t.Context(), call(mcptt.Emergency)))
		unanswered := call(mcptt.Normal)
		unanswered.ID = "fire/bob"
		r.Inject(testpcf.Fault{Hold: hold})
		r.abandon(func(ctx context.Context) error { return a.Set(ctx, unanswered) })
		require.NoError(t, a.Close())
		require.ErrorIs(t, a.Set(t.Context(), unanswered), bearer.ErrClosed)
		close(hold)
		require.Eventually(t, func() bool { return len(r.Reservations()) == 2 }, patience, poll)

		a = r.start(patience)
		require.NoError(t, a.Release(t.Context(), "fire/alice"))
		require.NoError(t, a.Release(t.Context(), "fire/bob"))
		require.Empty(t, r.Reservations())
	})
}

func TestSetAfterARestart(t *testing.T) {
	both(t, func(t *testing.T, r *rig) {
		a := r.start(patience)
		require.NoError(t, a.Set(t.Context(), call(mcptt.Normal)))
		require.NoError(t, a.Close())
		require.NoError(t, r.start(patience).Set(t.Context(), call(mcptt.Emergency)))
		require.Equal(t, []mcptt.CallType{mcptt.Emergency}, testpcf.CallTypes(r.Reservations()))
	})
}

func TestNetworkRestart(t *testing.T) {
	both(t, func(t *testing.T, r *rig) {
		a := r.start(patience)
		require.NoError(t, a.Set(t.Context(), call(mcptt.Normal)))
		r.Restart()
		_ = a.Set(t.Context(), call(mcptt.Emergency)) // Rx may not have reconnected yet
		r.comesToHold(mcptt.Emergency)
	})
}

func TestWhatTheNetworkTakesIsAskedForAgain(t *testing.T) {
	both(t, func(t *testing.T, r *rig) {
		require.NoError(t, r.start(patience).Set(t.Context(), call(mcptt.Emergency)))
		require.NoError(t, r.FailAllocation())
		r.comesToSee("create", "update")
		require.ErrorIs(t, <-r.failures, bearer.ErrLost)

		require.NoError(t, r.Terminate())
		r.comesToSee("create", "update", "delete", "create")
		require.ErrorIs(t, <-r.failures, bearer.ErrLost)
		r.comesToHold(mcptt.Emergency)
	})
}

func TestOvertakenRequestDoesNotWin(t *testing.T) {
	both(t, func(t *testing.T, r *rig) {
		a, hold := r.start(2*brief), make(chan struct{})
		_ = a.Set(t.Context(), call(mcptt.ImminentPeril)) // on a busy machine it times out, and goes on by itself
		r.comesToHold(mcptt.ImminentPeril)
		r.Inject(testpcf.Fault{Hold: hold})
		require.ErrorIs(t, a.Set(t.Context(), call(mcptt.Normal)), bearer.ErrUnanswered)
		_ = a.Set(t.Context(), call(mcptt.Emergency))
		before := len(r.Requests())
		close(hold)
		require.Eventually(t, func() bool {
			return len(r.Requests()) > before && slices.Equal(testpcf.CallTypes(r.Reservations()), []mcptt.CallType{mcptt.Emergency})
		}, patience, poll)
	})
}

func TestPriorities(t *testing.T) {
	both(t, func(t *testing.T, r *rig) {
		a, b := r.start(patience), call(mcptt.Emergency)
		for given, want := range map[mcptt.ResourcePriority]mcptt.ResourcePriority{"mcpttq.0": "mcpttq.0", "": "mcpttp.15"} {
			b.Priority = given
			require.NoError(t, a.Set(t.Context(), b))
			require.Equal(t, want, r.Reservations()[0].Priority)
		}
		for _, b.Priority = range []mcptt.ResourcePriority{"mcpttp.16", "mcpttp", ".1", "dsn.flash"} {
			require.ErrorIs(t, a.Set(t.Context(), b), bearer.ErrInvalid)
		}
		require.Len(t, r.Requests(), 2)
	})
}
