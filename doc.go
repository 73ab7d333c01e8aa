// Package lrumap is an in-memory cache that evicts in exact least-recently-used
// order. It keeps a strict size limit, expires entries on a clock that tests
// can replace, and loads missing values without racing with writes.
//
// Make a map with [New], and read through it with [LRUMap.GetOrLoad]. However
// many goroutines miss a key at once, its loader runs once. [LRUMap.Get],
// [LRUMap.Set] and [LRUMap.Delete] work as on any map.
//
// # Promises
//
//   - Safe: any goroutine may call any method. A write (a call that stores or
//     deletes a value) is visible when it returns.
//   - Within budget: no call sees a total size above the limit.
//   - Never stale: no call returns a value that is stale, which means older
//     than its max age. A loop over the map checks ages only when it starts, so
//     an entry may go stale before the loop yields it. [LRUMap.GetOrLoadAll]
//     does the same for its hits.
//   - Exact: under the default [Policy], the order is exact LRU.
//   - No user code under the lock: hooks, loaders, warmers, iterators, loop
//     bodies and Calc functions (those given to [WithCalcSize] and the other
//     WithCalc options) may call the map, and may panic.
//   - Deterministic: all time comes from the map's clock. With a mock clock, or
//     inside testing/synctest, no test needs to sleep. Make, use and close a map
//     inside one bubble: one from outside never expires there, and crashes if it
//     has [WithReapInterval].
//   - Quiet: the map has no goroutine unless a load or a warmer is running. The
//     garbage collector frees a dropped map without [LRUMap.Close].
//
// # Order and size
//
// Entries are ordered from the oldest (least recently used) to the newest.
// Storing a value makes its entry the newest. So does using the entry, as a hit
// in Get or GetOrLoad does.
//
// By default every entry has size 1, so [WithMaxSize] limits the number of
// entries. [WithMaxBytes] limits their bytes of heap instead, and [WithCalcSize]
// measures them in a unit of your own. To store a value, the map evicts the
// oldest entries until the value fits. It refuses a value that could never fit,
// and evicts nothing for it.
//
// The map shares values with its callers and does not copy them. It measures a
// value only when it stores it. Treat a stored slice, map or pointer as
// read-only.
//
// # Ages
//
// An entry is stale when its age is greater than the max age. Until then it is
// fresh, even at exactly the max age. Storing a value restarts the entry's age.
// Using the entry restarts it too, if [WithAccessUpdatesTimestamp] is on.
//
// A stale entry holds its memory until the map removes it, which is called
// reaping. Each call that reads or writes a key reaps that key if it is stale,
// and up to 1,024 other entries, starting with those that expired first. The
// bound keeps a mass expiry from stalling the call. Oldest, Newest, Shift and a
// write that needs the room may reap more. Loops and [LRUMap.ReapStale] reap
// every stale entry. The map never evicts a fresh entry while a stale one
// remains.
//
// # Loads
//
// A load calls a [Loader] to fetch a key's value. The load is pending until it
// has a result, and other callers who miss the key join it and share that
// result. A refresh is a load that replaces a value while the map goes on
// serving the old one. A loader runs on a goroutine of its own, so that a
// caller can leave. For a quick loader, [Inline] is cheaper.
//
// A write to the key supersedes a pending load. The callers who had already
// joined the load still get its result, but the map does not store that result,
// and no other caller joins the load. A write that the map refuses changes
// nothing, so it supersedes nothing.
//
// # For services
//
//   - [WithCalcMaxAge] gives each entry a max age of its own.
//   - [WithRefreshAfter] reloads popular values before they go stale, and keeps
//     them through an outage. [LRUMap.Refresh] reloads one key now.
//   - [WithCalcErrorAge] remembers "not found", and backs off in an outage.
//   - [LRUMap.GetOrLoadEntry] tells a hit from a load.
//   - [NoStore] keeps one value out of the map, or turns the cache off.
//   - Package refcount caches values that must be closed.
//   - [LRUMap.DeleteTagged] deletes a group of entries.
//   - [LRUMap.Update] changes one entry atomically.
//   - [LRUMap.GetOrLoadAll] loads many keys in one call.
//   - [WithMaxPendingLoads] limits the number of pending loads.
//   - [WithStats] counts hits, misses, loads and evictions.
//   - [LRUMap.SaveFile] keeps a map across a restart.
//
// # Policies
//
// [WithPolicy] offers [ScanResistant] in place of exact [LRU]. ScanResistant
// usually has more hits, keeps popular keys through a scan, and serves hits
// without a lock.
//
// # Hooks
//
// A hook is a function of yours that the map calls. When a value leaves the
// map, the reason decides which hooks run. They run in this order:
//
//	evicted   OnRemove, OnEvict, OnRelease
//	stale     OnRemove, OnStale, OnRelease
//	replaced  OnRelease
//	deleted   OnRelease
//
// Two more hooks concern loads. [LRUMap.OnLoadError] runs when one fails, and
// [LRUMap.OnDiscard] when the map does not store a loaded value.
//
// Hooks run on the goroutine that made the change, after the change is complete
// and before the call returns. Hooks for different calls may therefore run at
// the same time. When one call removes several values, the hooks run first for
// the stale ones, in the order in which they expired. They run next for a
// replaced value, and last for the evicted ones.
//
// If a hook panics, the remaining hooks still run, and then the first panic
// reaches the caller. A goroutine that the map started, such as a loader's, has
// no caller, so there the map logs the panic through log/slog.
//
// # Keys
//
// Keys are compared as in a built-in map. As there, a key that holds a slice in
// an interface causes a panic. The map refuses a key that is not equal to
// itself, such as NaN, with [ErrInvalidKey]. Error messages quote the key at
// fault.
//
// A load keeps its own copy of a key that is a string, so the caller may then
// reuse the string's bytes, as Fiber and fasthttp do. Set keeps the string that
// it is given, as a built-in map does. So does a load for a string that is only
// a part of its key.
package lrumap
