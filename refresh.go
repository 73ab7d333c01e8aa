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
	return m.loading().refresh(ctx, hashed(key), load, c)
}

func (ld *loading[K, V]) refresh(ctx context.Context, key load.Key[K], loader Loader[K, V], c loadConfig) *Future[V] {
	key.Key = load.Clone(key.Key)
	m, r := ld.m, ld.newRequest(ctx, load.Source[K, V]{One: loader}, c)
	m.lockAt(m.clock.Now())
	defer m.unlock()
	m.reapKeysLocked([]load.Key[K]{key}) // as every call does
	if err := ld.checkWaitLocked(&r, key.Key); err != nil {
		return failed[V](err)
	}
	if l := ld.group.Joinable(key, m.now); l != nil {
		return (*Future[V])(ld.group.Waiter(l, load.QueuedRefresh, r.Caller).Future)
	}
	call, err := ld.launchLocked(r.Caller, []load.Key[K]{key}, load.AskedRefresh)
	if err != nil {
		return failed[V](err)
	}
	return (*Future[V])(call.Loads[0].Future())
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

// mayRefreshLocked reports whether a hit that is due may start a refresh of key. Such
// refreshes leave half of the limit on loads to misses.
func (ld *loading[K, V]) mayRefreshLocked(key load.Key[K]) bool {
	g := ld.group
	return g.Pending(key) == nil && !ld.closed && !ld.errors.has(key.Key, ld.m.now) &&
		g.Running < ld.maxLoads && g.Automatic < ld.maxLoads-ld.maxLoads/2
}

// backOffLocked keeps the hits on key from hammering a source that has just failed. If a
// later load of key is pending, that one decides.
func (ld *loading[K, V]) backOffLocked(key load.Key[K], failed int64) {
	if ld.group.Pending(key) == nil {
		ld.m.postponeRefreshLocked(key, failed)
	}
}

// refreshToAwaitLocked returns the load that WithRefreshWait makes a hit on key wait
// for, or nil, and until when.
func (ld *loading[K, V]) refreshToAwaitLocked(key load.Key[K]) (l *load.Load[K, V], until int64) {
	if ld.refreshWait == 0 {
		return nil, 0
	}
	if l = ld.group.Joinable(key, ld.m.now); l == nil || l.Call.Purpose != load.AutomaticRefresh {
		return nil, 0
	}
	if until = nanos.After(l.Call.Started, ld.refreshWait); ld.m.now >= until {
		return nil, 0
	}
	return l, until
}

// concernsHitLocked reports whether a hit that is due must start a refresh or wait for one.
func (ld *loading[K, V]) concernsHitLocked(key load.Key[K]) bool {
	l, _ := ld.refreshToAwaitLocked(key)
	return l != nil || ld.mayRefreshLocked(key)
}

// dueLocked reports whether e is due for refresh.
func (m *LRUMap[K, V]) dueLocked(e store.Entry[K, V]) bool { return m.now > m.store.RefreshAt(e) }

// fallbackLocked returns a function that needs the lock. It gives the value of e for as long
// as that is fresh, and after that any fresh value that key has.
func (m *LRUMap[K, V]) fallbackLocked(key load.Key[K], e store.Entry[K, V]) func() (load.Result[V], bool) {
	old, size, times := e.Value, m.store.SizeOf(e), m.store.TimesOf(e)
	return func() (load.Result[V], bool) {
		if maxAge := cmp.Or(times.OwnMaxAge, m.store.MaxAge()); m.now <= nanos.After(times.Stamp, maxAge) {
			return load.Result[V]{Value: old, Details: details(size, times.Stamp, m.now, maxAge)}, true
		}
		return m.useKeyLocked(key)
	}
}

// useKeyLocked takes a hit on key, if it has a fresh value.
func (m *LRUMap[K, V]) useKeyLocked(key load.Key[K]) (hit load.Result[V], ok bool) {
	if e := m.freshLocked(key.Key, key.Hash); e.Found() {
		return m.hitLocked(e), true
	}
	return hit, false
}

func (m *LRUMap[K, V]) postponeRefreshLocked(key load.Key[K], failed int64) {
	if e := m.store.Find(key.Key, key.Hash); e.Found() {
		times := m.store.TimesOf(e)
		m.store.PostponeRefresh(e, nanos.After(failed, min(m.refreshAfterOf(&times), maxBackOff))-1)
	}
}

// deleteOutdatedLocked deletes a value that its refresh has shown to be outdated.
func (m *LRUMap[K, V]) deleteOutdatedLocked(key load.Key[K]) {
	if e := m.findLocked(key.Key, key.Hash); e.Found() {
		m.removeLocked(e, ReasonDeleted)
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
