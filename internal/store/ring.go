package store

import "math"

// An entry is in two rings at once, and has a lane of links for each.
const (
	byUse = iota // the order of eviction
	byAge        // the order of stamps
	lanes
)

type link[K comparable, V any] struct{ prev, next *Entry[K, V] }

// newRoot returns a sentinel, which comes between the last entry of a ring and
// the first. Its stamp is before all others.
func newRoot[K comparable, V any]() *Entry[K, V] {
	root := &Entry[K, V]{Stamp: math.MinInt64}
	root.links = [lanes]link[K, V]{{root, root}, {root, root}}
	return root
}

func (e *Entry[K, V]) linkBefore(lane int, next *Entry[K, V]) {
	prev := next.links[lane].prev
	before, this, after := &prev.links[lane], &e.links[lane], &next.links[lane]
	before.next, this.prev, this.next, after.prev = e, prev, next, e
}

func (e *Entry[K, V]) unlink(lane int) {
	prev, next := e.links[lane].prev, e.links[lane].next
	before, after := &prev.links[lane], &next.links[lane]
	before.next, after.prev = next, prev
}

// unless returns e, or nil if it is root.
func (e *Entry[K, V]) unless(root *Entry[K, V]) *Entry[K, V] {
	if e == root {
		return nil
	}
	return e
}
