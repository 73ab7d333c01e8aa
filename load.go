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
	single  [1]result[K, V] // so that an inline caller can have it on its stack
	several []result[K, V]

	err  error // why the call failed; ErrNotFound is no failure
	void bool  // every load gets err, and any values are discarded

	// These say which values the loader returned.
	one  bool // that of the one result
	many map[K]V
}

// A result is what a loader gave for one key.
type result[K comparable, V any] struct {
	store.Item[K, V]
	err      error
	notFound bool // err matches ErrNotFound
}

// results returns a result for each load of c.
func (o *outcome[K, V]) results(c *load.Call[K, V]) []result[K, V] {
	if len(c.Loads) == 1 {
		return o.single[:]
	}
	if o.several == nil {
		o.several = make([]result[K, V], len(c.Loads))
	}
	return o.several
}

// launch runs c on a goroutine of its own.
func (ld *loading[K, V]) launch(c *load.Call[K, V], source load.Source[K, V]) {
	o := new(outcome[K, V]) // on the goroutine's stack, it would make that grow, which doubles the cost of a miss
	go ld.run(c, source, o, false)
}

// run runs all the user code that the results of c need, and then finishes c. With inline, it
// is on the goroutine of the caller who started c. o must be empty.
func (ld *loading[K, V]) run(c *load.Call[K, V], source load.Source[K, V], o *outcome[K, V], inline bool) {
	returned := false
	defer func() {
		if !returned {
			o.void, o.err = true, newPanicError(recover())
			ld.finish(c, o, inline)
		}
	}()
	ld.fetch(c, source, o)
	returned = true
	ld.finish(c, o, inline)
}

// fetch calls the loader and the Calc functions, and fills in o.
func (ld *loading[K, V]) fetch(c *load.Call[K, V], source load.Source[K, V], o *outcome[K, V]) {
	results := o.results(c)
	for i := range results {
		results[i].Key, results[i].Hash = c.Loads[i].Key.Key, c.Loads[i].Key.Hash
	}
	if r := &results[0]; source.One != nil {
		r.Value, r.err = source.One(c.Context, r.Key)
		o.one, o.err = r.err == nil, r.err
	} else {
		fetchBatch(c.Context, source.Many, results, o)
	}
	c.Context.Cancel(nil)
	for i := range results {
		if r := &results[i]; r.err == nil {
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
	if c.Purpose != load.Miss {
		c.Context.SetPrevious(nil)
	}
	ld.m.lockAt(ld.m.clock.Now())
	if c.Ended() {
		ld.discardAndUnlock(c, o, inline)
	} else {
		ld.unlockAndResolve(c, ld.endLocked(c, o), inline)
	}
}

// discardAndUnlock deals with a loader that has returned too late.
func (ld *loading[K, V]) discardAndUnlock(c *load.Call[K, V], o *outcome[K, V], inline bool) {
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
	ld.unlockAndResolve(c, ld.abandonLocked(c, ErrTimeout), false)
}

// abandonLocked is endLocked for a call whose loader is still running.
func (ld *loading[K, V]) abandonLocked(c *load.Call[K, V], err error) []openError[K] {
	ld.abandoned++
	return ld.endLocked(c, &outcome[K, V]{err: err, void: true})
}

// closeLocked ends every call that is running, and returns them. The caller must
// resolve them after the hooks.
func (ld *loading[K, V]) closeLocked() (ended []*load.Call[K, V]) {
	ld.closed = true
	ld.errors.clear()
	for _, c := range ld.group.Calls() {
		if !c.Ended() {
			ld.abandonLocked(c, ErrClosed)
			ended = append(ended, c)
		}
	}
	return ended
}

// endLocked ends c, stores its values, and decides what each of its callers gets. They sleep
// on until c is resolved. It returns the errors that may be cached.
func (ld *loading[K, V]) endLocked(c *load.Call[K, V], o *outcome[K, V]) (open []openError[K]) {
	ld.setResultsLocked(c, o)
	results, waiters := o.results(c), false
	for i := range results {
		waiters = waiters || c.Loads[i].Waiters != nil
		if r := &results[i]; r.err == nil {
			ld.storeLocked(&c.Loads[i], r)
		} else {
			open = ld.failLocked(c, i, r, open)
		}
	}
	if waiters {
		ld.answerWaitersLocked(c, results)
	}
	return open
}

// setResultsLocked ends c in its group, with the results that count.
func (ld *loading[K, V]) setResultsLocked(c *load.Call[K, V], o *outcome[K, V]) {
	results := o.results(c)
	ended, timedOut := c.EndsAt(ld.m.now)
	if timedOut {
		o.void, o.err = true, ErrTimeout
	}
	if o.void {
		ld.discardLocked(o)
		for i := range results {
			results[i] = result[K, V]{err: o.err}
		}
	} else if o.many != nil {
		ld.discardUnaskedLocked(o.many, results)
	}
	ld.m.stats.loaded(nanos.Between(c.Started, ended), c.Purpose != load.Miss, o.err)
	ld.group.End(c, o.err, func(i int, to *load.Result[V]) []string {
		r := &results[i]
		if to.Err = r.err; r.err == nil {
			to.Value, to.Size, to.FromLoader = r.Value, r.Size, true
		}
		return r.Tags
	})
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

// failLocked deals with load i of c, which has no value. It adds its error to open if that may be cached.
func (ld *loading[K, V]) failLocked(c *load.Call[K, V], i int, r *result[K, V], open []openError[K]) []openError[K] {
	l := &c.Loads[i]
	if !r.notFound {
		ld.m.noteFailureLocked(l.Key.Key, r.err)
	} else if l.State == load.Current {
		ld.m.deleteOutdatedLocked(l.Key)
	}
	ended, _ := c.EndsAt(ld.m.now)
	if ld.errors != nil && l.State != load.Superseded && !ld.closed {
		failure := ld.errors.failures.Add(l.Key.Key, r.err, ended, ld.m.lenLocked())
		return append(open, openError[K]{failure: failure, load: i, ended: ended, notFound: r.notFound})
	}
	if !r.notFound {
		ld.backOffLocked(l.Key, ended)
	}
	return open
}

// discardLocked discards every value of o.
func (ld *loading[K, V]) discardLocked(o *outcome[K, V]) {
	if o.one {
		ld.m.noteDiscardLocked(&o.single[0].Pair)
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
