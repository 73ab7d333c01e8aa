package store

import (
	"hash/maphash"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
)

// An Item is a value on its way into a Store.
type Item[K comparable, V any] struct {
	Key   K
	Value V
	Hash  uint64 // from Hash
	Size  int64

	OwnAge    bool // MaxAge takes the place of the Store's
	MaxAge    time.Duration
	Stamp     int64 // when its age was 0
	RefreshAt int64 // or Never

	entry *Entry[K, V]
}

// Allocate returns the new entry that it will need unless one can be reused. An
// early call keeps the allocator out of the caller's lock.
func (it *Item[K, V]) Allocate() *Entry[K, V] {
	if it.entry == nil {
		it.entry = new(Entry[K, V])
	}
	return it.entry
}

// An Entry is a stored value, with the links that put it in the table, the
// order and the expiry ring. Its exported fields are for reading only, and are
// valid until it is removed, or for as long as the Store is pinned.
type Entry[K comparable, V any] struct {
	// What a lookup needs comes first, to share a cache line.
	chain atomic.Pointer[Entry[K, V]] // the next entry in its bucket
	hash  uint32
	mark  atomic.Uint32 // 0 under LRU
	Key   K
	Value V
	links [lanes]link[K, V]
	Size  int64
	Stamp int64 // when its age was 0
	extra *extra
}

// An extra holds what only some entries have, so that the rest do not pay for it.
type extra struct {
	refreshAt atomic.Int64
	maxAge    time.Duration // 0 for the Store's
	index     int32         // in the heap
	arrival   uint32        // orders equal deadlines in the heap
}

func (it *Item[K, V]) needsExtra() bool { return it.OwnAge || it.RefreshAt != nanos.Never }

func (e *Entry[K, V]) setExtra(it *Item[K, V]) {
	if e.extra == nil {
		e.extra = new(extra)
	}
	e.extra.maxAge = it.MaxAge
	e.extra.refreshAt.Store(it.RefreshAt)
}

// OwnMaxAge returns the max age that e was stored with, or 0 if it has none.
func (e *Entry[K, V]) OwnMaxAge() time.Duration {
	if e.extra == nil {
		return 0
	}
	return e.extra.maxAge
}

// RefreshAt returns the time after which e should be reloaded, or Never.
func (e *Entry[K, V]) RefreshAt() int64 {
	if e.extra == nil {
		return nanos.Never
	}
	return e.extra.refreshAt.Load()
}

// PostponeRefresh moves RefreshAt to t, if that is later.
func (e *Entry[K, V]) PostponeRefresh(t int64) {
	if t > e.RefreshAt() {
		e.extra.refreshAt.Store(t)
	}
}

// Seed is for the hottest paths, which spell out Hash because it is not inlined.
var Seed = maphash.MakeSeed()

// Hash returns the hash that a Store expects with key. Like a built-in map, it
// panics if key holds a value that is not comparable.
func Hash[K comparable](key K) uint64 { return maphash.Comparable(Seed, key) }

// Overhead returns the bytes of heap that one entry takes: the Entry as the
// allocator rounds it, and four words. Its share of the table is one or two of
// those, and an extra with a place in the heap is four more.
func Overhead[K comparable, V any]() int64 {
	// append rounds a capacity up to the allocator's size class.
	block := append([]byte(nil), make([]byte, reflect.TypeFor[Entry[K, V]]().Size())...)
	return int64(cap(block)) + 4*int64(reflect.TypeFor[*Entry[K, V]]().Size())
}
