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

// run runs all the user code that the results of c need, and then finishes c.
func (ld *loading[K, V]) run(c *load.Call[K, V]) {
	returned := false
	defer func() {
		if !returned {
			ld.finish(c, nil, newPanicError(recover()), true)
		}
	}()
	results := make([]result[K, V], len(c.Loads))
	err := ld.fetch(c, results)
	returned = true
	ld.finish(c, results, err, true)
}

// fetch calls the loader and fills in results. It returns an error if the call
// failed. ErrNotFound does not count as a failure.
func (ld *loading[K, V]) fetch(c *load.Call[K, V], results []result[K, V]) (err error) {
	if c.Purpose != load.Miss {
		defer c.Context.SetPrevious(nil)
	}
	for i := range results {
		results[i].Key = c.Loads[i].Key.Key
	}
	if r := &results[0]; c.Source.One != nil {
		r.Value, r.err = c.Source.One(c.Context, r.Key)
		err = r.err
	} else {
		err = fetchBatch(c.Context, c.Source.Many, results)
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

// finish ends c, unless it has ended, and resolves it once the hooks have run. It is called
// when the loader returns, and before that if the timeout passes first.
func (ld *loading[K, V]) finish(c *load.Call[K, V], results []result[K, V], err error, returned bool) {
	m := ld.m
	m.lockAt(m.clock.Now())
	if returned {
		ld.loaders--
	}
	if !c.Ended() {
		if ld.endLocked(c, results, err); m.hasEventsLocked() {
			defer ld.resolve(c)
			defer logPanic() // a hook's panic has no caller to reach
		} else {
			ld.group.Resolve(c)
		}
	}
	m.unlock()
}

func (ld *loading[K, V]) timeOut(c *load.Call[K, V]) { ld.finish(c, nil, ErrTimeout, false) }

// closeLocked ends every call that is running, and returns them. The caller must
// resolve them after the hooks.
func (ld *loading[K, V]) closeLocked() (ended []*load.Call[K, V]) {
	ld.closed = true
	for _, c := range ld.group.Calls() {
		if !c.Ended() {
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

// resolve wakes the callers of calls that have ended.
func (ld *loading[K, V]) resolve(calls ...*load.Call[K, V]) {
	ld.m.lock()
	defer ld.m.unlock()
	for _, c := range calls {
		ld.group.Resolve(c)
	}
}
