package lrumap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/store"
)

// This file connects package load to the entries. Single loads, batches and
// refreshes all begin in join, run in runCall and end in endCall.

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
	superseded bool // a write has won over the load
}

// join sets a future for each of keys, which must differ. In one turn of the lock
// it takes the hits, joins the pending loads, and starts one call for the other
// keys and one for the hits to refresh. If it fails, only hits have futures.
func (m *LRUMap[K, V]) join(ctx context.Context, from source[K, V], timeout time.Duration, keys []K, futures []*Future[V]) (err error) {
	call, ended := m.loads.NewCall(ctx), ctx.Err()
	refresh := call // a single key needs only one call
	if len(keys) > 1 {
		refresh = m.loads.NewCall(ctx)
	}
	toLoad, toRefresh, missed := make([]K, 0, 1), []K(nil), 0

	m.lockNow()
	locked := true
	defer func() {
		if locked {
			m.unlock()
		}
	}()
	if from.many != nil { // a single key comes from read, which has reaped
		m.reap(reapBatch)
	}
	for i, key := range keys {
		if e := m.find(key, store.Hash(key)); e.Found() {
			m.use(e)
			futures[i] = resolved(e.Value)
			if m.needsRefresh(e) {
				toRefresh = append(toRefresh, key)
			}
			continue
		}
		missed++
		if err == nil {
			err = m.checkWait(call, ended, key)
		}
		if m.loads.Joinable(key, m.now) == nil {
			toLoad = append(toLoad, key)
		}
	}
	m.stats.add(hits, len(keys)-missed)
	m.stats.add(misses, missed)

	loading := err == nil && m.startCall(call, toLoad, timeout)
	if err == nil && !loading && len(toLoad) > 0 {
		err = fmt.Errorf("%w: the limit is %d", ErrTooManyLoads, m.maxLoads)
	}
	refreshing := m.startCall(refresh, toRefresh, timeout) // if not, a later hit tries again
	if err == nil {
		m.stats.add(coalesced, missed-len(toLoad))
		for i, key := range keys {
			if futures[i] == nil {
				futures[i] = (*Future[V])(&m.loads.Pending(key).Future)
			}
		}
	}

	// Goroutines are slow to start, so they start after the lock is released. But
	// they start before any hook, which might wait for them.
	if len(m.events) == 0 {
		locked = false
		m.unlock()
	}
	if loading {
		go m.runCall(call, from)
	}
	if refreshing {
		go m.runCall(refresh, from)
	}
	return err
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
	if c.Ended() {
		m.unlock()
		return
	}
	m.endCall(c, results, err)
	m.unlockAndResolve(c)
}

func (m *LRUMap[K, V]) unlockAndResolve(c *load.Call[K, V]) {
	defer c.Resolve()
	defer logPanic()
	m.unlock()
}

// The methods below need the lock.

// checkWait returns an error if the caller of c may not wait for a load of key.
// ended is the error of its context.
func (m *LRUMap[K, V]) checkWait(c *load.Call[K, V], ended error, key K) error {
	switch err := checkKey(key); {
	case err != nil:
		return err
	case m.closed:
		return ErrClosed
	case ended != nil:
		return ended
	case c.IsInside(key):
		return errorFor(key, ErrLoadCycle, "is needed by its own loader")
	}
	return nil
}

// startCall starts c, unless there are no keys or too many calls.
func (m *LRUMap[K, V]) startCall(c *load.Call[K, V], keys []K, timeout time.Duration) bool {
	if len(keys) == 0 || m.loads.Len() >= m.maxLoads {
		return false
	}
	if !m.loads.HasOwner(&m.mu) { // not in New, as encoding/json may move a map that it has filled
		m.loads.SetOwner(m.clock, &m.mu, m.timeOutCall)
	}
	m.loads.Start(c, keys, m.now, cmp.Or(timeout, m.loadTimeout))
	return true
}

// endCall ends c and stores what it loaded. Without results, every key gets err.
// The caller must resolve c after the hooks have run.
func (m *LRUMap[K, V]) endCall(c *load.Call[K, V], results []result[K, V], err error) {
	results = m.completeLoads(c, results, err)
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
}

// completeLoads gives each future its result, and returns the results that count.
func (m *LRUMap[K, V]) completeLoads(c *load.Call[K, V], results []result[K, V], err error) []result[K, V] {
	if c.TimedOut(m.now) {
		results, err = nil, ErrTimeout
	}
	m.loads.End(c, err)
	m.stats.loaded(nanos.Between(c.Span(m.now)), err)
	if results == nil {
		results = make([]result[K, V], len(c.Loads))
		for i := range results {
			results[i].Key, results[i].err = c.Loads[i].Key, err
		}
	}
	for i := range results {
		r := &results[i]
		r.superseded = !m.loads.Complete(&c.Loads[i], &r.Value, r.err)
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
