package client

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/internal/persist"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	// startWait is how long New waits for the stored state.
	startWait    = time.Second
	loadWait     = 10 * time.Second
	lastLoadWait = 30 * time.Second
)

// keeper stands between a client and its store. It writes nothing until it has read
// what is there, so an unread or unreadable emergency is never overwritten. A nil
// keeper keeps nothing.
type keeper struct {
	client *Client
	key    mcptt.Key

	mu    sync.Mutex
	queue *persist.Queue
	// unsaved is the latest record, while there is no queue.
	unsaved *mcptt.Record
}

// start returns the stored state if the first try yields it in time. A state that
// comes later is posted to the machine.
func (k *keeper) start() role.ClientState {
	early, late := make(chan role.ClientState), make(chan struct{})
	failed := make(chan struct{}, 1)
	defer close(late)
	k.client.running.Go(func() {
		state, ok := k.loadUntilRead(failed)
		if !ok {
			return
		}
		select {
		case early <- state:
			k.open()
		case <-late:
			k.client.post(lateState{role.ClientRestore{State: state}})
		}
	})
	timer := time.NewTimer(startWait)
	defer timer.Stop()
	select {
	case state := <-early:
		return state
	case <-failed:
	case <-timer.C:
	}
	return role.ClientState{}
}

// lateState makes the loop merge the stored state before anything is written.
type lateState struct{ role.ClientRestore }

func (k *keeper) loadUntilRead(failed chan<- struct{}) (role.ClientState, bool) {
	for pause := time.Second; ; pause = min(2*pause, lastLoadWait) {
		state, err := k.load()
		if err == nil {
			return state, true
		}
		signal(failed)
		if k.client.ctx.Err() != nil {
			return state, false
		}
		k.client.fault("store", err)
		if errors.Is(err, ErrBadRecord) {
			return state, false
		}
		select {
		case <-k.client.ctx.Done():
			return state, false
		case <-time.After(pause):
		}
	}
}

func (k *keeper) load() (role.ClientState, error) {
	ctx, cancel := context.WithTimeout(k.client.ctx, loadWait)
	defer cancel()
	records, err := k.client.config.Store.Load(ctx, k.key)
	for _, record := range records {
		if err == nil && record.Key == k.key {
			return role.ReadClientState(record)
		}
	}
	return role.ClientState{}, err
}

func (k *keeper) open() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.queue = persist.New(k.client.config.Store, func(err error) {
		if err != nil {
			k.client.fault("store", err)
		}
	})
	if k.unsaved != nil {
		k.queue.Put(*k.unsaved)
	}
}

func (k *keeper) put(record mcptt.Record) {
	if k == nil {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.queue == nil {
		k.unsaved = &record
		return
	}
	k.queue.Put(record)
}

// close is called once the client's goroutines have ended.
func (k *keeper) close() error {
	switch {
	case k == nil:
		return nil
	case k.queue == nil && k.unsaved != nil:
		return errors.New("client: the state was not saved, because the store could not be read")
	case k.queue == nil:
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), closeWait)
	defer cancel()
	return k.queue.Close(ctx)
}
