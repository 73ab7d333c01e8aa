package lrumap

import (
	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/nanos"
)

// This file decides what a waiter gets. A waiter stands for callers who wait for a load,
// but may not get its result: see [load.WaiterKind].

// awaitRefreshLocked returns the future for a hit on key that must wait for a refresh, or nil.
func (ld *loading[K, V]) awaitRefreshLocked(r *request[K, V], key load.Key[K]) *load.Future[V] {
	m := ld.m
	l, until := ld.refreshToAwaitLocked(key)
	if l == nil || r.ended != nil || r.Call.IsInside(key.Key) {
		return nil
	}
	e := m.freshLocked(key.Key, key.Hash)
	if !e.Found() { // the caller got a cached error
		return nil
	}
	w := ld.group.Waiter(l, load.WaitingHit, r.Caller)
	w.Until, w.Fallback = until, m.fallbackLocked(l.Key, e)
	if w.Timer == nil && until != nanos.Never {
		w.Timer = m.clock.AfterFunc(nanos.Between(m.now, until), func() { ld.stopWaiting(w) })
	}
	return w.Future
}

// stopWaiting runs when a waiting hit has waited long enough.
func (ld *loading[K, V]) stopWaiting(w *load.Waiter[K, V]) {
	ld.m.lockAt(ld.m.clock.Now())
	defer ld.m.unlock()
	if w.Kind != load.WaitingHit {
		return // the refresh has just ended
	}
	w.Kind = load.WaitingMiss
	if old, ok := w.Fallback(); ok {
		w.Answer(old)
		w.Resolve()
	}
}

// answerWaitersLocked answers the waiters for the loads of c, which has just ended, or
// moves them to later loads. Those that it answers are resolved with c.
func (ld *loading[K, V]) answerWaitersLocked(c *load.Call[K, V], results []result[K, V]) {
	var callers []*load.Call[K, V]
	unanswered := map[*load.Call[K, V]][]*load.Waiter[K, V]{} // by caller, so that a batch stays one call
	for i := range results {
		for _, w := range c.Loads[i].Waiters {
			if ld.answerLocked(w, results[i].notFound) {
				continue
			}
			if unanswered[w.Caller.Call] == nil {
				callers = append(callers, w.Caller.Call)
			}
			unanswered[w.Caller.Call] = append(unanswered[w.Caller.Call], w)
		}
	}
	for _, caller := range callers {
		ld.loadAgainLocked(unanswered[caller])
	}
}

// answerLocked gives w its answer, and reports false if it needs a later load.
func (ld *loading[K, V]) answerLocked(w *load.Waiter[K, V], notFound bool) (ok bool) {
	result := *w.Load.Result()
	switch w.Kind {
	case load.QueuedRefresh:
		return false
	case load.WaitingHit:
		w.Kind = load.WaitingMiss
		if w.Timer != nil {
			w.Timer.Stop()
		}
		late := ld.m.now >= w.Until && w.Until != nanos.Never
		if w.Outdated || late || result.Err != nil && !notFound {
			if old, ok := w.Fallback(); ok {
				w.Answer(old)
				return true
			}
		}
	}
	if w.Outdated {
		if result, ok = ld.m.useKeyLocked(w.Load.Key); !ok {
			return false
		}
	}
	w.Answer(result)
	return true
}

// loadAgainLocked moves waiters, who have one caller, to later loads of their keys. A load
// that is pending by now began after they arrived, so they can join it.
func (ld *loading[K, V]) loadAgainLocked(waiters []*load.Waiter[K, V]) {
	m, purpose := ld.m, load.Miss
	if waiters[0].Kind == load.QueuedRefresh {
		purpose = load.AskedRefresh
	}
	var keys []load.Key[K]
	for _, w := range waiters {
		if ld.group.Joinable(w.Load.Key, m.now) == nil {
			keys = append(keys, w.Load.Key)
		}
	}
	var err error
	if keys != nil {
		_, err = ld.launchLocked(waiters[0].Caller, keys, purpose)
	}
	for _, w := range waiters {
		if l := ld.group.Joinable(w.Load.Key, m.now); l != nil {
			w.Kind = load.WaitingMiss
			w.MoveTo(l)
			continue
		}
		w.Answer(load.Result[V]{Err: err})
		if w.Kind == load.QueuedRefresh {
			m.noteFailureLocked(w.Load.Key.Key, err) // its callers may not be waiting
		}
	}
}
