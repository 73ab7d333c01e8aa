// Package redistier shares one cache among many processes. Each has an [lrumap.LRUMap]
// in front of a Redis or Valkey, which may be a single server, Sentinel or a cluster.
//
// Make a cache with [New] in every process, with the same namespace, and read through it
// with [Cache.GetOrLoad] or [Cache.GetOrLoadAll]. When the source changes, call
// [Cache.Delete] or [Cache.Set] in any one of them. With [WithRefreshAfter], the fleet
// reloads values in the background, and serves the old ones while the source is down.
//
// # Promises
//
//   - Redis may make GetOrLoad and GetOrLoadAll faster, but it never makes them fail.
//     While it is down, slow or full, the loader answers, and the process keeps that value
//     for at most 3 seconds. The cache recovers by itself. [Cache.GetOrLoad] says how
//     much of a caller's deadline goes to waiting.
//   - A local hit makes no round trip and no allocation.
//   - When every process misses a key at once, one loader runs. If its process dies,
//     another takes over within about 3 seconds, or later for a batch of over 1,000 keys.
//   - A value lives no longer than its max age from when it was stored. That holds in
//     Redis and in every process, whatever the hosts' clocks say.
//   - After Set, Delete or Clear returns nil, this process never serves the old value.
//     The others drop it when Redis's message reaches them. No load or refresh that began
//     earlier can put it back.
//   - A process that stops hearing those messages, as after a failover, drops its local
//     copies within 3 seconds.
//   - Any bytes work in a key or a namespace, and no namespace can read or clear another's
//     keys.
//
// A failover that loses acknowledged writes can bring back an old value, until its max
// age. The repository's docs/redis-protocol.md has the other limits, and the stored format.
//
// # Values
//
// Every process serves the decoded value, also the one that loaded or set it, so
// all agree. The default codec is [encoding/json], which drops unexported fields,
// turns a number in an interface into a float64, replaces bytes that are not UTF-8
// in a string, and keeps only the offset of a time's zone. [WithCodec] sets another.
//
// The callers in one process share a value. Treat a slice, map or pointer as
// read-only.
package redistier
