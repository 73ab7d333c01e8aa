package lrumap

import (
	"runtime"
	"time"
	"weak"

	"github.com/benbjohnson/clock"

	"github.com/lrumap/lrumap/internal/store"
)

// A reaper is the timer of WithReapInterval. It is armed only for the first tick
// at which something may be stale, so an idle map costs nothing, however short
// the interval.
type reaper struct {
	start    int64 // ticks come every interval from here
	interval time.Duration
	tick     func()

	timer *clock.Timer
	at    int64 // when timer fires, or Never
}

func (m *LRUMap[K, V]) newReaper(interval time.Duration) *reaper {
	self := weak.Make(m) // the timer must not keep the map alive
	return &reaper{start: m.clock.now(), interval: interval, at: store.Never, tick: func() {
		for m := self.Value(); m != nil && m.reapTurn(); {
			runtime.Gosched() // let other calls have the lock
		}
	}}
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
	m.reaper.disarm()
	return m.reap(reapBatch) > 0
}

// The methods below need the lock.

// scheduleReap moves the timer forward, if an entry goes stale before it.
func (m *LRUMap[K, V]) scheduleReap() {
	r, due := m.reaper, m.store.Due()
	if due >= r.at || r.tickAfter(max(due, m.now)) >= r.at {
		return
	}
	r.disarm()
	r.at = r.tickAfter(max(due, m.now))
	r.timer = m.clock.afterFunc(store.Between(m.clock.now(), r.at), r.tick)
	if !m.clock.isReal() && m.clock.now() >= r.at {
		go r.tick() // a mock clock jumped past the timer before it was armed
	}
}

func (m *LRUMap[K, V]) stopReaper() {
	if m.reaper != nil {
		m.reaper.disarm()
		m.reaper = nil
	}
}

func (r *reaper) tickAfter(t int64) int64 {
	return store.After(t, r.interval-store.Between(r.start, t)%r.interval)
}

func (r *reaper) disarm() {
	if r.timer != nil {
		r.timer.Stop()
	}
	r.timer, r.at = nil, store.Never
}
