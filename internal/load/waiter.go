package load

import "github.com/lrumap/lrumap/internal/nanos"

// A Waiter stands for callers who wait for a load, but may not get its result. It has a
// future of its own. When the load ends, the owner gives the waiter its answer, or moves
// it to a later load. Callers who would get the same answer share a waiter.
type Waiter[K comparable, V any] struct {
	Future *Future[V]
	Kind   WaiterKind
	Load   *Load[K, V]  // that it waits for
	Caller Caller[K, V] // from which a later load starts, if it needs one

	// End sets Outdated if one of the result's tags was invalidated before the callers arrived.
	Outdated bool
	arrived  step

	// A waiting hit waits until Until. It then gets what Fallback returns, if there is anything.
	Until    int64
	Timer    *nanos.Timer
	Fallback func() (Result[V], bool)
}

// A WaiterKind says what a waiter is waiting for.
type WaiterKind uint8

const (
	// WaitingMiss takes the result, unless that is outdated. Then it needs a later load.
	WaitingMiss WaiterKind = iota

	// WaitingHit takes a refresh's result if that comes in time, and otherwise its
	// fallback. Without one, it becomes a waiting miss.
	WaitingHit

	// QueuedRefresh always needs a later load.
	QueuedRefresh
)

// maxWaiters bounds the memory of a load that hangs while tags are invalidated. Past it,
// callers count as having arrived later, which at worst gives them a later load.
const maxWaiters = 64

// Join returns the future for a caller who missed the key of l. That is the future of l,
// unless tags have been invalidated since l started.
func (g *Group[K, V]) Join(l *Load[K, V], caller Caller[K, V]) *Future[V] {
	if g.steps.lastInvalidation() > l.Call.step {
		return g.Waiter(l, WaitingMiss, caller).Future
	}
	return l.Future()
}

// Waiter returns the waiter of the given kind for l, which it adds if need be.
func (g *Group[K, V]) Waiter(l *Load[K, V], kind WaiterKind, caller Caller[K, V]) *Waiter[K, V] {
	waiters, arrived := l.Waiters, g.steps.lastInvalidation()
	if kind == QueuedRefresh && len(waiters) > 0 && waiters[0].Kind == QueuedRefresh {
		return waiters[0]
	}
	for i := len(waiters) - 1; i >= 0 && (waiters[i].arrived == arrived || len(waiters) >= maxWaiters); i-- {
		if waiters[i].Kind == kind {
			waiters[i].arrived = arrived
			return waiters[i]
		}
	}
	w := &Waiter[K, V]{Future: &Future[V]{done: make(chan struct{})}, Kind: kind, Caller: caller, arrived: arrived}
	w.MoveTo(l)
	return w
}

// MoveTo makes w wait for l, and no longer for the load that it waited for. A queued
// refresh goes first, so that the later load is its own.
func (w *Waiter[K, V]) MoveTo(l *Load[K, V]) {
	w.leave()
	w.Load, l.Waiters = l, append(l.Waiters, w)
	if w.Kind == QueuedRefresh {
		copy(l.Waiters[1:], l.Waiters)
		l.Waiters[0] = w
	}
}

// Answer sets the result of w, which its callers see when its load is resolved.
func (w *Waiter[K, V]) Answer(r Result[V]) { w.Future.result = r }

// ReplaceError changes the error of l before it is resolved, also for the waiters who got it.
func (l *Load[K, V]) ReplaceError(err error) {
	l.future.result.Err = err
	for _, w := range l.Waiters {
		if w.Kind != QueuedRefresh && w.Future.result.Err != nil {
			w.Future.result.Err = err
		}
	}
}

// Resolve wakes the callers of w before its load has ended.
func (w *Waiter[K, V]) Resolve() {
	w.leave()
	close(w.Future.done)
}

func (w *Waiter[K, V]) leave() {
	if w.Load == nil {
		return
	}
	others := w.Load.Waiters[:0]
	for _, other := range w.Load.Waiters {
		if other != w {
			others = append(others, other)
		}
	}
	w.Load.Waiters = others
}
