package siptransport

import "time"

// recent is a bounded map that forgets the oldest first. It holds at least the last
// generation of entries. The zero value is empty.
type recent[K comparable, V any] struct {
	newer, older map[K]V
	// aged is when age last began a generation.
	aged time.Duration
}

// age begins a generation once in each life, for entries that are of no use after that long.
func (r *recent[K, V]) age(now, life time.Duration) {
	if now-r.aged >= life {
		r.older, r.newer, r.aged = r.newer, map[K]V{}, now
	}
}

func (r *recent[K, V]) put(key K, value V, generation int) {
	if r.newer == nil || len(r.newer) >= generation {
		r.older, r.newer = r.newer, map[K]V{}
	}
	r.newer[key] = value
}

func (r *recent[K, V]) get(key K) (V, bool) {
	value, found := r.newer[key]
	if !found {
		value, found = r.older[key]
	}
	return value, found
}

func (r *recent[K, V]) delete(key K) {
	delete(r.newer, key)
	delete(r.older, key)
}
