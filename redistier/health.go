package redistier

import (
	"sync"
	"sync/atomic"
	"time"
)

// staleBound is how long a process may serve a value without knowing whether it has
// been invalidated.
const staleBound = 3 * time.Second

// The values of health.until that are not deadlines.
const (
	unsubscribed = 0 // every copy expires within staleBound
	lapsed       = 1 // a deadline that has passed
)

// health is the state machine that docs/redis-protocol.md draws. It knows two things:
//
//   - Whether the process is subscribed: it hears of every write, so its copies may
//     last. It flushes whenever that changes. So what a load learns of it holds until
//     the load ends, or else the load's value is not kept.
//   - Whether the circuit breaker is open: Redis does not answer, so lookups bypass it.
type health struct {
	start time.Time
	drop  func() // drops the local copies, and supersedes the pending loads

	mu      sync.Mutex   // held for each transition
	until   atomic.Int64 // the subscription's deadline, in nanoseconds from start
	breaker atomic.Pointer[chan struct{}]

	generation generations
}

func newHealth(drop func()) *health {
	h := &health{start: time.Now(), drop: drop}
	h.closeBreaker()
	h.generation.forget()
	return h
}

// now returns the time on the process's monotonic clock.
func (h *health) now() time.Duration { return time.Since(h.start) }

func (h *health) subscribed() bool { return int64(h.now()) < h.until.Load() }
func (h *health) connected() bool  { return h.subscribed() && !closed(h.breakerOpen()) }

// check flushes if the subscription's deadline has passed. Every lookup calls it,
// because a timer could be late, as when the whole process was frozen.
func (h *health) check() {
	if h.until.Load() == unsubscribed || h.subscribed() {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.until.Load() != unsubscribed && !h.subscribed() {
		h.flush()
		h.until.Store(unsubscribed)
	}
}

// heardHeartbeat records that every message up to the time sent has been heard.
func (h *health) heardHeartbeat(sent time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.subscribed() {
		h.flush()
	}
	h.until.Store(max(h.until.Load(), int64(sent+staleBound)))
}

// lostSubscription records that messages may have been missed.
func (h *health) lostSubscription() {
	h.mu.Lock()
	h.until.Store(min(h.until.Load(), lapsed))
	h.mu.Unlock()
	h.check()
}

// breakerOpen returns a channel that is closed once the circuit breaker is open.
func (h *health) breakerOpen() chan struct{} { return *h.breaker.Load() }

// openBreaker reports whether the circuit breaker was closed.
func (h *health) openBreaker() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	wasClosed := !closed(h.breakerOpen())
	if wasClosed {
		close(h.breakerOpen())
	}
	return wasClosed
}

func (h *health) closeBreaker() { h.breaker.Store(new(make(chan struct{}))) }

// flush forgets all that a Clear makes wrong. The generation goes first, or a fetch
// could start after the drop and still accept it.
func (h *health) flush() {
	h.generation.forget()
	h.drop()
}

// expiry returns when a copy must go, given that it was right at the time asked and
// had ttl left to live.
func (h *health) expiry(asked time.Time, ttl time.Duration) time.Time {
	if !h.subscribed() {
		ttl = min(ttl, staleBound)
	}
	return asked.Add(ttl)
}

func closed(event <-chan struct{}) bool {
	select {
	case <-event:
		return true
	default:
		return false
	}
}
