package lrumap

import (
	"runtime"
	"time"
	"weak"

	"github.com/lrumap/lrumap/internal/nanos"
)

// newReaper returns the ticker of WithReapInterval. unlock schedules it for the
// first tick at which something may be stale.
func (m *LRUMap[K, V]) newReaper(interval time.Duration) *nanos.Ticker {
	self := weak.Make(m) // the timer must not keep the map alive
	return nanos.NewTicker(m.clock, interval, func() {
		for m := self.Value(); m != nil && m.reapTurn(); {
			runtime.Gosched() // let other calls have the lock
		}
	})
}

// reapTurn reaps one batch, and reports whether there may be more. The timer is
// armed again before the hooks run, so a test that has heard one can move its
// clock at once.
func (m *LRUMap[K, V]) reapTurn() (more bool) {
	defer logPanic()
	m.lockNow()
	defer m.unlock()
	if m.reaper == nil {
		return false
	}
	m.reaper.Stop()
	return m.reap(reapBatch) > 0
}

// The methods below need the lock.

func (m *LRUMap[K, V]) stopReaper() {
	if m.reaper != nil {
		m.reaper.Stop()
		m.reaper = nil
	}
}
