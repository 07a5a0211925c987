package mcptttest

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

func TestNetworkKeepsTheTransportContract(t *testing.T) {
	for _, c := range transportChecks {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				network := NewNetwork()
				c.run(t, newLink(t, network.Server("server"), network.Client("alice", "server")))
			})
		})
	}
}

func durableFixture(plant func(mcptt.DurableTransport) mcptt.DurableTransport) DurableFixture {
	network := NewNetwork()
	return DurableFixture{
		Server: func() mcptt.DurableTransport { return plant(network.Server("server").(mcptt.DurableTransport)) },
		Client: func() mcptt.Transport { return network.Client("alice", "server") },
	}
}

// restoresNothing claims to restore a leg.
type restoresNothing struct{ mcptt.DurableTransport }

func (restoresNothing) RestoreLeg([]byte) error { return nil }

func TestNetworkKeepsTheDurableContract(t *testing.T) {
	for _, c := range durableChecks {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c.run(t, durableFixture(func(d mcptt.DurableTransport) mcptt.DurableTransport { return d }))
				assert.NotEmpty(t, failures(t, func(t testing.TB) {
					c.run(t, durableFixture(func(d mcptt.DurableTransport) mcptt.DurableTransport { return restoresNothing{d} }))
				}))
			})
		})
	}
}

func TestSavedLegEndsOnlyIfItIsNotRestored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startDurable(t, durableFixture(func(d mcptt.DurableTransport) mcptt.DurableTransport { return d }))
		_, kept := r.call(t, true)
		lost, dropped := r.call(t, true)
		r.save(t, dropped)
		r.restart(t, r.save(t, kept))
		time.Sleep(time.Hour)
		bye := r.client.receive(t)
		require.IsType(t, new(mcptt.Bye), bye.Body)
		require.Equal(t, lost.envelope.Session, bye.Session)
		require.Empty(t, r.client.arrivals)
	})
}

func bearerFixture(recorder *Bearers, plugin mcptt.BearerPriority) BearerFixture {
	return BearerFixture{BearerPriority: plugin, Reserved: func() (types []mcptt.CallType) {
		for _, bearer := range recorder.Active() {
			types = append(types, bearer.Type)
		}
		return types
	}}
}

func TestBearersKeepsTheContract(t *testing.T) {
	TestBearerPriority(t, func(*testing.T) BearerFixture {
		recorder := new(Bearers)
		return bearerFixture(recorder, recorder)
	})
}

// verdict takes a check's failures in place of the test.
type verdict struct {
	testing.TB
	mu       sync.Mutex
	failures string
}

func (v *verdict) Errorf(format string, args ...any) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.failures += fmt.Sprintf(format, args...)
}

func (v *verdict) Fatalf(format string, args ...any) {
	v.Errorf(format, args...)
	runtime.Goexit()
}

func failures(t *testing.T, run func(testing.TB)) string {
	v := &verdict{TB: t}
	var checker sync.WaitGroup
	checker.Go(func() { run(v) })
	checker.Wait()
	return v.failures
}

func named[S any](t *testing.T, checks []check[S], name string) func(testing.TB, S) {
	at := slices.IndexFunc(checks, func(c check[S]) bool { return c.name == name })
	require.GreaterOrEqual(t, at, 0, name)
	return checks[at].run
}

// tampered is a transport whose deliveries pass through a planted fault.
type tampered struct {
	mcptt.Transport
	fault func(m mcptt.Message, deliver func(mcptt.Message))
}

func (f tampered) Start(deliver func(mcptt.Message)) error {
	return f.Transport.Start(func(m mcptt.Message) { f.fault(m, deliver) })
}

func changing[B mcptt.Body](change func(*mcptt.Message, B)) func(mcptt.Transport) mcptt.Transport {
	return func(inner mcptt.Transport) mcptt.Transport {
		return tampered{inner, func(m mcptt.Message, deliver func(mcptt.Message)) {
			if body, ok := m.Body.(B); ok {
				change(&m, body)
			}
			if m.Body != nil {
				deliver(m)
			}
		}}
	}
}

type neverClosed struct{ mcptt.Transport }

func (neverClosed) Close() error { return nil }

func TestTheTransportSuiteCatchesPlantedFaults(t *testing.T) {
	for _, planted := range []struct {
		check, complaint string
		plant            func(mcptt.Transport) mcptt.Transport
	}{
		{"RegistrationKeepsItsSession", "Session of a refresh",
			changing(func(m *mcptt.Message, _ *mcptt.Register) { m.Session = mcptt.SessionID(m.Transaction) })},
		{"AlertsCrossBothWays", "envelope of the response",
			changing(func(m *mcptt.Message, _ *mcptt.Response) { m.Group = "" })},
		{"RefusalKeepsItsWarning", "Warnings",
			changing(func(_ *mcptt.Message, r *mcptt.Response) { r.Warnings = nil })},
		{"ClientCannotClaimToBeAServer", "From and To",
			changing(func(m *mcptt.Message, _ *mcptt.Notice) { m.From = mcptt.Controlling })},
		{"CallFromTheClient", "session of a *mcptt.Bye",
			changing(func(m *mcptt.Message, _ *mcptt.Bye) { m.Group = "" })},
		{"CallFromTheServer", "received nothing",
			changing(func(m *mcptt.Message, _ *mcptt.Confirm) { m.Body = nil })},
		{"AbandonEndsAnInvite", "type of the request",
			changing(func(m *mcptt.Message, _ *mcptt.Abandon) { m.Body = new(mcptt.Bye) })},
		{"Subscription", "session of a *mcptt.AffiliationStatus",
			changing(func(m *mcptt.Message, _ *mcptt.AffiliationStatus) { m.Session = "other" })},
		{"SilentPeerGivesATimeout", "received nothing", changing(func(m *mcptt.Message, r *mcptt.Response) {
			if r.Status == mcptt.StatusTimeout {
				m.Body = nil
			}
		})},
		{"ClosedTransportIsQuiet", "after Close", func(inner mcptt.Transport) mcptt.Transport { return neverClosed{inner} }},
		{"OrderIsKept", "alert-ind of message 0", func(inner mcptt.Transport) mcptt.Transport {
			return tampered{inner, func(m mcptt.Message, deliver func(mcptt.Message)) {
				if notice, ok := m.Body.(*mcptt.Notice); ok && notice.Alert == mcptt.True {
					time.AfterFunc(time.Millisecond, func() { deliver(m) })
				} else {
					deliver(m)
				}
			}}
		}},
	} {
		synctest.Test(t, func(t *testing.T) {
			network, run := NewNetwork(), named(t, transportChecks, planted.check)
			assert.Contains(t, failures(t, func(t testing.TB) {
				run(t, newLink(t, planted.plant(network.Server("server")), planted.plant(network.Client("alice", "server"))))
			}), planted.complaint, planted.check)
		})
	}
}

// flawedStore passes what is saved or loaded through a planted fault.
type flawedStore struct {
	memory.Store
	saving, loading func([]mcptt.Record) []mcptt.Record
}

func (s *flawedStore) Save(ctx context.Context, records []mcptt.Record) error {
	if s.saving != nil {
		records = s.saving(slices.Clone(records))
	}
	return s.Store.Save(ctx, records)
}

func (s *flawedStore) Load(ctx context.Context, prefix mcptt.Key) ([]mcptt.Record, error) {
	records, err := s.Store.Load(ctx, prefix)
	if s.loading != nil {
		records = s.loading(records)
	}
	return records, err
}

func TestTheStoreSuiteCatchesPlantedFaults(t *testing.T) {
	reverse := func(records []mcptt.Record) []mcptt.Record { slices.Reverse(records); return records }
	first := func(records []mcptt.Record) []mcptt.Record { return records[:1] }
	var shared []mcptt.Record
	var saves atomic.Int32
	for name, store := range map[string]*flawedStore{
		"LoadsByPrefixInOrder":  {loading: reverse},
		"AppliesRecordsInOrder": {saving: reverse},
		"TakesABigSave":         {saving: first},
		"SavesAllOrNone":        {saving: first},
		"KeepsAnyKeyAndValue": {saving: func(records []mcptt.Record) []mcptt.Record {
			return slices.DeleteFunc(records, func(r mcptt.Record) bool { return len(r.Value) == 0 })
		}},
		"SharesNoMemory": {
			saving:  func(records []mcptt.Record) []mcptt.Record { shared = records; return records },
			loading: func([]mcptt.Record) []mcptt.Record { return shared },
		},
		"SavesConcurrently": {saving: func(records []mcptt.Record) []mcptt.Record {
			if saves.Add(1) > 40 {
				return nil
			}
			return records
		}},
	} {
		run := named(t, storeChecks, name)
		assert.NotEmpty(t, failures(t, func(t testing.TB) { run(t, store) }), name)
	}
	assert.NotEmpty(t, failures(t, func(t testing.TB) {
		checkDurability(t, func() mcptt.Store { return memory.New() })
	}))
}

// additive never changes a reservation: it makes another.
type additive struct {
	*Bearers
	serial atomic.Int32
}

func (a *additive) Set(ctx context.Context, bearer mcptt.Bearer) error {
	bearer.ID = mcptt.BearerID(fmt.Sprint(a.serial.Add(1)))
	return a.Bearers.Set(ctx, bearer)
}

type strict struct{ *Bearers }

func (strict) Release(context.Context, mcptt.BearerID) error { return errors.New("unknown bearer") }

func TestTheBearerSuiteCatchesPlantedFaults(t *testing.T) {
	for _, c := range bearerChecks {
		recorder := new(Bearers)
		assert.Contains(t, failures(t, func(t testing.TB) {
			c.run(t, bearerFixture(recorder, &additive{Bearers: recorder}))
		}), "reservations", c.name)
	}
	recorder, run := new(Bearers), named(t, bearerChecks, "ReleaseOfAnUnknownBearerSucceeds")
	assert.Contains(t, failures(t, func(t testing.TB) { run(t, bearerFixture(recorder, strict{recorder})) }), "unknown bearer")
}
