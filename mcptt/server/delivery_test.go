package server_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// member returns a wire that is registered and affiliated to fire.
func (b *bench) member(user mcptt.UserID) *wire {
	w := b.wire(mcptt.Address(user), user)
	w.register("")
	w.ask(&mcptt.Affiliate{Groups: []mcptt.GroupID{fire}})
	synctest.Wait()
	return w
}

func crowdOf(size int) (users []mcptt.UserID, configure func(*bench)) {
	for n := range size {
		users = append(users, mcptt.UserID(fmt.Sprintf("sip:u%d@mcx.example", n)))
	}
	return users, func(b *bench) {
		documents := []group.Document{crew(users...)}
		for _, user := range users {
			documents = append(documents, profile(user))
		}
		require.NoError(b.t, b.site.Put(documents...))
	}
}

func TestAnySignOfLifeEndsThePause(t *testing.T) {
	users, configure := crowdOf(11)
	signs := map[string]mcptt.Body{
		"registration":    &mcptt.Register{Expires: time.Hour},
		"location report": &mcptt.LocationReport{},
		"settings":        &mcptt.Settings{},
		"refused request": &mcptt.Notice{},
	}
	for name, sign := range signs {
		// The device is back while a retry is under way, or during a pause.
		for _, absence := range []time.Duration{35 * time.Second, 100 * time.Second} {
			onBench(t, configure, func(t *testing.T, b *bench) {
				away := b.member(users[10])
				b.network.Isolate(mcptt.Address(users[10]))
				for _, user := range users[:10] {
					b.member(user).alert()
				}
				pass(absence)
				b.network.Heal()
				away.ask(sign)
				for _, user := range users[:10] {
					require.Equal(t, 1, away.alertsOf(user), "%s after %v", name, absence)
				}
			})
		}
	}
}

func TestSignOfLifeEndsThePauseOfAPrivateAlert(t *testing.T) {
	onBench(t, nil, func(t *testing.T, b *bench) {
		caller, away := b.member(alice), b.member(bob)
		b.network.Isolate(mcptt.Address(bob))
		caller.answers["private"] = make(chan *mcptt.Response, 1)
		caller.transport.Send(mcptt.Message{User: alice, Partner: bob, Transaction: "private", Body: alertNotice()})
		pass(100 * time.Second)
		b.network.Heal()
		away.ask(&mcptt.LocationReport{})
		require.Equal(t, 1, away.alertsOf(alice))
	})
}

// meter counts the bytes that are written to a store.
type meter struct {
	mcptt.Store
	written atomic.Int64
}

func (m *meter) Save(ctx context.Context, records []mcptt.Record) error {
	for _, record := range records {
		m.written.Add(int64(len(record.Key) + len(record.Value)))
	}
	return m.Store.Save(ctx, records)
}

func TestFaultyDeviceCostsABoundedAmount(t *testing.T) {
	const rate, seconds = 500, 10
	for _, last := range []mcptt.Flag{mcptt.True, mcptt.False} {
		disk := &meter{}
		onBench(t, func(b *bench) { disk.Store, b.config.Store = b.store, disk }, func(t *testing.T, b *bench) {
			faulty, witness := b.member(alice), b.member(bob)
			var sent atomic.Int64
			b.network.Drop(func(from, _ mcptt.Address, m mcptt.Message) bool {
				_, answers := m.Body.(*mcptt.Response)
				if from == "server" && !answers {
					sent.Add(1)
				}
				return from == mcptt.Address(alice) && answers
			})
			for n := range rate * seconds {
				faulty.send(&mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.FlagOf(n%2 == 0)}})
				time.Sleep(time.Second / rate)
			}
			final := faulty.send(&mcptt.Notice{Indication: mcptt.Indication{Alert: last}})
			pass(300 * time.Millisecond)

			require.Equal(t, mcptt.StatusOK, (<-final).Status)
			require.Equal(t, last == mcptt.True, len(b.alerting()) == 1)
			require.Equal(t, last, witness.lastRequest().Body.(*mcptt.Notice).Alert)
			require.Less(t, sent.Load(), int64(300), "5,000 requests would each bring a receipt and a notice")
			require.Less(t, disk.written.Load(), int64(200<<10))
			require.Equal(t, mcptt.StatusOK, witness.alert().Status)
		})
	}
}

func (w *wire) lastRequest() mcptt.Message {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.requests[len(w.requests)-1]
}

func TestUnansweredReceiptsAreBounded(t *testing.T) {
	onBench(t, nil, func(t *testing.T, b *bench) {
		faulty, receipts := b.member(alice), 0
		b.network.Drop(func(_, _ mcptt.Address, m mcptt.Message) bool {
			_, receipt := m.Body.(*mcptt.Receipt)
			if receipt {
				receipts++
			}
			return receipt
		})
		for range 300 { // The cancels of another's alert are hardly paced.
			faulty.ask(&mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.False, OriginatedBy: bob}})
		}
		b.network.Heal()
		require.Equal(t, 128, receipts)
	})
}

func TestPaceHoldsBackNoDeviceThatBehaves(t *testing.T) {
	users, configure := crowdOf(61)
	onBench(t, configure, func(t *testing.T, b *bench) {
		dispatcher, began := b.member(users[60]), time.Now()
		for range 100 {
			require.Equal(t, mcptt.StatusOK, dispatcher.alert().Status)
			dispatcher.ask(&mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.False}})
			synctest.Wait()
		}
		var answers []<-chan *mcptt.Response
		for _, user := range users[:60] {
			b.member(user).alert()
		}
		for _, user := range users[:60] {
			answers = append(answers, dispatcher.send(&mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.False, OriginatedBy: user}}))
		}
		for _, answer := range answers {
			require.Equal(t, mcptt.StatusOK, (<-answer).Status)
		}
		require.Empty(t, b.alerting())
		require.Zero(t, time.Since(began))
	})
}
