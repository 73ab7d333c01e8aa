package store

import (
	"container/heap"
	"slices"

	"github.com/lrumap/lrumap/internal/nanos"
)

// deadlines is a heap of the entries that have their own max age. The earliest
// deadline is on top, and of equal ones the first to arrive.
type deadlines[K comparable, V any] struct {
	entries  []*Entry[K, V]
	arrivals uint32
}

func (h *deadlines[K, V]) add(e *Entry[K, V]) {
	h.arrivals++
	e.extra.arrival = h.arrivals
	heap.Push(h, e)
}

func (h *deadlines[K, V]) remove(e *Entry[K, V]) {
	heap.Remove(h, int(e.extra.index))
	if len(h.entries) < cap(h.entries)/sparse {
		h.shrink()
	}
}

func (h *deadlines[K, V]) shrink() { h.entries = append([]*Entry[K, V](nil), h.entries...) }

// The methods below are for container/heap.

func (h *deadlines[K, V]) Len() int { return len(h.entries) }

func (h *deadlines[K, V]) Less(i, j int) bool {
	a, b := h.entries[i], h.entries[j]
	if da, db := nanos.After(a.Stamp, a.extra.maxAge), nanos.After(b.Stamp, b.extra.maxAge); da != db {
		return da < db
	}
	return int32(a.extra.arrival-b.extra.arrival) < 0 // the count may wrap
}

func (h *deadlines[K, V]) Swap(i, j int) {
	a, b := h.entries[i], h.entries[j]
	h.entries[i], h.entries[j] = b, a
	a.extra.index, b.extra.index = int32(j), int32(i)
}

func (h *deadlines[K, V]) Push(x any) {
	e := x.(*Entry[K, V])
	e.extra.index = int32(len(h.entries))
	h.entries = append(h.entries, e)
}

func (h *deadlines[K, V]) Pop() any {
	n := len(h.entries)
	e := h.entries[n-1]
	h.entries = slices.Delete(h.entries, n-1, n)
	return e
}
