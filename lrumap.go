package lrumap

import (
	"hash/maphash"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/snapshot"
	"github.com/lrumap/lrumap/internal/store"
)

// A value comes in through m.put, is found by m.read, and leaves through m.put
// or m.remove. Package store holds the entries and picks the ones to evict.
// Code that holds the lock only records which hooks are due, and m.unlock runs
// them.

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
	refreshWait  time.Duration      // 0 for no wait
	stats        *counters          // nil without WithStats
	jsonValues   bool               // in snapshots

	sliding atomic.Bool // AccessUpdatesTimestamp; written under mu

	// Guarded by mu, under which no user code runs.
	store       store.Store[K, V]
	mu          sync.Mutex
	now         int64            // the time of the call that holds mu
	hooks       *hookQueue[K, V] // nil until a hook is set
	loads       load.Group[K, V]
	loadTimeout time.Duration
	maxLoads    int
	closed      bool
	abandoned   int32 // loaders that still run after their call has ended
	waiters     map[*load.Load[K, V]][]*waiter[K, V]
	watches     map[K]watch     // of the keys that Update is working on
	warming     *warming[K, V]  // nil without WithWarmer
	reaper      *nanos.Ticker   // nil without WithReapInterval, and after Close
	saver       *snapshot.Saver // nil until SaveFile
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
}

// GetEntry is like [LRUMap.Get], but also returns the entry's size, its age and
// the time until it expires. If the call restarts the age, the entry shows the
// restarted age.
func (m *LRUMap[K, V]) GetEntry(key K) (entry Entry[V], ok bool) {
	hash := store.Hash(key)
	m.lockNow()
	defer m.unlock()
	e := m.lookUp(key, hash)
	if m.stats.read(getting, e.Found()); !e.Found() {
		return entry, false
	}
	m.use(e)
	age := nanos.Between(m.store.Stamp(e), m.now)
	return Entry[V]{Value: e.Value, Size: m.store.SizeOf(e), Age: age, ExpiresIn: m.expiresIn(e)}, true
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
//   - its age from [WithCalcMaxAge] is not positive ([ErrInvalidMaxAge]).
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
	return m.delete(key, hash)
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
	err := m.put(it, was)
	m.unlock() // put runs no user code, so it needs no defer
	return err
}

// An intent is what a read is for.
type intent uint8

const (
	peeking intent = iota
	getting

	// These two leave a miss uncounted, because join counts it. With
	// refreshing, a value that must start a refresh or wait for one is a miss
	// too.
	loading
	refreshing
)

// read is the only path that reads a single value. Usually nothing is stale and
// no age restarts, so it only has to find the entry. That takes no lock if the
// store offers a view. Every other case goes to readInFull.
func (m *LRUMap[K, V]) read(key K, why intent) (value V, ok bool) {
	hash := maphash.Comparable(store.Seed, key) // store.Hash, which is too big to inline

	// No entry goes stale before due. An entry that is found below was either
	// present at this point, so due covers it, or was stored during this call.
	now, due := int64(unread), m.store.Due()
	if due != nanos.Never || why == refreshing {
		now = m.clock.Now()
	}
	if now > due || why != peeking && m.sliding.Load() {
		return m.readInFull(key, hash, why, now)
	}

	if view := m.store.View(); view != nil {
		refreshBy := int64(unread)
		if why == refreshing {
			refreshBy = now
		}
		if p, sure := m.store.Read(view, key, hash, why != peeking, refreshBy); sure {
			if p != nil {
				value, ok = p.Value, true
			}
			m.stats.read(why, ok)
			return value, ok
		}
	} else if why != refreshing && due != 0 { // 0 in the zero LRUMap, which lockAt sets up
		m.mu.Lock()
		if e := m.store.Get(key, hash, why != peeking); e.Found() {
			value, ok = e.Value, true
		}
		m.mu.Unlock()
		m.stats.read(why, ok)
		return value, ok
	}
	return m.readInFull(key, hash, why, now)
}

// readInFull is read when it may have to reap, restart an age or refresh.
func (m *LRUMap[K, V]) readInFull(key K, hash uint64, why intent, now int64) (value V, ok bool) {
	if now == unread {
		now = m.clock.Now()
	}
	m.lockAt(now)
	defer m.unlock()
	if e := m.lookUp(key, hash); e.Found() && (why != refreshing || !m.concernsRefresh(e)) {
		value, ok = e.Value, true
		if why != peeking {
			m.use(e)
		}
	}
	m.stats.read(why, ok)
	return value, ok
}

// This makes a hit faster. A user's package compiles the generic code, and can
// inline into it only the functions of other packages that this one has inlined.
var _ = (*LRUMap[string, int]).Get

// unread stands for the time when the clock has not been read.
const unread = math.MinInt64

// lock begins a call that does not depend on the time.
func (m *LRUMap[K, V]) lock() { m.lockAt(unread) }

// lockNow begins a call, and sets m.now. The clock is half the cost of a hit,
// so it is read before the lock is taken.
func (m *LRUMap[K, V]) lockNow() { m.lockAt(m.clock.Now()) }

func (m *LRUMap[K, V]) lockAt(now int64) {
	if !m.mu.TryLock() {
		m.awaitLock()
	}
	if m.store.IsZero() {
		m.init(&defaults)
	}
	if now >= m.now {
		m.now = now
	} else if now != unread {
		// Most likely another call overtook this one. Reading the clock again
		// is cheaper than inserting a timestamp out of order.
		m.now = m.clock.Now()
	}
}

// lockTries is 0 on one core, where the lock's holder cannot run while another
// goroutine spins. awaitLock reads it on each try, so that the race detector
// slows the spinning goroutine as much as it slows the holder.
var lockTries = 2000 * min(runtime.NumCPU()-1, 1)

// awaitLock takes the lock when another call holds it. Most calls hold it for
// far less time than it takes to park a goroutine, so awaitLock first spins for
// a few microseconds.
func (m *LRUMap[K, V]) awaitLock() {
	for i := 0; i < lockTries; i++ { //nolint:intrange,modernize // see lockTries
		if m.mu.TryLock() {
			return
		}
	}
	m.mu.Lock()
}

// lockToRead begins a call that stores nothing. It is lockNow, but skips the
// clock when nothing can go stale and no age restarts.
func (m *LRUMap[K, V]) lockToRead() {
	if !m.timed() {
		m.lock()
		if !m.timed() {
			return
		}
		m.mu.Unlock()
	}
	m.lockNow()
}

func (m *LRUMap[K, V]) timed() bool { return m.store.Due() != nanos.Never || m.sliding.Load() }

// unlock ends a call: it releases the lock, then runs the hooks for what the
// call did.
func (m *LRUMap[K, V]) unlock() {
	if m.store.NeedsCompact() {
		m.store.Compact()
	}
	if m.reaper != nil {
		m.reaper.ScheduleAfter(max(m.store.Due(), m.now))
	}
	if !m.hasEvents() {
		m.mu.Unlock()
		return
	}
	m.unlockAndAnnounce()
}

// The methods below need the lock.

// lookUp reaps some stale entries, and returns the fresh one for key, if any.
func (m *LRUMap[K, V]) lookUp(key K, hash uint64) store.Entry[K, V] {
	if m.now <= m.store.Due() { // nothing is stale
		return m.store.Find(key, hash)
	}
	m.reap(reapBatch)
	return m.find(key, hash)
}

// find returns the fresh entry for key, if any. It reaps a stale one.
func (m *LRUMap[K, V]) find(key K, hash uint64) store.Entry[K, V] {
	e := m.store.Find(key, hash)
	if e.Found() && m.stale(e) {
		m.remove(e, ReasonStale)
		return store.Entry[K, V]{}
	}
	return e
}

// fresh is like find, for a caller that may store a value next. It leaves a
// stale entry for put to reap, so that entries are reaped in the order of their
// expiry.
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
func (m *LRUMap[K, V]) put(it *store.Item[K, V], was *replacedValue[V]) error {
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
			*was = replacedValue[V]{old.Value, true}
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

func (m *LRUMap[K, V]) delete(key K, hash uint64) (value V, ok bool) {
	m.supersede(key)
	if e := m.lookUp(key, hash); e.Found() {
		value, ok = e.Value, true
		m.remove(e, ReasonDeleted)
	}
	return value, ok
}

// remove is the one way in which a key leaves, unless put evicts it.
func (m *LRUMap[K, V]) remove(e store.Entry[K, V], why Reason) {
	m.stats.removed(why)
	m.note(e.Pair, why)
	m.store.Remove(e)
}

// supersede makes a write to key win over its pending load, and over an Update.
func (m *LRUMap[K, V]) supersede(key K) {
	m.loads.Supersede(key)
	if len(m.watches) > 0 {
		m.noteWrite(key)
	}
}
