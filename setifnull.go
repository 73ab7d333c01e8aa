package lrumap

import (
	"cmp"
	"context"

	"github.com/lrumap/lrumap/internal/store"
)

// A Loader fetches the value for a key that the map lacks. It runs on a
// goroutine of its own, and may call the map.
//
// Its context has the values of the first caller's, but not its cancellation or
// deadline. It ends at the timeout, at [LRUMap.Close], or when the loader
// returns. It reports the timeout as its deadline only under the real clock: a
// mock's date would fail real network calls.
type Loader[K comparable, V any] = func(ctx context.Context, key K) (V, error)

// SetIfNull returns a future for the value of key, and never waits for a loader.
// A hit acts as [LRUMap.Get], and the future is already resolved. A miss joins
// the key's pending load, or starts one with load. Joiners share the first
// caller's loader and timeout. A pending load takes no room in the map.
//
// The value is stored, and the hooks have run, before the future resolves, so a
// hook that blocks holds it up past any timeout. A value that the map refuses is
// still returned, without an error. Errors are not cached. Besides the loader's
// own, they are:
//
//   - [ErrTimeout], when the timeout passes on the map's clock;
//   - a *[PanicError], if the loader, CalcSize or CalcMaxAge panics or calls Goexit;
//   - [ErrLoadCycle], if ctx comes from a load of this same key, directly or
//     through the loads that it started (other cycles end at the timeout);
//   - the error of ctx, if it has ended before a miss, which then starts nothing;
//   - [ErrTooManyLoads], [ErrClosed], [ErrInvalidKey], and [ErrInvalidOption] for
//     a nil loader or a bad option.
//
// A write wins. After a store, Delete, Clear or Assign, a load that was pending
// for the key still answers those who had joined it, but is not stored, and
// nobody else joins it.
func (m *LRUMap[K, V]) SetIfNull(ctx context.Context, key K, load Loader[K, V], opts ...LoadOption) *Future[V] {
	value, future := m.getOrJoin(ctx, key, load, opts)
	if future == nil {
		return resolved(value)
	}
	return future
}

// GetOrLoad is [LRUMap.SetIfNull] followed by [Future.Wait], and allocates
// nothing on a hit (though making a closure for load does). If ctx ends, the
// caller leaves at once, and the load goes on for the others and for the map.
func (m *LRUMap[K, V]) GetOrLoad(ctx context.Context, key K, load Loader[K, V], opts ...LoadOption) (V, error) {
	value, future := m.getOrJoin(ctx, key, load, opts)
	if future == nil {
		return value, nil
	}
	return future.Wait(ctx)
}

// getOrJoin returns the value of a hit, or else a future.
func (m *LRUMap[K, V]) getOrJoin(ctx context.Context, key K, load Loader[K, V], opts []LoadOption) (value V, _ *Future[V]) {
	c, err := configureLoad(load != nil, opts)
	if err != nil {
		return value, rejected[V](err)
	}
	why := loading
	if m.refreshAfter != 0 {
		why = refreshing
	}
	if value, ok := m.read(key, why); ok {
		return value, nil
	}
	futures, err := m.join(m.newRequest(ctx, c), []K{key}, fetchOne(load), 0) // read has reaped
	if err != nil {
		return value, rejected[V](err)
	}
	return value, futures[0]
}

// join returns a future for each of keys, which must differ. In one turn of the
// lock it reaps up to toReap entries, takes the hits, joins the pending loads, and
// starts one call for the other keys and one for the hits to refresh. If it fails,
// only hits have futures.
func (m *LRUMap[K, V]) join(r request[K, V], keys []K, fetch fetcher[K, V], toReap int) (futures []*Future[V], err error) {
	futures = make([]*Future[V], len(keys))
	var toLoad, toRefresh []K
	missed := 0
	m.lockNow()
	defer m.unlock()
	m.reap(toReap)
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
		err = cmp.Or(err, m.obstacle(r, key))
		if !m.joinable(key) {
			toLoad = append(toLoad, key)
		}
	}
	m.stats.add(hits, len(keys)-missed)
	m.stats.add(misses, missed)

	if err == nil {
		err = m.start(r, toLoad, fetch)
	}
	_ = m.start(r, toRefresh, fetch) // a later hit tries again
	if err != nil {
		return futures, err
	}
	m.stats.add(coalesced, missed-len(toLoad))
	for i, key := range keys {
		if futures[i] == nil {
			futures[i] = &m.loads.pending[key].Future
		}
	}
	return futures, nil
}

func fetchOne[K comparable, V any](load Loader[K, V]) fetcher[K, V] {
	return func(ctx context.Context, results []result[K, V]) error {
		r := &results[0]
		r.Value, r.err = load(ctx, r.Key)
		return r.err
	}
}
