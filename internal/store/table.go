package store

import "sync/atomic"

const (
	minBuckets = 8

	// A table shrinks when it has this many buckets for each entry. Waiting so
	// long leaves few entries to move, so a mass expiry does not stall a call.
	sparse = 128
)

// A table is a chained hash table whose chains run through the entries. The
// number of buckets is a power of two. A chain has its oldest entry first, where
// it is quickest to evict.
type table[K comparable, V any] []atomic.Pointer[Entry[K, V]]

func (t table[K, V]) head(hash uint32) *atomic.Pointer[Entry[K, V]] {
	return &t[hash&uint32(len(t)-1)]
}

// linkTo returns the pointer that holds e in the chain for hash. For nil, that
// is the chain's end.
func (t table[K, V]) linkTo(e *Entry[K, V], hash uint32) *atomic.Pointer[Entry[K, V]] {
	link := t.head(hash)
	for next := link.Load(); next != e; next = link.Load() {
		link = &next.chain
	}
	return link
}

func (t *table[K, V]) find(key K, hash uint32) *Entry[K, V] {
	if t == nil {
		return nil
	}
	for e := t.head(hash).Load(); e != nil; e = e.chain.Load() {
		if e.hash == hash && e.Key == key {
			return e
		}
	}
	return nil
}

// setChain skips the atomic write, which is slow, when it would change nothing.
func (e *Entry[K, V]) setChain(next *Entry[K, V]) {
	if e.chain.Load() != next {
		e.chain.Store(next)
	}
}

// Find returns the entry for key, or nil.
func (s *Store[K, V]) Find(key K, hash uint64) *Entry[K, V] { return s.Get(key, hash, false) }

// Get is Find and then, under LRU and if asked, Use. As one call it is quicker.
func (s *Store[K, V]) Get(key K, hash uint64, use bool) *Entry[K, V] {
	e := s.table.Load().find(key, uint32(hash))
	if e != nil && use {
		e.unlink(byUse)
		e.linkBefore(byUse, s.root)
	}
	return e
}

// Glance is a Find that may overlap any call, if the Store resists scans. When it
// is sure, its answer was true at some time during the call.
func (s *Store[K, V]) Glance(key K, hash uint64) (e *Entry[K, V], sure bool) {
	t := s.table.Load()
	e = t.find(key, uint32(hash))
	return e, e != nil || t != nil && t == s.table.Load() // rebuild breaks the old chains
}

// Has reports whether e, obtained under a Pin that still holds, has been
// neither removed nor replaced.
func (s *Store[K, V]) Has(e *Entry[K, V]) bool { return s.Find(e.Key, uint64(e.hash)) == e }

// rebuild makes a table with room for n entries, of all those in the expiry.
func (s *Store[K, V]) rebuild(n int) {
	buckets := minBuckets
	for buckets < n {
		buckets *= 2
	}
	t := make(table[K, V], buckets)
	s.table.Store(nil)
	for e := range s.expiry.all {
		e.setChain(nil)
		t.linkTo(nil, e.hash).Store(e)
	}
	s.table.Store(&t)
}
