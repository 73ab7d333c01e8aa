package lrumap

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/snapshot"
	"github.com/lrumap/lrumap/internal/store"
)

// A value comes in through putLocked, is found by read, and leaves through putLocked
// or removeLocked. Package store holds the entries and picks the ones to evict. Code
// that holds the lock only records which hooks are due, and unlock runs them.

// An LRUMap is a map with a limit on the total size of its entries and on their
// age. It evicts the least recently used entry first. It is safe for concurrent
// use.
//
// The zero value is an empty map with no limit and no max age. An LRUMap must
// not be copied.
type LRUMap[K comparable, V any] struct {
	// Fixed by New.
	clock        nanos.Clock
	calc         *calculators[K, V] // nil if there are none
	refreshAfter time.Duration      // 0 for no refresh, and Forever under CalcRefreshAfter
	stats        *counters          // nil without WithStats
	jsonValues   bool               // in snapshots

	warming *warming // nil without WithWarmer

	loads atomic.Pointer[loading[K, V]] // nil until it is needed

	// Guarded by mu, under which no user code runs.
	store   store.Store[K, V]
	mu      sync.Mutex
	now     int64            // the time of the call that holds mu
	hooks   *hookQueue[K, V] // nil until a hook is set
	watches watches[K]       // of the keys that Update is working on
	reaper  *nanos.Ticker    // nil without WithReapInterval, and after Close
	saver   *snapshot.Saver  // nil until SaveFile
}

// New returns an empty map. A large limit costs no memory up front, and New
// runs no warmer. If an option is bad, the error matches [ErrInvalidOption] and
// names the option.
func New[K comparable, V any](opts ...Option[K, V]) (*LRUMap[K, V], error) {
	m, _, err := build(opts)
	return m, err
}

// Must returns m, or panics if err is not nil. Use it around a call of [New] or
// [NewFrom] whose options are constants.
func Must[K comparable, V any](m *LRUMap[K, V], err error) *LRUMap[K, V] {
	if err != nil {
		panic(err)
	}
	return m
}

// Get returns the value for key, and reports whether the map has a fresh one. A
// hit makes the entry the newest. With [WithAccessUpdatesTimestamp], it also
// restarts the entry's age.
func (m *LRUMap[K, V]) Get(key K) (V, bool) { return m.read(key, getting) }

// An Entry is a value with what the map knows about it.
type Entry[V any] struct {
	_ [0]func() // fields may be added, of any type

	Value V
	Size  int64 // as [LRUMap.SizeOf] returns

	// These are what [LRUMap.AgeOf] and [LRUMap.ExpiresIn] return.
	Age, ExpiresIn time.Duration

	// FromLoader reports whether [LRUMap.GetOrLoadEntry] got the value from a load.
	FromLoader bool
}

func entryOf[V any](r *load.Result[V]) Entry[V] {
	return Entry[V]{Value: r.Value, Size: r.Size, Age: r.Age, ExpiresIn: r.ExpiresIn, FromLoader: r.FromLoader}
}

// GetEntry is like [LRUMap.Get], but also returns the entry's size, its age and
// the time until it expires. If the call restarts the age, the entry shows the
// restarted age.
func (m *LRUMap[K, V]) GetEntry(key K) (entry Entry[V], ok bool) {
	result, ok := m.readEntry(key, getting)
	return entryOf(&result), ok
}

// Peek returns the value for key if it is fresh. Unlike Get, it changes
// neither the entry's place in the order nor its age.
func (m *LRUMap[K, V]) Peek(key K) (V, bool) { return m.read(key, peeking) }

// Has reports whether key has a fresh value. It changes neither order nor age.
func (m *LRUMap[K, V]) Has(key K) bool {
	_, ok := m.Peek(key)
	return ok
}

// Set stores value under key as the newest entry, with age 0. To make room, it
// first reaps stale entries, and then evicts the oldest entries of other keys.
//
// Set refuses the value, and returns an error, if:
//
//   - its size is above the limit ([ErrTooLarge]);
//   - its size is negative ([ErrInvalidSize]);
//   - the key is not equal to itself ([ErrInvalidKey]);
//   - its age from [WithCalcMaxAge] is not positive ([ErrInvalidMaxAge]), unless
//     it is [NoStore].
//
// A refused Set evicts nothing and leaves the key's old value in place. Call
// [LRUMap.Delete] if the old value must not be served.
func (m *LRUMap[K, V]) Set(key K, value V) error {
	it := newItem(key, value)
	return m.set(&it, nil)
}

// Delete removes key and returns its value. If the value is stale, Delete reaps
// it and reports false. If a load of key is pending, the map will not store its
// result.
func (m *LRUMap[K, V]) Delete(key K) (value V, ok bool) {
	hash := store.Hash(key)
	m.lockToRead()
	defer m.unlock()
	return m.deleteLocked(key, hash)
}

// Len returns the number of entries, including stale ones that are not yet
// reaped.
func (m *LRUMap[K, V]) Len() int {
	m.lock()
	defer m.unlock()
	return m.store.Len()
}

func newItem[K comparable, V any](key K, value V) store.Item[K, V] {
	return store.Item[K, V]{Pair: store.Pair[K, V]{Key: key, Value: value}}
}

// A replacedValue is the value that a write replaced, if ok.
type replacedValue[V any] struct {
	value V
	ok    bool
}

func (m *LRUMap[K, V]) set(it *store.Item[K, V], was *replacedValue[V]) error {
	m.measure(it)
	m.lockAt(m.clock.Now())
	err := m.putLocked(it, was)
	m.unlock() // putLocked runs no user code, so it needs no defer
	return err
}

// lookUpLocked reaps some stale entries, and returns the fresh one for key, if any.
func (m *LRUMap[K, V]) lookUpLocked(key K, hash uint64) store.Entry[K, V] {
	if m.now <= m.store.Due() { // nothing is stale
		return m.store.Find(key, hash)
	}
	m.reapLocked(reapBatch)
	return m.findLocked(key, hash)
}

// findLocked returns the fresh entry for key, if any. It reaps a stale one.
func (m *LRUMap[K, V]) findLocked(key K, hash uint64) store.Entry[K, V] {
	e := m.store.Find(key, hash)
	if e.Found() && m.staleLocked(e) {
		m.removeLocked(e, ReasonStale)
		return store.Entry[K, V]{}
	}
	return e
}

// freshLocked is like findLocked, for a caller that may store a value next. It leaves a
// stale entry for putLocked to reap, so that entries are reaped in the order of their
// expiry.
func (m *LRUMap[K, V]) freshLocked(key K, hash uint64) store.Entry[K, V] {
	if e := m.store.Find(key, hash); e.Found() && !m.staleLocked(e) {
		return e
	}
	return store.Entry[K, V]{}
}

func (m *LRUMap[K, V]) useLocked(e store.Entry[K, V]) {
	m.store.Use(e)
	if m.store.Sliding() {
		m.restartLocked(e)
	}
}

// putLocked is the one way in which a single value is stored.
func (m *LRUMap[K, V]) putLocked(it *store.Item[K, V], was *replacedValue[V]) error {
	if m.maxAgeLocked(&it.Meta) == NoStore {
		old, ok := m.deleteLocked(it.Key, it.Hash)
		if was != nil {
			*was = replacedValue[V]{old, ok}
		}
		return nil
	}
	if m.refusesLocked(it) {
		return m.refusalLocked(it)
	}
	m.supersedeLocked(it.Key, it.Hash)
	if m.now > m.store.Due() {
		m.reapForLocked(it)
	}
	old := m.store.Find(it.Key, it.Hash)
	if old.Found() {
		if was != nil {
			*was = replacedValue[V]{old.Value, true}
		}
		m.noteLocked(old.Pair, ReasonReplaced)
	}
	m.stamp(it, m.now, m.now)
	m.store.Put(it, old, m.noteEvictionLocked)
	return nil
}

func (m *LRUMap[K, V]) lenLocked() int { return m.store.Len() }

func (m *LRUMap[K, V]) noteEvictionLocked(p *store.Pair[K, V]) {
	m.stats.add(evicted, 1)
	m.noteLocked(p, ReasonEvicted)
}

func (m *LRUMap[K, V]) deleteLocked(key K, hash uint64) (value V, ok bool) {
	m.supersedeLocked(key, hash)
	if e := m.lookUpLocked(key, hash); e.Found() {
		value, ok = e.Value, true
		m.removeLocked(e, ReasonDeleted)
	}
	return value, ok
}

// removeLocked is the one way in which a key leaves, unless putLocked evicts it.
func (m *LRUMap[K, V]) removeLocked(e store.Entry[K, V], why Reason) {
	m.stats.removed(why)
	m.noteLocked(e.Pair, why)
	m.store.Remove(e)
}

// supersedeLocked makes a write to key win over its pending load, and over an Update.
func (m *LRUMap[K, V]) supersedeLocked(key K, hash uint64) {
	m.loads.Load().supersedeLocked(key, hash)
	if len(m.watches.byKey) > 0 {
		m.watches.noteWrite(key)
	}
}
