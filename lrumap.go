package lrumap

import (
	"iter"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/snapshot"
	"github.com/lrumap/lrumap/internal/store"
)

// A value comes in through m.put, is found by m.read, and leaves through m.detach.
// Package store holds the entries and picks the victims. Under the lock a hook's
// call is only noted, and m.unlock makes it.

// An LRUMap is a map that keeps its entries within a total size and a max age,
// and evicts the least recently used first. It is safe for concurrent use.
//
// The zero value is an empty map with no limit and no max age. An LRUMap must
// not be copied.
type LRUMap[K comparable, V any] struct {
	// Fixed by New.
	clock        nanos.Clock
	calcSize     func(K, V) int64
	calcMaxAge   func(K, V) time.Duration
	refreshAfter time.Duration // 0 for no refresh
	stats        *counters     // nil without WithStats

	sliding atomic.Bool // AccessUpdatesTimestamp; written under mu

	// Guarded by mu, under which no user code runs.
	store       store.Store[K, V]
	mu          sync.Mutex
	now         int64         // the time of the call that holds mu
	events      []event[K, V] // for the hooks to hear when mu is released
	hooks       hooks[K, V]
	loads       load.Group[K, V]
	loadTimeout time.Duration
	maxLoads    int
	closed      bool
	watches     map[K]*watch   // of the keys that Compute is working on
	warming     *warming[K, V] // nil without WithWarmer
	reaper      *nanos.Ticker  // nil without WithReapInterval, and after Close

	saver snapshot.Saver
}

// New returns an empty map. It allocates nothing in proportion to the limit,
// and runs no warmer. If an option is bad, the error matches
// [ErrInvalidOption] and names it.
func New[K comparable, V any](opts ...Option[K, V]) (*LRUMap[K, V], error) {
	m, _, err := build(opts)
	return m, err
}

// NewFrom is [New] followed by [LRUMap.Assign]. Without [WithMaxSize], the limit
// is the total size of the entries, which must then be more than 0.
func NewFrom[K comparable, V any](entries iter.Seq2[K, V], opts ...Option[K, V]) (*LRUMap[K, V], error) {
	m, c, err := build(opts)
	if err != nil {
		return nil, err
	}
	if err := m.assign(entries, c.maxSize == 0); err != nil {
		return nil, err
	}
	return m, nil
}

// Must returns m, or panics if err is not nil. It wraps a call of [New] or
// [NewFrom] whose options are constants.
func Must[K comparable, V any](m *LRUMap[K, V], err error) *LRUMap[K, V] {
	if err != nil {
		panic(err)
	}
	return m
}

// Get returns the value for key if it is fresh, and uses the entry: that makes
// it the newest and, with AccessUpdatesTimestamp, restarts its age.
func (m *LRUMap[K, V]) Get(key K) (V, bool) { return m.read(key, getting) }

// Peek returns the value for key if it is fresh. Unlike Get, it changes
// neither the entry's place in the order nor its age.
func (m *LRUMap[K, V]) Peek(key K) (V, bool) { return m.read(key, peeking) }

// Has reports whether key has a fresh value. It changes neither order nor age.
func (m *LRUMap[K, V]) Has(key K) bool {
	_, ok := m.Peek(key)
	return ok
}

// Set stores value as the newest entry, with age 0. It removes stale entries,
// and then evicts the oldest others, until the value fits.
//
// It refuses a size above the limit ([ErrTooLarge]), a negative size
// ([ErrInvalidSize]), a key that is not equal to itself ([ErrInvalidKey]) and an
// age from CalcMaxAge that is not positive ([ErrInvalidMaxAge]).
// A refusal evicts nothing and leaves the key's old value in place: call
// [LRUMap.Delete] if that value must not be served.
func (m *LRUMap[K, V]) Set(key K, value V) error {
	it := newItem(key, value)
	return m.set(&it, nil)
}

// Swap is [LRUMap.Set], and also returns the fresh value that it replaced.
func (m *LRUMap[K, V]) Swap(key K, value V) (old V, replaced bool, err error) {
	it := newItem(key, value)
	var was previous[V]
	err = m.set(&it, &was)
	return was.value, was.ok, err
}

// previous is the value that a write replaced, if ok.
type previous[V any] struct {
	value V
	ok    bool
}

func (m *LRUMap[K, V]) set(it *store.Item[K, V], was *previous[V]) error {
	m.measure(it)
	m.lockAt(m.clock.Now())
	err := m.put(it, was)
	m.unlock() // put runs no user code, so it needs no defer
	return err
}

// SetIfAbsent returns the fresh value for key, with loaded true, and uses the
// entry as Get does. If there is none, it stores value as [LRUMap.Set] does,
// and returns it.
func (m *LRUMap[K, V]) SetIfAbsent(key K, value V) (actual V, loaded bool, err error) {
	it := newItem(key, value)
	m.measure(&it)
	m.lockNow()
	defer m.unlock()
	if e := m.fresh(key, it.Hash); e.Found() {
		m.reap(reapBatch)
		m.use(e)
		return e.Value, true, nil
	}
	if err := m.put(&it, nil); err != nil {
		return actual, false, err
	}
	return value, false, nil
}

// Delete removes key and returns its value. A stale value is reaped, and
// reported as absent. A load that is pending for key will not be stored.
func (m *LRUMap[K, V]) Delete(key K) (value V, ok bool) {
	hash := store.Hash(key)
	m.lockToRead()
	defer m.unlock()
	m.supersede(key)
	if e := m.lookUp(key, hash); e.Found() {
		value, ok = e.Value, true
		m.remove(e, ReasonDeleted)
	}
	return value, ok
}

// Len returns the number of entries, with stale ones that are not yet reaped.
func (m *LRUMap[K, V]) Len() int {
	m.lock()
	defer m.unlock()
	return m.store.Len()
}

// The methods below need the lock.

// lookUp reaps some stale entries, and returns the fresh one for key, or nil.
func (m *LRUMap[K, V]) lookUp(key K, hash uint64) store.Entry[K, V] {
	if m.now <= m.store.Due() { // nothing is stale
		return m.store.Find(key, hash)
	}
	m.reap(reapBatch)
	return m.find(key, hash)
}

// find returns the fresh entry for key, or nil. It reaps a stale one.
func (m *LRUMap[K, V]) find(key K, hash uint64) store.Entry[K, V] {
	e := m.store.Find(key, hash)
	if e.Found() && m.stale(e) {
		m.remove(e, ReasonStale)
		return store.Entry[K, V]{}
	}
	return e
}

// fresh is find for a caller that may store next. It leaves a stale entry to put,
// which reaps the longest stale first.
func (m *LRUMap[K, V]) fresh(key K, hash uint64) store.Entry[K, V] {
	if e := m.store.Find(key, hash); e.Found() && !m.stale(e) {
		return e
	}
	return store.Entry[K, V]{}
}

func (m *LRUMap[K, V]) use(e store.Entry[K, V]) {
	m.store.Use(e)
	if m.sliding.Load() {
		m.store.Restart(e, m.now)
	}
}

// put is the one way in which a single value is stored.
func (m *LRUMap[K, V]) put(it *store.Item[K, V], was *previous[V]) error {
	if m.refuses(it) {
		return m.refusal(it)
	}
	m.supersede(it.Key)
	if m.now > m.store.Due() {
		m.reapFor(it)
	}
	old := m.store.Find(it.Key, it.Hash)
	if old.Found() {
		if was != nil {
			*was = previous[V]{old.Value, true}
		}
		m.note(old.Pair, ReasonReplaced)
	}
	m.stamp(it, m.now, m.now)
	m.store.Put(it, old, m.noteEviction)
	return nil
}

func (m *LRUMap[K, V]) noteEviction(p *store.Pair[K, V]) {
	m.stats.add(evicted, 1)
	m.note(p, ReasonEvicted)
}

// remove is the one way in which a single key leaves.
func (m *LRUMap[K, V]) remove(e store.Entry[K, V], why Reason) {
	m.stats.removed(why)
	m.note(e.Pair, why)
	m.store.Remove(e)
}
