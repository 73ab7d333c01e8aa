package store

import (
	"hash/maphash"
	"sync/atomic"
	"time"
)

// MaxLen is the most entries that a Store can hold. It lets 32 bits number both
// its slots and its buckets.
const MaxLen = 1_000_000_000

// A Store is a set of entries. Before Init, only IsZero and the methods that may
// overlap other calls can be used.
type Store[K comparable, V any] struct {
	// Overlapping reads load view, sliding and expiry.due. The fields around them are seldom
	// written, so their cache line stays shared.
	view  atomic.Pointer[View[K, V]]
	pairs pairs[K, V] // the same object as the policy
	slots
}

// A Pair is a key and its value.
type Pair[K comparable, V any] struct {
	Key   K
	Value V
}

// An Entry is a handle on a stored value, for reading only. It is valid until the
// entry is removed or replaced, or Compact is called. It does not see later writes.
type Entry[K comparable, V any] struct {
	*Pair[K, V]
	slot slot
}

// Found reports whether e is an entry, and not the zero Entry that stands for none.
func (e Entry[K, V]) Found() bool { return e.slot != none }

// Seed is for the hottest paths, which spell out Hash because it is not inlined.
var Seed = maphash.MakeSeed()

// Hash returns the hash that a Store expects with key. Like a built-in map, it
// panics if key holds a value that is not comparable.
func Hash[K comparable](key K) uint64 { return maphash.Comparable(Seed, key) }

// A Config has the first settings of a Store.
type Config struct {
	MaxSize     int64
	MaxAge      time.Duration
	ResistScans bool // or else it evicts by LRU
	Sliding     bool
	MayGoBack   bool // its owner's clock is not monotonic
}

// Init makes an empty Store.
func (s *Store[K, V]) Init(c Config) {
	if c.ResistScans {
		p := &scanResistant[K, V]{table: table[K, V]{published: &s.view}}
		p.queues.nodes = p
		s.pairs, s.policy, s.contents, s.nodes = p, p, &p.queues.contents, p
	} else {
		p := new(lru[K, V])
		s.pairs, s.policy, s.contents = p, p, &p.contents
	}
	s.init(c)
}

// SizeOf returns the size of e.
func (s *Store[K, V]) SizeOf(e Entry[K, V]) int64 { return s.sizeOf(e.slot) }

// Find returns the entry for key, if there is one.
func (s *Store[K, V]) Find(key K, hash uint64) Entry[K, V] { return s.pairs.find(key, hash, false) }

// Get is Find and then, if asked, Use. As one call it is quicker.
func (s *Store[K, V]) Get(key K, hash uint64, use bool) Entry[K, V] {
	return s.pairs.find(key, hash, use)
}

// Use tells the policy of a hit on e.
func (s *Store[K, V]) Use(e Entry[K, V]) { s.policy.use(e.slot) }

// Renew counts a use of e, and makes it the newest entry under either policy.
func (s *Store[K, V]) Renew(e Entry[K, V]) { s.policy.renew(e.slot) }

// Oldest returns the first entry in the order, if there is one.
func (s *Store[K, V]) Oldest() Entry[K, V] { return s.entry(s.order.first) }

// Newest returns the last entry in the order, if there is one.
func (s *Store[K, V]) Newest() Entry[K, V] { return s.entry(s.order.last()) }

// After returns the entry that follows e in the order, if there is one.
func (s *Store[K, V]) After(e Entry[K, V]) Entry[K, V] { return s.entry(s.order.after(e.slot)) }

// Victim returns the entry to evict, which the caller must then remove. The Store
// must not be empty.
func (s *Store[K, V]) Victim() Entry[K, V] { return s.pairs.victim() }

func (s *Store[K, V]) entry(at slot) Entry[K, V] {
	if at == none {
		return Entry[K, V]{}
	}
	return s.pairs.entry(at)
}
