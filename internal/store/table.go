package store

import "sync/atomic"

const (
	minBuckets = 8

	// A table shrinks when it has this many buckets for each entry. Waiting so
	// long leaves few entries to move, so a mass expiry does not stall a call.
	sparse = 128
)

// A table is a chained hash table whose chains run through the entries.
type table[K comparable, V any] struct {
	buckets atomic.Pointer[buckets[K, V]] // nil while it is being resized
}

// The number of buckets is a power of two.
type buckets[K comparable, V any] []atomic.Pointer[Entry[K, V]]

func newBuckets[K comparable, V any](entries int) buckets[K, V] {
	n := minBuckets
	for n < entries {
		n *= 2
	}
	return make(buckets[K, V], n)
}

func (b buckets[K, V]) head(hash uint32) *atomic.Pointer[Entry[K, V]] {
	return &b[hash&uint32(len(b)-1)]
}

// linkTo returns the pointer that holds e in the chain for hash. For nil, that
// is the chain's end.
func (b buckets[K, V]) linkTo(e *Entry[K, V], hash uint32) *atomic.Pointer[Entry[K, V]] {
	link := b.head(hash)
	for next := link.Load(); next != e; next = link.Load() {
		link = &next.chain
	}
	return link
}

// add puts e last in its chain, so that the oldest entry is the quickest to evict.
func (b buckets[K, V]) add(e *Entry[K, V]) { b.linkTo(nil, e.hash).Store(e) }

func (b *buckets[K, V]) find(key K, hash uint32) *Entry[K, V] {
	if b == nil {
		return nil
	}
	for e := b.head(hash).Load(); e != nil; e = e.chain.Load() {
		if e.hash == hash && e.Key == key {
			return e
		}
	}
	return nil
}

// add adds e, which makes n entries.
func (t *table[K, V]) add(e *Entry[K, V], n int) {
	if n > len(*t.buckets.Load()) {
		t.resize(n)
	}
	t.buckets.Load().linkTo(nil, e.hash).Store(e)
}

// move takes e out of its chain, and adds it with another hash. It must not
// overlap a find.
func (t *table[K, V]) move(e *Entry[K, V], hash uint32) {
	b, next := *t.buckets.Load(), e.chain.Load()
	b.linkTo(e, e.hash).Store(next)
	if next != nil {
		e.chain.Store(nil)
	}
	b.linkTo(nil, hash).Store(e)
}

// replace puts e, which has the same key, in the place of old.
func (t *table[K, V]) replace(old, e *Entry[K, V]) {
	if next := old.chain.Load(); next != nil {
		e.chain.Store(next)
	}
	t.buckets.Load().linkTo(old, e.hash).Store(e)
}

// remove removes e, which leaves n entries.
func (t *table[K, V]) remove(e *Entry[K, V], n int) {
	b := *t.buckets.Load()
	b.linkTo(e, e.hash).Store(e.chain.Load())
	if n < len(b)/sparse {
		t.resize(2 * n)
	}
}

func (t *table[K, V]) resize(entries int) {
	resized := newBuckets[K, V](entries)
	old := *t.buckets.Swap(nil)
	for i := range old {
		for e := old[i].Load(); e != nil; {
			next := e.chain.Swap(nil)
			resized.add(e)
			e = next
		}
	}
	t.buckets.Store(&resized)
}
