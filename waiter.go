package lrumap

import (
	"slices"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/store"
)

// A waiter stands for callers who wait for a load, but may not get its result. It
// has a future of its own, and its answer is decided when the load ends. Callers
// who would get the same answer share a waiter.
//
// Every method in this file needs the lock, except giveUpWaiting.
type waiter[K comparable, V any] struct {
	*load.Future[V]
	kind    waiterKind
	load    *load.Load[K, V] // that it waits for
	arrived load.Step        // the last DeleteTagged before its callers arrived
	request request[K, V]    // for a later load, if it needs one

	// For a waiting hit.
	old   V
	times store.Times
	until int64
	timer *nanos.Timer
}

type waiterKind uint8

const (
	// A waiting miss takes the result, unless DeleteTagged was called with one
	// of the result's tags before the miss arrived. Then it needs a later load.
	waitingMiss waiterKind = iota

	// A waiting hit takes the refresh's result if that comes in time, and
	// otherwise the old value. If the old value is stale by then, it becomes a
	// waiting miss.
	waitingHit

	// A queued refresh always needs a later load.
	queuedRefresh
)

// maxWaiters bounds the memory of a load that hangs while tags are deleted. Past it,
// callers count as having arrived later, which at worst gives them a later load.
const maxWaiters = 64

// waiterFor returns the waiter of the given kind for l, which it adds if need be.
func (m *LRUMap[K, V]) waiterFor(l *load.Load[K, V], kind waiterKind, r *request[K, V]) *waiter[K, V] {
	waiters, arrived := m.waiters[l], m.loads.LastInvalidation()
	if kind == queuedRefresh && len(waiters) > 0 && waiters[0].kind == queuedRefresh {
		return waiters[0]
	}
	for i := len(waiters) - 1; i >= 0 && (waiters[i].arrived == arrived || len(waiters) >= maxWaiters); i-- {
		if waiters[i].kind == kind {
			waiters[i].arrived = arrived
			return waiters[i]
		}
	}
	w := &waiter[K, V]{Future: load.NewFuture[V](), kind: kind, arrived: arrived, request: *r}
	m.addWaiter(l, w)
	return w
}

// addWaiter puts a queued refresh first, so that the later load is its own.
func (m *LRUMap[K, V]) addWaiter(l *load.Load[K, V], w *waiter[K, V]) {
	if m.waiters == nil {
		m.waiters = map[*load.Load[K, V]][]*waiter[K, V]{}
	}
	w.load = l
	at := len(m.waiters[l])
	if w.kind == queuedRefresh {
		at = 0
	}
	m.waiters[l] = slices.Insert(m.waiters[l], at, w)
}

// futureOfMiss returns the future for a miss on a key whose load is pending.
func (m *LRUMap[K, V]) futureOfMiss(r *request[K, V], key K) *load.Future[V] {
	if own := r.call.Loads; len(own) == 1 && own[0].Key == key { // saves a lookup
		return &own[0].Future
	}
	l := m.loads.Pending(key)
	if m.loads.LastInvalidation() > l.Call().Step() {
		return m.waiterFor(l, waitingMiss, r).Future
	}
	return &l.Future
}

// futureOfHit returns the future for a hit that must wait for a refresh, or nil.
func (m *LRUMap[K, V]) futureOfHit(r *request[K, V], key K) *load.Future[V] {
	l, until := m.refreshToWaitFor(key)
	if l == nil || r.ended != nil || r.call.IsInside(key) {
		return nil
	}
	w, e := m.waiterFor(l, waitingHit, r), m.store.Find(key, store.Hash(key))
	w.old, w.times, w.until = e.Value, m.store.TimesOf(e), until
	if w.timer == nil && until != nanos.Never {
		w.timer = m.clock.AfterFunc(nanos.Between(m.now, until), func() { m.giveUpWaiting(w) })
	}
	return w.Future
}

// giveUpWaiting runs when a waiting hit has waited long enough.
func (m *LRUMap[K, V]) giveUpWaiting(w *waiter[K, V]) {
	m.lockNow()
	defer m.unlock()
	if w.kind != waitingHit {
		return // the refresh has just ended
	}
	if w.kind = waitingMiss; m.answerWithOld(w) {
		m.waiters[w.load] = slices.DeleteFunc(m.waiters[w.load], func(other *waiter[K, V]) bool { return other == w })
		w.Resolve()
	}
}

// answerWaiters answers the waiters for the loads of c, which has just ended, or
// passes them on to later loads. Those that it answers are resolved with c.
func (m *LRUMap[K, V]) answerWaiters(c *load.Call[K, V], results []result[K, V]) {
	var requests []*load.Call[K, V]
	unanswered := map[*load.Call[K, V]][]*waiter[K, V]{} // by request, so that a batch stays one call
	for i := range results {
		l := &c.Loads[i]
		if m.waiters[l] == nil {
			continue
		}
		m.waiters[l] = slices.DeleteFunc(m.waiters[l], func(w *waiter[K, V]) bool {
			if m.answer(w, &results[i]) {
				return false
			}
			if unanswered[w.request.call] == nil {
				requests = append(requests, w.request.call)
			}
			unanswered[w.request.call] = append(unanswered[w.request.call], w)
			return true
		})
	}
	for _, request := range requests {
		m.loadAgain(unanswered[request])
	}
}

// answer gives w its answer, and reports false if it needs a later load.
func (m *LRUMap[K, V]) answer(w *waiter[K, V], r *result[K, V]) bool {
	if w.kind == queuedRefresh {
		return false
	}
	value, err := w.load.Result()
	current := !m.loads.Invalidated(w.load.Call(), r.Tags, w.arrived)
	if w.kind == waitingHit {
		if w.kind = waitingMiss; w.timer != nil {
			w.timer.Stop()
		}
		inTime := m.now < w.until || w.until == nanos.Never
		if refreshed := current && inTime && (err == nil || r.notFound); !refreshed && m.answerWithOld(w) {
			return true
		}
	}
	if current {
		w.Set(value, err)
		return true
	}
	return m.answerWithEntry(w)
}

// answerWithOld answers a waiting hit with the value that it found, if that is still
// fresh. If its age has been restarted since, the entry says so.
func (m *LRUMap[K, V]) answerWithOld(w *waiter[K, V]) bool {
	if m.now > m.store.DeadlineOf(w.times) {
		return m.answerWithEntry(w)
	}
	w.Set(w.old, nil)
	return true
}

func (m *LRUMap[K, V]) answerWithEntry(w *waiter[K, V]) bool {
	e := m.fresh(w.load.Key, store.Hash(w.load.Key))
	if e.Found() {
		m.use(e)
		w.Set(e.Value, nil)
	}
	return e.Found()
}

// loadAgain makes waiters, who came with one request, wait for later loads of their
// keys. A load that is pending by now began after they arrived, so they can join it.
func (m *LRUMap[K, V]) loadAgain(waiters []*waiter[K, V]) {
	r, purpose := waiters[0].request, load.Miss
	if waiters[0].kind == queuedRefresh {
		purpose = load.AskedRefresh
	}
	var keys []K
	for _, w := range waiters {
		if m.loads.Joinable(w.load.Key, m.now) == nil {
			keys = append(keys, w.load.Key)
		}
	}
	r.call = r.call.Again()
	err := m.startCall(&r, keys, purpose)
	if err == nil && keys != nil {
		m.runCall(r.call, r.source)
	}
	for _, w := range waiters {
		l := m.loads.Joinable(w.load.Key, m.now)
		if l == nil {
			l = w.load // to be resolved with that, after the hooks
			if w.Set(*new(V), err); w.kind == queuedRefresh {
				m.noteFailure(l.Key, err) // its callers may not be waiting
			}
		}
		w.kind = waitingMiss
		m.addWaiter(l, w)
	}
}

func (m *LRUMap[K, V]) resolveWaiters(c *load.Call[K, V]) {
	for i := range c.Loads {
		for _, w := range m.waiters[&c.Loads[i]] {
			w.Resolve()
		}
		delete(m.waiters, &c.Loads[i])
	}
	if len(m.waiters) == 0 {
		m.waiters = nil // a built-in map never shrinks
	}
}
