package lrumap

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/store"
)

// This file connects package load to the entries. Single loads, batches and
// refreshes all begin in join, run in runCall and end in endCall.

// A request holds what one caller supplies for loading its missing keys.
type request[K comparable, V any] struct {
	call    *load.Call[K, V] // not started yet
	ended   error            // of the caller's context
	source  source[K, V]
	timeout time.Duration // 0 for the map's
}

// A source holds a loader of one kind or the other.
type source[K comparable, V any] struct {
	one  Loader[K, V]
	many BatchLoader[K, V]
}

// A result is what a loader gave for one key.
type result[K comparable, V any] struct {
	store.Item[K, V]
	err        error
	notFound   bool // err matches ErrNotFound
	refused    bool // err is the map's refusal of the value
	superseded bool // a write or DeleteTagged has won over the load
}

// join sets a future for each of keys, which must differ. Without releasing the
// lock, it takes the hits and joins the pending loads. It then starts one call
// for the remaining keys, and one for the hits that are due for refresh. If
// join fails, only the hits have futures.
func (m *LRUMap[K, V]) join(r *request[K, V], keys []K, futures []*load.Future[V]) (err error) {
	toLoad, toRefresh, missed := make([]K, 0, 1), []K(nil), 0

	m.lockNow()
	locked := true
	defer func() {
		if locked {
			m.unlock()
		}
	}()
	if r.source.many != nil { // a single key comes from read, which has reaped
		m.reap(reapBatch)
	}
	for i, key := range keys {
		if e := m.find(key, store.Hash(key)); e.Found() {
			m.use(e)
			futures[i] = load.Resolved(e.Value)
			if m.needsRefresh(e) {
				toRefresh = append(toRefresh, key)
			}
			continue
		}
		missed++
		if err == nil {
			err = m.checkWait(r, key)
		}
		if m.loads.Joinable(key, m.now) == nil {
			toLoad = append(toLoad, key)
		}
	}
	m.stats.add(hits, len(keys)-missed)
	m.stats.add(misses, missed)

	if err == nil {
		err = m.startCall(r, toLoad, load.Miss)
	}
	var refresh *load.Call[K, V]
	if toRefresh != nil {
		refresh = m.startRefresh(*r, toRefresh, len(toLoad) > 0)
	}
	if err == nil {
		m.stats.add(coalesced, missed-len(toLoad))
		for i, key := range keys {
			if futures[i] == nil {
				futures[i] = m.futureOfMiss(r, key)
			} else if m.refreshWait != 0 {
				futures[i] = cmp.Or(m.futureOfHit(r, key), futures[i])
			}
		}
	}

	// Goroutines are slow to start, so they start after the lock is released. But
	// they start before any hook, which might wait for them.
	if !m.hasEvents() {
		locked = false
		m.unlock()
	}
	if err == nil && len(toLoad) > 0 {
		m.runCall(r.call, r.source)
	}
	if refresh != nil {
		m.runCall(refresh, r.source)
	}
	return err
}

// runCall starts the goroutine of a call, which runs all the user code that a result needs.
//
// A new goroutine has about a kilobyte of stack, and growing it would double the
// cost of a miss. So the calls from here down are few, and pass pointers.
func (m *LRUMap[K, V]) runCall(c *load.Call[K, V], from source[K, V]) {
	go func() {
		returned := false
		defer func() {
			if !returned {
				c.Context().SetPrevious(nil)
				m.finishCall(c, nil, newPanicError(recover()))
			}
		}()
		results := make([]result[K, V], 1)
		if len(c.Loads) > 1 {
			results = make([]result[K, V], len(c.Loads))
		}
		err := m.fetch(c, from, results)
		returned = true
		m.finishCall(c, results, err)
	}()
}

// fetch calls the loader and fills in results. It returns an error if the call
// failed. ErrNotFound does not count as a failure.
func (m *LRUMap[K, V]) fetch(c *load.Call[K, V], from source[K, V], results []result[K, V]) (err error) {
	for i := range results {
		results[i].Key = c.Loads[i].Key
	}
	if r := &results[0]; from.one != nil {
		r.Value, r.err = from.one(c.Context(), r.Key)
		err = r.err
	} else {
		err = fetchBatch(c.Context(), from.many, results)
	}
	c.Context().Cancel(nil)
	if c.Purpose() != load.Miss {
		c.Context().SetPrevious(nil)
	}
	for i := range results {
		if r := &results[i]; r.err == nil {
			m.measure(&r.Item)
		} else {
			r.notFound = errors.Is(r.err, ErrNotFound)
		}
	}
	if err != nil && errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

// finishCall ends c and stores what its loader gave, unless c has been abandoned.
func (m *LRUMap[K, V]) finishCall(c *load.Call[K, V], results []result[K, V], err error) {
	m.lockNow()
	if c.Ended() {
		m.abandoned--
		m.unlock()
		return
	}
	results = m.endCall(c, results, err)
	for i := range results {
		r := &results[i]
		if r.err == nil && !r.superseded {
			r.err = m.put(&r.Item, nil)
			r.refused = r.err != nil
		}
		if r.err != nil {
			m.loadFailed(c, r)
		}
	}
	if m.waiters != nil {
		m.answerWaiters(c, results)
	}
	m.unlockAndResolve(c)
}

func (m *LRUMap[K, V]) timeOutCall(c *load.Call[K, V]) {
	m.lockNow()
	if c.Ended() {
		m.unlock()
		return
	}
	m.abandonCall(c, ErrTimeout)
	m.unlockAndResolve(c)
}

// unlockAndResolve runs the hooks, if there are any, before it resolves c. It is for
// the map's own goroutines, where a hook's panic has no caller to reach.
func (m *LRUMap[K, V]) unlockAndResolve(c *load.Call[K, V]) {
	if !m.hasEvents() {
		m.resolve(c)
	} else {
		defer m.lockAndResolve(c)
		defer logPanic()
	}
	m.unlock()
}

func (m *LRUMap[K, V]) lockAndResolve(c *load.Call[K, V]) {
	m.lock()
	m.resolve(c)
	m.unlock()
}

// The methods below need the lock.

// checkWait returns an error if r may not wait for a load of key.
func (m *LRUMap[K, V]) checkWait(r *request[K, V], key K) error {
	switch err := checkKey(key); {
	case err != nil:
		return err
	case m.closed:
		return ErrClosed
	case r.ended != nil:
		return r.ended
	case r.call.IsInside(key):
		return errorFor(key, ErrLoadCycle, "is needed by its own loader")
	}
	return nil
}

// startCall starts the call of r for keys, if there are any. The caller must then
// run it.
func (m *LRUMap[K, V]) startCall(r *request[K, V], keys []K, purpose load.Purpose) error {
	switch {
	case len(keys) == 0:
		return nil
	case m.closed:
		return ErrClosed
	case m.loads.Len() >= m.maxLoads:
		return fmt.Errorf("%w: the limit is %d", ErrTooManyLoads, m.maxLoads)
	}
	if !m.loads.HasOwner(&m.mu) { // not in New, as encoding/json may move a map that it has filled
		m.loads.SetOwner(m.clock, &m.mu, m.timeOutCall)
	}
	m.loads.Start(r.call, keys, purpose, m.now, cmp.Or(r.timeout, m.loadTimeout))
	if purpose != load.Miss && r.source.one != nil {
		if e := m.fresh(keys[0], store.Hash(keys[0])); e.Found() {
			previous := e.Value
			r.call.Context().SetPrevious(&previous)
		}
	}
	return nil
}

// abandonCall ends c while its loader is running.
func (m *LRUMap[K, V]) abandonCall(c *load.Call[K, V], err error) {
	m.abandoned++
	results := m.endCall(c, nil, err)
	for i := range results {
		m.loadFailed(c, &results[i])
	}
	m.answerWaiters(c, results)
}

func (m *LRUMap[K, V]) resolve(c *load.Call[K, V]) {
	if m.waiters != nil {
		m.resolveWaiters(c)
	}
	m.loads.Resolve(c)
}

// endCall ends c, gives each future its result, and returns the results that count.
// Without results, every key gets err. The caller must resolve c after the hooks.
func (m *LRUMap[K, V]) endCall(c *load.Call[K, V], results []result[K, V], err error) []result[K, V] {
	if c.TimedOut(m.now) {
		results, err = nil, ErrTimeout
	}
	m.loads.End(c, err)
	m.stats.loaded(nanos.Between(c.Span(m.now)), c.Purpose() != load.Miss, err)
	if results == nil {
		results = make([]result[K, V], len(c.Loads))
		for i := range results {
			results[i].Key, results[i].err = c.Loads[i].Key, err
		}
	}
	for i := range results {
		r := &results[i]
		r.superseded = !m.loads.Complete(&c.Loads[i], &r.Value, r.err) ||
			r.Tags != nil && m.loads.Invalidated(c, r.Tags, m.loads.LastInvalidation())
	}
	return results
}

// loadFailed deals with a key that has no value to store, or whose value was refused.
func (m *LRUMap[K, V]) loadFailed(c *load.Call[K, V], r *result[K, V]) {
	// Unless a write superseded the load, an entry for its key is the one that it set
	// out to refresh.
	if !r.superseded && (r.notFound || r.refused) {
		m.deleteOutdated(r.Key)
	}
	if !r.notFound {
		_, ended := c.Span(m.now)
		m.backOff(r.Key, ended)
		m.noteFailure(r.Key, r.err)
	}
}
