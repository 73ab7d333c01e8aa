package lrumap

import (
	"errors"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/store"
)

// This file follows a call from its loader to its end.

// A result is what a loader gave for one key.
type result[K comparable, V any] struct {
	store.Item[K, V]
	err      error
	notFound bool // err matches ErrNotFound
}

// run runs all the user code that the results of c need, and then finishes c. With
// inline, it is on the goroutine of the caller who started c.
func (ld *loading[K, V]) run(c *load.Call[K, V], source load.Source[K, V], inline bool) {
	returned := false
	defer func() {
		if !returned {
			ld.finish(c, nil, newPanicError(recover()), inline)
		}
	}()
	results := make([]result[K, V], len(c.Loads))
	err := ld.fetch(c, source, results)
	returned = true
	ld.finish(c, results, err, inline)
}

// fetch calls the loader and fills in results. It returns an error if the call
// failed. ErrNotFound does not count as a failure.
func (ld *loading[K, V]) fetch(c *load.Call[K, V], source load.Source[K, V], results []result[K, V]) (err error) {
	if c.Purpose != load.Miss {
		defer c.Context.SetPrevious(nil)
	}
	for i := range results {
		results[i].Key = c.Loads[i].Key.Key
	}
	if r := &results[0]; source.One != nil {
		r.Value, r.err = source.One(c.Context, r.Key)
		err = r.err
	} else {
		err = fetchBatch(c.Context, source.Many, results)
	}
	c.Context.Cancel(nil)
	for i := range results {
		if r := &results[i]; r.err == nil {
			ld.m.measure(&r.Item)
		} else {
			r.notFound = errors.Is(r.err, ErrNotFound)
		}
	}
	if err != nil && errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

// finish ends c when its loader has returned, unless the timeout or Close was first. An
// inline caller gets no result before the hooks have run, wherever they do.
func (ld *loading[K, V]) finish(c *load.Call[K, V], results []result[K, V], err error, inline bool) {
	ld.m.lockAt(ld.m.clock.Now())
	if !c.Ended() {
		ld.endLocked(c, results, err)
		ld.unlockAndResolve(c, inline)
		return
	}
	ld.abandoned--
	done := c.Done()
	ld.m.unlock()
	if inline {
		<-done
	}
}

// timeOut ends c at its deadline, unless it has ended.
func (ld *loading[K, V]) timeOut(c *load.Call[K, V]) {
	ld.m.lockAt(ld.m.clock.Now())
	if c.Ended() {
		ld.m.unlock()
		return
	}
	ld.abandoned++
	ld.endLocked(c, nil, ErrTimeout)
	ld.unlockAndResolve(c, false)
}

// closeLocked ends every call that is running, and returns them. The caller must
// resolve them after the hooks.
func (ld *loading[K, V]) closeLocked() (ended []*load.Call[K, V]) {
	ld.closed = true
	for _, c := range ld.group.Calls() {
		if !c.Ended() {
			ld.abandoned++
			ld.endLocked(c, nil, ErrClosed)
			ended = append(ended, c)
		}
	}
	return ended
}

// endLocked ends c, stores its values, and decides what each of its callers gets. Without
// results, every key gets err. The callers sleep on until c is resolved.
func (ld *loading[K, V]) endLocked(c *load.Call[K, V], results []result[K, V], err error) {
	m := ld.m
	ended, timedOut := c.EndsAt(m.now)
	if timedOut {
		results, err = nil, ErrTimeout
	}
	if results == nil {
		results = make([]result[K, V], len(c.Loads))
		for i := range results {
			results[i].err = err
		}
	}
	m.stats.loaded(nanos.Between(c.Started, ended), c.Purpose != load.Miss, err)
	ld.group.End(c, err, func(i int) (V, []string, error) { return results[i].Value, results[i].Tags, results[i].err })

	waiters := false
	for i := range results {
		l, r := &c.Loads[i], &results[i]
		waiters = waiters || l.Waiters != nil
		failure, outdated := r.err, r.notFound
		if failure == nil && !l.Superseded {
			failure = m.putLocked(&r.Item, nil)
			outdated = failure != nil
		}
		// Unless a write superseded the load, an entry for its key is the one that it set
		// out to refresh.
		if outdated && !l.Superseded {
			m.deleteOutdatedLocked(l.Key)
		}
		if failure != nil && !r.notFound {
			if ld.group.Pending(l.Key) == nil { // or else that later load decides
				m.backOffLocked(l.Key, ended)
			}
			m.noteFailureLocked(l.Key.Key, failure)
		}
	}
	if waiters {
		ld.answerWaitersLocked(c, results)
	}
}

// unlockAndResolve releases the lock, and resolves c once the hooks have run. A hook's
// panic reaches an inline caller. With no caller to reach, it is logged.
func (ld *loading[K, V]) unlockAndResolve(c *load.Call[K, V], inline bool) {
	if !ld.m.hasEventsLocked() {
		ld.group.Resolve(c)
	} else {
		defer ld.resolve(c)
		if !inline {
			defer logPanic()
		}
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
