// Package lrumap is a cache with exact least-recently-used order, a strict size
// budget, a max age on a clock that tests can replace, and loads that do not
// race with writes.
//
// Make a map with [New], and read through it with [LRUMap.GetOrLoad]. However
// many goroutines miss a key at once, its loader runs once. [LRUMap.Get],
// [LRUMap.Set] and [LRUMap.Delete] work as on any map.
//
// # Promises
//
//   - Safe: every method may be called from any goroutine. A write is visible
//     when it returns.
//   - Within budget: no call sees a total size above the limit.
//   - Never stale: no call returns a value that is past its max age. A loop, or
//     a batch's hits, are judged at the start.
//   - Exact: under the default [Policy], the order is exact LRU.
//   - No user code under the lock: hooks, CalcSize, loaders, warmers, iterators
//     and loop bodies may call the map, and may panic.
//   - Deterministic: all time comes from the map's clock. With a mock clock, or
//     inside testing/synctest, no test needs to sleep.
//   - Quiet: there is no goroutine unless a load or a warm-up is running, and a
//     dropped map is collected without [LRUMap.Close].
//
// # Sizes
//
// Every entry has size 1, so [WithMaxSize] limits their number, unless
// [WithCalcSize] measures them in another unit, such as bytes. A store evicts
// the oldest entries until the new one fits. One that could never fit is
// refused, and evicts nothing.
//
// Values are shared, not copied, and measured only when they are stored. Treat a
// stored slice, map or pointer as read-only.
//
// # Ages
//
// An entry is stale when its age is greater than the max age; at exactly the max
// age it is fresh. A store restarts the age, and so does a use if
// [WithAccessUpdatesTimestamp] is on. The default clock is monotonic, and may
// pause while the machine sleeps.
//
// A stale entry is never returned, but holds its memory until it is reaped. Each
// lookup, store or delete reaps its own key and the 1,024 entries that have been
// stale longest, so a mass expiry does not stall it. Oldest, Newest, Shift and a
// store that needs the room may reap more; loops and [LRUMap.ReapStale] reap all.
// No fresh entry is evicted while a stale one remains.
//
// # For services
//
// An entry can have a max age of its own ([WithCalcMaxAge]). [WithRefreshAfter]
// reloads popular values before they go stale, and keeps them through an outage.
// [LRUMap.Refresh] reloads one key now, [LRUMap.DeleteTagged] drops a group of
// entries, and [LRUMap.Update] changes one atomically.
// [LRUMap.GetOrLoadAll] loads many keys in one call, [WithMaxPendingLoads] sheds
// load, [WithStats] counts, and [LRUMap.SaveFile] keeps a map across a restart.
//
// # Policies
//
// [WithPolicy] offers [ScanResistant] in place of exact [LRU]. It usually has more
// hits, keeps popular keys through a scan, and serves hits without a lock.
//
// # Hooks
//
// When a value leaves, these hooks run, in this order:
//
//	evicted   OnRemove, OnEvict, OnRelease
//	stale     OnRemove, OnStale, OnRelease
//	replaced  OnRelease
//	deleted   OnRelease
//
// They run on the goroutine that made the change, after it is complete and
// before the call returns, so hooks for different calls may run at the same time.
// One call announces stale entries first (longest stale first), then a replaced
// value, then evictions. If a hook panics, the remaining hooks still run, and
// then the first panic reaches the caller. On a goroutine of the map's own, such
// as a loader's, it is logged through log/slog instead.
//
// # Keys
//
// Keys are compared as in a built-in map, and one that holds a slice in an
// interface panics as it does there. A key that is not equal to itself, such as
// NaN, is refused with [ErrInvalidKey]. Error messages quote the key at fault.
package lrumap
