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

// A request is a caller's wish for values, with the means to load them.
type request[K comparable, V any] struct {
	caller  load.Caller[K, V]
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
	err      error
	notFound bool // err matches ErrNotFound
}

// join sets a future for each of keys, which must differ. In one turn of the lock
// it takes the hits, joins the pending loads, and starts one call for the other
// keys and one for the hits to refresh. If it fails, only hits have futures.
func (m *LRUMap[K, V]) join(r *request[K, V], keys []K, futures []*Future[V]) (err error) {
	toLoad, toRefresh, missed := make([]K, 0, 1), []K(nil), 0
	m.lockNow()
	defer m.unlock()
	if r.source.many != nil { // a single key comes from read, which has reaped
		m.reap(reapBatch)
	}
	for i, key := range keys {
		if e := m.find(key, store.Hash(key)); e != nil {
			m.use(e)
			futures[i] = resolved(e.Value)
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
		err = m.startCall(r, toLoad)
	}
	_ = m.startCall(r, toRefresh) // a later hit tries again
	if err != nil {
		return err
	}
	m.stats.add(coalesced, missed-len(toLoad))
	for i, key := range keys {
		if futures[i] == nil {
			futures[i] = (*Future[V])(&m.loads.Pending(key).Future)
		}
	}
	return nil
}

// runCall is the goroutine of a call. All user code that a result needs runs here.
//
// A new goroutine has about a kilobyte of stack, and growing it would double the
// cost of a miss. So the calls from here down are few, and pass pointers.
func (m *LRUMap[K, V]) runCall(c *load.Call[K, V], from source[K, V]) {
	returned := false
	defer func() {
		if !returned {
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
}

// fetch calls the loader and fills in results. It returns an error if the call
// failed, which ErrNotFound does not mean.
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

func (m *LRUMap[K, V]) timeOutCall(c *load.Call[K, V]) { m.finishCall(c, nil, ErrTimeout) }

// finishCall ends c unless it has ended, runs the hooks, and resolves the futures.
// It runs on a goroutine of the map's own.
func (m *LRUMap[K, V]) finishCall(c *load.Call[K, V], results []result[K, V], err error) {
	m.lockNow()
	if !c.Ended() {
		m.endCall(c, results, err)
		defer c.Resolve()
	}
	defer logPanic()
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
	case r.caller.Err != nil:
		return r.caller.Err
	case r.caller.IsLoading(key):
		return errorFor(key, ErrLoadCycle, "is needed by its own loader")
	}
	return nil
}

func (m *LRUMap[K, V]) startCall(r *request[K, V], keys []K) error {
	switch {
	case len(keys) == 0:
		return nil
	case m.loads.Len() >= m.maxLoads:
		return fmt.Errorf("%w: the limit is %d", ErrTooManyLoads, m.maxLoads)
	}
	go m.runCall(m.loads.Start(&r.caller, keys, m.now, cmp.Or(r.timeout, m.loadTimeout)), r.source)
	return nil
}

// endCall ends c and stores what it loaded. Without results, every key gets err.
// The caller must resolve c after the hooks have run.
func (m *LRUMap[K, V]) endCall(c *load.Call[K, V], results []result[K, V], err error) {
	if c.TimedOut(m.now) {
		results, err = nil, ErrTimeout
	}
	m.loads.End(c, err)
	started, ended := c.Span(m.now)
	m.stats.loaded(nanos.Between(started, ended), err)
	if results == nil {
		results = failures[K, V](len(c.Loads), err)
	}
	for i := range results {
		l, r := &c.Loads[i], &results[i]
		failure := r.err
		// Unless a write superseded the load, an entry for its key is the one that
		// it set out to refresh.
		if m.loads.Complete(l, &r.Value, r.err) {
			if r.err == nil {
				failure = m.put(&r.Item, nil)
			}
			if r.notFound || r.err == nil && failure != nil {
				m.deleteOutdated(l.Key)
			}
		}
		if failure != nil && !r.notFound {
			m.backOff(l.Key, ended)
			m.noteFailure(l.Key, failure)
		}
	}
}

func failures[K comparable, V any](n int, err error) []result[K, V] {
	results := make([]result[K, V], n)
	for i := range results {
		results[i].err = err
	}
	return results
}

// supersede makes a write to key win over its pending load, and over a Compute.
func (m *LRUMap[K, V]) supersede(key K) {
	m.loads.Supersede(key)
	if len(m.watches) > 0 {
		delete(m.watches, key)
	}
}
