package store

import "sync/atomic"

const (
	minBuckets = 8

	// A table shrinks when it has this many buckets for each entry. Waiting so
	// long leaves few entries to move, so a mass expiry does not stall a call.
	sparse = 32
)

// A table is a chained hash table whose chains run through the entries.
type table[K comparable, V any] struct {
	buckets atomic.Pointer[buckets[K, V]] // nil until the first entry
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

func (b buckets[K, V]) add(e *Entry[K, V]) {
	head := b.head(e.hash)
	e.chain.Store(head.Load())
	head.Store(e)
}

// linkTo returns the pointer through which e is reached.
func (b buckets[K, V]) linkTo(e *Entry[K, V]) *atomic.Pointer[Entry[K, V]] {
	link := b.head(e.hash)
	for link.Load() != e {
		link = &link.Load().chain
	}
	return link
}

func (t *table[K, V]) find(key K, hash uint32) *Entry[K, V] {
	b := t.buckets.Load()
	if b == nil {
		return nil
	}
	e := b.head(hash).Load()
	for e != nil && (e.hash != hash || e.Key != key) {
		e = e.chain.Load()
	}
	return e
}

// add adds e, which makes n entries.
func (t *table[K, V]) add(e *Entry[K, V], n int) {
	if b := t.buckets.Load(); b == nil || n > len(*b) {
		t.resize(n)
	}
	t.buckets.Load().add(e)
}

// replace puts e, which has the same key, in the place of old.
func (t *table[K, V]) replace(old, e *Entry[K, V]) {
	e.chain.Store(old.chain.Load())
	t.buckets.Load().linkTo(old).Store(e)
}

// remove removes e, which leaves n entries.
func (t *table[K, V]) remove(e *Entry[K, V], n int) {
	b := *t.buckets.Load()
	b.linkTo(e).Store(e.chain.Load())
	if n < len(b)/sparse {
		t.resize(2 * n)
	}
}

func (t *table[K, V]) resize(entries int) {
	resized := newBuckets[K, V](entries)
	if old := t.buckets.Swap(nil); old != nil {
		for i := range *old {
			for e := (*old)[i].Load(); e != nil; {
				next := e.chain.Load()
				resized.add(e)
				e = next
			}
		}
	}
	t.buckets.Store(&resized)
}
