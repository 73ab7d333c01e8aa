package store

import (
	"sync/atomic"

	"github.com/lrumap/lrumap/internal/nanos"
)

// A scanNode is an entry of the policy that resists scans. Readers reach it
// without the owner's lock, so its key and value never change: a new value gets a
// new node.
type scanNode[K comparable, V any] struct {
	next   atomic.Pointer[scanNode[K, V]] // in its chain
	header header
	pair   Pair[K, V]
}

// A header is the part of a node that needs neither K nor V.
type header struct {
	hash    uint64
	mark    atomic.Uint32
	slot    slot         // not for readers
	refresh atomic.Int64 // XOR Never, so that a new node is not due
	lastUse atomic.Int64 // see sliding.go
}

// headers finds the header of the node in a slot.
type headers interface{ header(s slot) *header }

// A View is a hash table that can be read while its Store changes. A chain has
// its oldest node first, where it is quickest to evict.
//
// Writers add and remove nodes in place. To split or merge buckets, they withdraw
// the View, and then publish a new one.
type View[K comparable, V any] struct {
	buckets column[atomic.Pointer[scanNode[K, V]]]
	count   bucketCount
}

// View returns the table for reads that overlap other calls. It returns nil if the
// policy has none, and while the table is being resized. It may overlap any call.
func (s *Store[K, V]) View() *View[K, V] { return s.view.Load() }

// Read looks for key in v. With use, it counts a hit. Unless restartAt is NoTime, the hit
// restarts the entry's age. Read may overlap any call.
//
// If it is sure, its answer was true at some time during the call. It is not sure
// of a miss if buckets have changed since View returned v, nor of an entry that is
// to be refreshed before refreshBy, or whose age only Restart can restart.
func (s *Store[K, V]) Read(v *View[K, V], key K, hash uint64, use bool, refreshBy, restartAt int64) (p *Pair[K, V], sure bool) {
	n := v.find(key, hash)
	if n == nil {
		return nil, v == s.view.Load()
	}
	if n.header.refresh.Load()^nanos.Never < refreshBy {
		return nil, false
	}
	// The entry may have been stored since the caller looked at Due.
	if restartAt != NoTime && (restartAt > s.Due() || !n.header.slide(restartAt, s.mayGoBack)) {
		return nil, false
	}
	if use {
		n.header.hit()
	}
	return &n.pair, true
}

func (v *View[K, V]) find(key K, hash uint64) *scanNode[K, V] {
	for n := v.buckets.at(v.count.bucketOf(uint32(hash))).Load(); n != nil; n = n.next.Load() {
		if n.header.hash == hash && n.pair.Key == key {
			return n
		}
	}
	return nil
}

// A table is the writer's side of a View.
type table[K comparable, V any] struct {
	view      View[K, V]
	published *atomic.Pointer[View[K, V]]
}

// tableBuckets returns the buckets that n entries need.
func tableBuckets(n int) uint32 { return uint32(n) + uint32(n)/2 }

func (t *table[K, V]) add(n *scanNode[K, V]) { t.linkTo(nil, n.header.hash).Store(n) }

func (t *table[K, V]) remove(n *scanNode[K, V]) { t.linkTo(n, n.header.hash).Store(n.next.Load()) }

// replace puts n in the place of old, in one step, so that no reader misses the key.
func (t *table[K, V]) replace(old, n *scanNode[K, V]) {
	if next := old.next.Load(); next != nil {
		n.next.Store(next)
	}
	t.linkTo(old, old.header.hash).Store(n)
}

// linkTo returns what points to n in the chain for hash. For nil, that is the
// chain's end.
func (t *table[K, V]) linkTo(n *scanNode[K, V], hash uint64) *atomic.Pointer[scanNode[K, V]] {
	link := t.view.buckets.at(t.view.count.bucketOf(uint32(hash)))
	for next := link.Load(); next != n; next = link.Load() {
		link = &next.next
	}
	return link
}

func (t *table[K, V]) resize(target uint32) {
	t.published.Store(nil)
	for t.view.count.n < target {
		t.view.count = newBucketCount(t.view.count.n + 1)
		bucket, parent := t.view.count.last()
		t.view.buckets.ensure(bucket)
		t.rehash(parent)
	}
	for t.view.count.n > target {
		bucket, _ := t.view.count.last()
		t.view.count = newBucketCount(t.view.count.n - 1)
		t.rehash(bucket)
	}
	t.view.buckets.trim(slot(target - 1))
	t.publish()
}

// rehash takes from a bucket the nodes that no longer belong there, and adds each
// where it does.
func (t *table[K, V]) rehash(bucket slot) {
	link := t.view.buckets.at(bucket)
	for n := link.Load(); n != nil; n = link.Load() {
		if t.view.count.bucketOf(uint32(n.header.hash)) == bucket {
			link = &n.next
			continue
		}
		link.Store(n.next.Swap(nil))
		t.add(n)
	}
}

// reset withdraws the View, and makes an empty table for n entries.
func (t *table[K, V]) reset(n int) {
	t.published.Store(nil)
	t.view = View[K, V]{count: newBucketCount(max(tableBuckets(n), minBuckets))}
	for bucket := range slot(t.view.count.n) {
		t.view.buckets.ensure(bucket)
	}
}

func (t *table[K, V]) publish() {
	view := t.view
	t.published.Store(&view)
}
