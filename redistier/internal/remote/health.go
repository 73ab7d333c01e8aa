package remote

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/lrumap/lrumap"
)

// StaleBound is how long a process may serve a value without knowing whether it has
// been invalidated.
const StaleBound = 3 * time.Second

// The values of Health.until that are not deadlines.
const (
	unsubscribed = 0 // every copy expires within StaleBound
	lapsed       = 1 // a deadline that has passed
)

// Health knows two things about a process:
//
//   - Whether the process is subscribed: it hears of every write, so its copies may
//     last. It flushes whenever that changes. So what a load learns of it holds until
//     the load ends, or else the load's value is not kept.
//   - Whether the circuit breaker is open: Redis does not answer, so lookups bypass it.
type Health struct {
	start time.Time
	drop  func() // drops the local copies, and supersedes the pending loads

	mu      sync.Mutex   // held for each transition
	until   atomic.Int64 // the subscription's deadline, in nanoseconds from start
	breaker atomic.Pointer[chan struct{}]

	generation generations
	tooLarge   *lrumap.LRUMap[string, struct{}] // keys whose values take too long to arrive
}

// NewHealth returns the health of a process that has not subscribed yet.
func NewHealth(drop func()) *Health {
	h := &Health{start: time.Now(), drop: drop, tooLarge: newTooLarge()}
	h.CloseBreaker()
	h.generation.forget()
	return h
}

// Now returns the time on the process's monotonic clock.
func (h *Health) Now() time.Duration { return time.Since(h.start) }

// Subscribed reports whether the process hears of every write.
func (h *Health) Subscribed() bool { return int64(h.Now()) < h.until.Load() }

// Bypassing reports whether the circuit breaker is open.
func (h *Health) Bypassing() bool { return closed(h.BreakerOpen()) }

// Check flushes if the subscription's deadline has passed. Every lookup calls it,
// because a timer could be late, as when the whole process was frozen.
func (h *Health) Check() {
	if h.until.Load() == unsubscribed || h.Subscribed() {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.until.Load() != unsubscribed && !h.Subscribed() {
		h.Flush()
		h.until.Store(unsubscribed)
	}
}

// HeardHeartbeat records that every message up to the time sent has been heard.
func (h *Health) HeardHeartbeat(sent time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.Subscribed() {
		h.Flush()
	}
	h.until.Store(max(h.until.Load(), int64(sent+StaleBound)))
}

// LostSubscription records that messages may have been missed.
func (h *Health) LostSubscription() {
	h.mu.Lock()
	h.until.Store(min(h.until.Load(), lapsed))
	h.mu.Unlock()
	h.Check()
}

// BreakerOpen returns a channel that is closed once the circuit breaker is open.
func (h *Health) BreakerOpen() chan struct{} { return *h.breaker.Load() }

// OpenBreaker reports whether the circuit breaker was closed.
func (h *Health) OpenBreaker() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	wasClosed := !h.Bypassing()
	if wasClosed {
		close(h.BreakerOpen())
	}
	return wasClosed
}

// CloseBreaker lets lookups use Redis again.
func (h *Health) CloseBreaker() { h.breaker.Store(new(make(chan struct{}))) }

// Flush forgets all that a Clear makes wrong. The generation goes first, or a fetch
// could start after the drop and still accept it.
func (h *Health) Flush() {
	h.generation.forget()
	h.tooLarge.Clear()
	h.drop()
}

// Expiry returns when a copy must go, given that it was right at the time asked and
// had ttl left to live.
func (h *Health) Expiry(asked time.Time, ttl time.Duration) time.Time {
	if !h.Subscribed() {
		ttl = min(ttl, StaleBound)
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
