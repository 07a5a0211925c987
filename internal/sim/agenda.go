package sim

import "time"

// appointment is something to do at a time. One that has a host is void after that host's restart.
type appointment struct {
	// at counts from the start of the world, and order breaks ties.
	at    time.Duration
	order uint64
	host  *Host
	life  int
	do    func()
}

func (a *appointment) before(b *appointment) bool {
	return a.at < b.at || a.at == b.at && a.order < b.order
}

// agenda is a binary heap. It is written out since container/heap took a seventh of a seed's time.
type agenda []appointment

func (a *agenda) push(next appointment) {
	*a = append(*a, next)
	heap, i := *a, len(*a)-1
	for ; i > 0 && next.before(&heap[(i-1)/2]); i = (i - 1) / 2 {
		heap[i] = heap[(i-1)/2]
	}
	heap[i] = next
}

func (a *agenda) pop() appointment {
	heap, size := *a, len(*a)-1
	first, last, i := heap[0], heap[size], 0
	for child := 1; child < size; i, child = child, 2*child+1 {
		if child+1 < size && heap[child+1].before(&heap[child]) {
			child++
		}
		if !heap[child].before(&last) {
			break
		}
		heap[i] = heap[child]
	}
	heap[i], *a = last, heap[:size]
	return first
}
