package lrumap

import (
	"math"
	"runtime"

	"github.com/lrumap/lrumap/internal/nanos"
)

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
	if m.store.MaxSize == 0 { // the zero LRUMap
		m.initZero()
	}
	if now >= m.now {
		m.now = now
	} else if now != unread {
		// Most likely another call overtook this one. A stamp that is out of
		// order would cost more to file than a second reading does.
		m.now = m.clock.Now()
	}
}

// lockTries is 0 on one core, where the holder cannot run meanwhile. Reading it on
// each try also stretches the wait under the race detector, as the turns stretch.
var lockTries = 2000 * min(runtime.NumCPU()-1, 1)

// awaitLock takes a lock that is held. Most turns are far shorter than parking a
// goroutine takes, so it first tries for a few microseconds.
func (m *LRUMap[K, V]) awaitLock() {
	for i := 0; i < lockTries; i++ { //nolint:intrange // see lockTries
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
	if len(m.events) == 0 {
		m.mu.Unlock()
		return
	}
	m.unlockAndAnnounce()
}
