package gateway

import (
	"context"
	"iter"
	"slices"
	"sync"
)

// queue lies between those who never wait and one goroutine that may. Its users bound it.
type queue[T any] struct {
	mu    sync.Mutex
	items []T
	wake  chan struct{}
}

func newQueue[T any]() *queue[T] { return &queue[T]{wake: make(chan struct{}, 1)} }

func (q *queue[T]) put(item T) {
	q.mu.Lock()
	q.items = append(q.items, item)
	q.mu.Unlock()
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *queue[T]) len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.items)
}

func (q *queue[T]) remove(match func(T) bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.items = slices.DeleteFunc(q.items, match)
}

func (q *queue[T]) take() (item T, found bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if found = len(q.items) > 0; found {
		item, q.items[0] = q.items[0], item
		q.items = q.items[1:]
	}
	return item, found
}

// all yields the items as they come, until ctx ends.
func (q *queue[T]) all(ctx context.Context) iter.Seq[T] {
	return func(yield func(T) bool) {
		for ctx.Err() == nil {
			if item, found := q.take(); !found {
				select {
				case <-q.wake:
				case <-ctx.Done():
				}
			} else if !yield(item) {
				return
			}
		}
	}
}
