package lrumap

import (
	"runtime"
	"sync"

	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/store"
)

// A call takes the map's lock in one of three ways, which differ only in what they do
// about the time, and releases it with unlock. A method whose name ends in Locked needs
// the lock. Only two places use the bare mutex, as they change nothing: a plain hit in read,
// and the timer in package load.

// unread stands for the time when the clock has not been read.
const unread = store.NoTime

// lock begins a call that does not depend on the time.
func (m *LRUMap[K, V]) lock() { m.lockAt(unread) }

// lockAt begins a call, and sets m.now. The clock is half the cost of a hit, so the
// caller reads it before the lock is taken.
func (m *LRUMap[K, V]) lockAt(now int64) {
	if !m.mu.TryLock() {
		spin(&m.mu)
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

// lockToRead begins a call that stores nothing. It skips the clock when nothing can go
// stale and no age restarts.
func (m *LRUMap[K, V]) lockToRead() {
	if !m.timed() {
		m.lock()
		if !m.timed() {
			return
		}
		m.mu.Unlock()
	}
	m.lockAt(m.clock.Now())
}

func (m *LRUMap[K, V]) timed() bool { return m.store.Due() != nanos.Never || m.store.Sliding() }

// unlock ends a call: it releases the lock, then runs the hooks for what the call did.
func (m *LRUMap[K, V]) unlock() {
	if m.store.NeedsCompact() {
		m.store.Compact()
	}
	if m.reaper != nil {
		m.reaper.ScheduleAfter(max(m.store.Due(), m.now))
	}
	if m.hasEventsLocked() {
		m.hooks.runAfter(&m.mu)
	} else {
		m.mu.Unlock()
	}
}

// lockTries is 0 on one core, where the lock's holder cannot run while another
// goroutine spins. spin reads it on each try, so that the race detector slows the
// spinning goroutine as much as it slows the holder.
var lockTries = 2000 * min(runtime.NumCPU()-1, 1)

// spin takes a lock that another call holds. Most calls hold it for far less time than
// it takes to park a goroutine, so spin first retries for a few microseconds.
func spin(mu *sync.Mutex) {
	for i := 0; i < lockTries; i++ { //nolint:intrange,modernize // see lockTries
		if mu.TryLock() {
			return
		}
	}
	mu.Lock()
}
