// Package lrumap is an in-memory cache that evicts in exact least-recently-used
// order. It keeps a strict size limit, expires entries on a clock that tests
// can replace, and loads missing values without racing with writes.
//
// # Start here
//
// Most programs need five calls:
//
//   - [New] makes a map. Limit it with [WithMaxSize] or [WithMaxBytes], and with
//     [WithMaxAge].
//   - [LRUMap.GetOrLoad] returns a value, and calls your loader if it is missing.
//     However many goroutines miss a key at once, the loader runs once.
//   - [LRUMap.Get], [LRUMap.Set] and [LRUMap.Delete] work as on any map.
//
// For the other common jobs, use these:
//
//   - To give each entry its own max age, use [WithCalcMaxAge].
//   - To reload popular values in the background, and keep them through an outage,
//     use [WithRefreshAfter]. [LRUMap.Refresh] reloads one key now.
//   - To remember "not found", or to back off in an outage, use [WithCalcErrorAge].
//   - To tell a hit from a load, use [LRUMap.GetOrLoadEntry].
//   - To keep one value out, or to turn the cache off, use [NoStore].
//   - To load many keys in one call, use [LRUMap.GetOrLoadAll].
//   - To delete a group of entries, use [LRUMap.DeleteTagged].
//   - To change an entry atomically, use [LRUMap.Update].
//   - To protect the source, use [WithMaxPendingLoads].
//   - To count hits and loads, use [WithStats].
//   - To survive a restart, use [LRUMap.SaveFile].
//   - To get more hits, and hits without a lock, give [WithPolicy] the policy
//     [ScanResistant] in place of exact [LRU].
//   - To close values, such as prepared statements, use package refcount. A hook
//     cannot do that safely, because a caller may still be using the value.
//   - To cache under an http.Client, use package httpcache. To share a cache between
//     processes, use module redistier.
//   - To test without sleeping, use [WithClock] or testing/synctest.
//
// A hook is a function of yours that the map calls:
//
//   - To log failed loads and refreshes, use [LRUMap.OnLoadError].
//   - To hear of every value that leaves, and why, use [LRUMap.OnRelease].
//   - To hear of loaded values that never entered, use [LRUMap.OnDiscard].
//
// Some names come from JavaScript's lru-map and js-lru:
//
//   - [LRUMap.SetIfNull] is GetOrLoad, but returns a future and does not wait.
//   - Stale means expired, and [LRUMap.ReapStale] removes such entries.
//   - [WithAccessUpdatesTimestamp] means sliding expiry.
//   - A Calc function works something out for each entry, such as its size.
//   - [LRUMap.OnEvict] hears of values that made room for others, [LRUMap.OnStale] of
//     expired ones, and [LRUMap.OnRemove] of both. None of them hears of Delete.
//   - [LRUMap.Warm] fills the map before it is used.
//   - [LRUMap.Shift] removes the oldest entry, and [LRUMap.Assign] replaces all.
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
// # Hooks
//
// When a value leaves the map, the reason decides which hooks run. They run in
// this order:
//
//	evicted   OnRemove, OnEvict, OnRelease
//	stale     OnRemove, OnStale, OnRelease
//	replaced  OnRelease
//	deleted   OnRelease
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
