package lrumap

import (
	"context"
	"errors"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/store"
)

// This file follows a call from its loader to its end.

// An outcome is what became of a call's loader.
type outcome[K comparable, V any] struct {
	results []result[K, V] // one for each load, or none if err is that of every key
	err     error          // why the call failed; ErrNotFound is no failure

	// These are what the loader returned, for OnDiscard.
	one  *result[K, V] // nil unless a Loader returned a value
	many map[K]V
}

// A result is what a loader gave for one key.
type result[K comparable, V any] struct {
	store.Item[K, V]
	err      error
	notFound bool // err matches ErrNotFound
}

// run runs all the user code that the results of c need, and then finishes c. With
// inline, it is on the goroutine of the caller who started c.
func (ld *loading[K, V]) run(c *load.Call[K, V], source load.Source[K, V], inline bool) {
	var o outcome[K, V]
	returned := false
	defer func() {
		if !returned {
			o.results, o.err = nil, newPanicError(recover())
			ld.finish(c, &o, inline)
		}
	}()
	ld.fetch(c, source, &o)
	returned = true
	ld.finish(c, &o, inline)
}

// fetch calls the loader and the Calc functions, and fills in o.
func (ld *loading[K, V]) fetch(c *load.Call[K, V], source load.Source[K, V], o *outcome[K, V]) {
	if c.Purpose != load.Miss {
		defer c.Context.SetPrevious(nil)
	}
	o.results = make([]result[K, V], len(c.Loads))
	for i := range o.results {
		o.results[i].Key = c.Loads[i].Key.Key
	}
	if r := &o.results[0]; source.One != nil {
		r.Value, r.err = source.One(c.Context, r.Key)
		if o.err = r.err; r.err == nil {
			o.one = r
		}
	} else {
		fetchBatch(c.Context, source.Many, o)
	}
	c.Context.Cancel(nil)
	for i := range o.results {
		if r := &o.results[i]; r.err == nil {
			ld.m.measure(&r.Item)
		} else {
			r.notFound = errors.Is(r.err, ErrNotFound)
		}
	}
	if o.err != nil && errors.Is(o.err, ErrNotFound) {
		o.err = nil
	}
}

// finish ends c when its loader has returned, unless the timeout or Close was first.
func (ld *loading[K, V]) finish(c *load.Call[K, V], o *outcome[K, V], inline bool) {
	ld.m.lockAt(ld.m.clock.Now())
	if !c.Ended() {
		ld.unlockAndResolve(c, ld.endLocked(c, o), inline)
		return
	}
	ld.abandoned--
	ld.discardLocked(o)
	if inline {
		defer load.Await(context.Background(), c.Done()) // the caller gets its error, even if its context has ended
	} else {
		defer logPanic()
	}
	ld.m.unlock()
}

// timeOut ends c at its deadline, unless it has ended.
func (ld *loading[K, V]) timeOut(c *load.Call[K, V]) {
	ld.m.lockAt(ld.m.clock.Now())
	if c.Ended() {
		ld.m.unlock()
		return
	}
	ld.abandoned++
	ld.unlockAndResolve(c, ld.endLocked(c, &outcome[K, V]{err: ErrTimeout}), false)
}

// closeLocked ends every call that is running, and returns them. The caller must
// resolve them after the hooks.
func (ld *loading[K, V]) closeLocked() (ended []*load.Call[K, V]) {
	ld.closed = true
	ld.errors.clear()
	for _, c := range ld.group.Calls() {
		if !c.Ended() {
			ld.abandoned++
			ld.endLocked(c, &outcome[K, V]{err: ErrClosed})
			ended = append(ended, c)
		}
	}
	return ended
}

// endLocked ends c, stores its values, and decides what each of its callers gets. They sleep
// on until c is resolved. It returns the errors that may be cached.
func (ld *loading[K, V]) endLocked(c *load.Call[K, V], o *outcome[K, V]) (open []openError[K]) {
	ended, timedOut := c.EndsAt(ld.m.now)
	if timedOut {
		o.results, o.err = nil, ErrTimeout
	}
	if o.results == nil {
		ld.discardLocked(o)
		o.results = make([]result[K, V], len(c.Loads))
		for i := range o.results {
			o.results[i].err = o.err
		}
	} else if o.many != nil {
		ld.discardUnaskedLocked(o.many, o.results)
	}
	ld.m.stats.loaded(nanos.Between(c.Started, ended), c.Purpose != load.Miss, o.err)
	ld.group.End(c, o.err, func(i int, to *load.Result[V]) []string {
		r := &o.results[i]
		if to.Err = r.err; r.err == nil {
			to.Value, to.Size, to.FromLoader = r.Value, r.Size, true
		}
		return r.Tags
	})

	waiters := false
	for i := range o.results {
		l, r := &c.Loads[i], &o.results[i]
		waiters = waiters || l.Waiters != nil
		if r.err == nil {
			ld.storeLocked(l, r)
		} else if f := ld.failLocked(l, r, ended); f != nil {
			open = append(open, openError[K]{failure: f, load: i, ended: ended, notFound: r.notFound})
		}
	}
	if waiters {
		ld.answerWaitersLocked(c, o.results)
	}
	return open
}

// storeLocked stores the value of l, or else discards it. If l is current, an entry for its key
// is the one that l set out to refresh.
func (ld *loading[K, V]) storeLocked(l *load.Load[K, V], r *result[K, V]) {
	m := ld.m
	if l.State != load.Superseded {
		ld.forgetErrorLocked(r.Key)
	}
	if l.State == load.Current {
		if err := m.putLocked(&r.Item, nil); err != nil {
			m.deleteOutdatedLocked(l.Key)
			m.noteFailureLocked(r.Key, err)
		} else if maxAge := m.maxAgeLocked(&r.Meta); maxAge != NoStore {
			l.Result().ExpiresIn = maxAge
			return
		}
	}
	m.noteDiscardLocked(&r.Pair)
}

// failLocked deals with a load that has no value. It returns the failure if its error may be cached.
func (ld *loading[K, V]) failLocked(l *load.Load[K, V], r *result[K, V], ended int64) *load.Failure[K] {
	if !r.notFound {
		ld.m.noteFailureLocked(l.Key.Key, r.err)
	} else if l.State == load.Current {
		ld.m.deleteOutdatedLocked(l.Key)
	}
	if ld.errors != nil && l.State != load.Superseded && !ld.closed {
		return ld.errors.failures.Add(l.Key.Key, r.err, ended, ld.m.lenLocked())
	}
	if !r.notFound {
		ld.backOffLocked(l.Key, ended)
	}
	return nil
}

// discardLocked discards every value of o.
func (ld *loading[K, V]) discardLocked(o *outcome[K, V]) {
	if o.one != nil {
		ld.m.noteDiscardLocked(&o.one.Pair)
	}
	ld.discardUnaskedLocked(o.many, nil)
}

// unlockAndResolve releases the lock, and resolves c once its open errors have been decided and
// the hooks have run. A hook's panic reaches an inline caller. With no caller to reach, it is logged.
func (ld *loading[K, V]) unlockAndResolve(c *load.Call[K, V], open []openError[K], inline bool) {
	switch {
	case open != nil:
		ld.decideAndResolve(c, open, inline)
		return
	case !ld.m.hasEventsLocked():
		ld.group.Resolve(c)
	case inline:
		defer ld.resolve(c)
	default:
		defer ld.resolve(c)
		defer logPanic()
	}
	ld.m.unlock()
}

// resolve wakes the callers of calls that have ended.
func (ld *loading[K, V]) resolve(calls ...*load.Call[K, V]) {
	ld.m.lock()
	defer ld.m.unlock()
	for _, c := range calls {
		ld.group.Resolve(c)
	}
}
