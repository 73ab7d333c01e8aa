package lrumap

import (
	"cmp"
	"context"
	"time"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/store"
)

// maxBackOff is the longest that a failed refresh holds back the next.
const maxBackOff = time.Second

// Refresh loads key again, whether or not the key is present. It works with or
// without [WithRefreshAfter], and the map handles the result as that option
// describes. The map serves any old value until then. The call counts as
// neither a hit nor a miss.
//
// The future returns the result of a load that began after this call, or one of
// the errors of [LRUMap.SetIfNull]. Refresh fails at once if ctx has already
// ended, or if it would start a load past [WithMaxPendingLoads]. Only the future
// then gets the error.
//
// A load of key that is already pending may have read the source before it
// changed. Refresh lets that load finish and store its result, and queues one
// more load to start afterwards. Further calls of Refresh share the queued load
// until it starts. A write does not cancel the queued load, because that load
// has not read the source yet. If the queued load cannot start, both the future
// and OnLoadError get the error.
func (m *LRUMap[K, V]) Refresh(ctx context.Context, key K, load Loader[K, V], opts ...LoadOption) *Future[V] {
	c, err := configureLoad(load != nil, opts)
	if err != nil {
		return failed[V](err)
	}
	r := request[K, V]{m.loads.NewCall(ctx), ctx.Err(), source[K, V]{one: load}, c.timeout}
	return m.refresh(&r, key)
}

func (m *LRUMap[K, V]) refresh(r *request[K, V], key K) *Future[V] {
	hash := store.Hash(key)
	m.lockNow()
	defer m.unlock()
	m.lookUp(key, hash) // to reap, as every call does
	if err := m.checkWait(r, key); err != nil {
		return failed[V](err)
	}
	if l := m.loads.Joinable(key, m.now); l != nil {
		return (*Future[V])(m.waiterFor(l, queuedRefresh, r).Future)
	}
	if err := m.startCall(r, []K{key}, load.AskedRefresh); err != nil {
		return failed[V](err)
	}
	m.runCall(r.call, r.source)
	return (*Future[V])(&r.call.Loads[0].Future)
}

// Previous gives a [Loader] the value that it is refreshing, so that the loader
// can make a conditional request. Call it before the loader returns, with the
// loader's context or one derived from it.
//
// Previous reports false if the load is for a miss, if the loader is a
// [BatchLoader], if ctx is any other context, or if V is not the map's value
// type. If the loader starts another load, that load does not inherit the
// value.
func Previous[V any](ctx context.Context) (value V, ok bool) {
	if p := load.Previous[V](ctx); p != nil {
		return *p, true
	}
	return value, false
}

// refreshAfterOf returns how long after it was stored a value is due for
// refresh.
func (m *LRUMap[K, V]) refreshAfterOf(t *store.Times) time.Duration {
	return cmp.Or(t.OwnRefreshAfter, m.refreshAfter)
}

// storedAt returns when a value was stored, as far as refresh is concerned.
func (m *LRUMap[K, V]) storedAt(t store.Times) int64 {
	if t.RefreshAt == nanos.Never {
		return t.Stamp
	}
	return min(t.Stamp, nanos.Before(t.RefreshAt, m.refreshAfterOf(&t)))
}

// The methods below need the lock.

// needsRefresh reports whether a hit on e should start a reload now. Such reloads
// leave half of the limit on loads to misses.
func (m *LRUMap[K, V]) needsRefresh(e store.Entry[K, V]) bool {
	return m.now > m.store.RefreshAt(e) && m.loads.Pending(e.Key) == nil && !m.closed &&
		m.loads.Len() < m.maxLoads && m.loads.Automatic() < m.maxLoads-m.maxLoads/2
}

// startRefresh starts an automatic refresh of keys. If it cannot, it returns
// nil, and a later hit tries again. callTaken says that r.call is already in
// use for the misses of r.
func (m *LRUMap[K, V]) startRefresh(r request[K, V], keys []K, callTaken bool) *load.Call[K, V] {
	if callTaken {
		r.call = r.call.Again()
	}
	if m.startCall(&r, keys, load.AutomaticRefresh) != nil {
		return nil
	}
	return r.call
}

// refreshToWaitFor returns the load that WithRefreshWait makes a hit on key wait
// for, or nil, and until when.
func (m *LRUMap[K, V]) refreshToWaitFor(key K) (l *load.Load[K, V], until int64) {
	if m.refreshWait == 0 {
		return nil, 0
	}
	if l = m.loads.Joinable(key, m.now); l == nil || l.Call().Purpose() != load.AutomaticRefresh {
		return nil, 0
	}
	started, _ := l.Call().Span(m.now)
	if until = nanos.After(started, m.refreshWait); m.now >= until {
		return nil, 0
	}
	return l, until
}

// concernsRefresh reports whether a hit on e must start a refresh or wait for one.
func (m *LRUMap[K, V]) concernsRefresh(e store.Entry[K, V]) bool {
	if m.now <= m.store.RefreshAt(e) {
		return false
	}
	l, _ := m.refreshToWaitFor(e.Key)
	return l != nil || m.needsRefresh(e)
}

// backOff keeps the hits on key from hammering a source that has just failed. If a
// later load of key is pending, that one decides.
func (m *LRUMap[K, V]) backOff(key K, failed int64) {
	if e := m.store.Find(key, store.Hash(key)); e.Found() && m.loads.Pending(key) == nil {
		times := m.store.TimesOf(e)
		m.store.PostponeRefresh(e, nanos.After(failed, min(m.refreshAfterOf(&times), maxBackOff))-1)
	}
}

// deleteOutdated deletes a value that its refresh has shown to be outdated.
func (m *LRUMap[K, V]) deleteOutdated(key K) {
	if e := m.find(key, store.Hash(key)); e.Found() {
		m.remove(e, ReasonDeleted)
	}
}

// stamp sets the times at which the item's age was 0, and at which it was stored.
// Both are now, unless it comes from a snapshot.
func (m *LRUMap[K, V]) stamp(it *store.Item[K, V], born, stored int64) {
	it.Stamp, it.RefreshAt = born, nanos.Never
	if m.refreshAfter != 0 {
		it.RefreshAt = nanos.After(stored, m.refreshAfterOf(&it.Times))
	}
}
