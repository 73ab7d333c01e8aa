package redistier

import (
	"sync"
	"sync/atomic"
	"time"
)

// trustBound is how long a process may serve a value without knowing whether it
// has been invalidated.
const trustBound = 3 * time.Second

// The values of trust.until that are not deadlines.
const (
	unsubscribed = 0 // every copy expires within trustBound
	lapsed       = 1 // a deadline that has passed
)

// trust knows whether this process hears of every write. It flushes whenever
// that changes, so what a load learns of it holds from the load's start to its
// store, or else the store is refused.
type trust struct {
	start time.Time
	drop  func() // drops the local copies, and supersedes the pending loads

	mu         sync.Mutex   // held to change until, which moves on only after the flush
	until      atomic.Int64 // nanoseconds from start
	generation atomic.Pointer[atomic.Value]
}

func newTrust(drop func()) *trust {
	t := &trust{start: time.Now(), drop: drop}
	t.flush()
	return t
}

func (t *trust) holds() bool { return int64(time.Since(t.start)) < t.until.Load() }

// check flushes if trust has run out. Every lookup calls it: a timer could be
// late, as when the whole process was frozen.
func (t *trust) check() {
	if t.until.Load() == unsubscribed || t.holds() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.until.Load() != unsubscribed && !t.holds() {
		t.flush()
		t.until.Store(unsubscribed)
	}
}

// extend records that every message up to the time asked has been heard.
func (t *trust) extend(asked time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.holds() {
		t.flush()
	}
	t.until.Store(int64(asked.Sub(t.start) + trustBound))
}

// revoke records that messages may have been lost.
func (t *trust) revoke() {
	t.mu.Lock()
	t.until.Store(min(t.until.Load(), lapsed))
	t.mu.Unlock()
	t.check()
}

// flush forgets all that a Clear makes wrong. The generation goes first, or a
// fetch could start after the drop and still accept it. It gets a new cell, so
// that a reply which is on its way lands in the old one.
func (t *trust) flush() {
	t.generation.Store(new(atomic.Value))
	t.drop()
}

// vouchesFor reports whether generation is known to be the present one.
func (t *trust) vouchesFor(generation string) bool {
	return t.holds() && t.generation.Load().Load() == generation
}

// expiry returns when a copy must go, given that it was right at the time asked
// and had ttl left to live.
func (t *trust) expiry(asked time.Time, ttl time.Duration) time.Time {
	if !t.holds() {
		ttl = min(ttl, trustBound)
	}
	return asked.Add(ttl)
}
