// Package redistier shares one cache among many processes: an [lrumap.LRUMap] in
// each, in front of a Redis or Valkey, which may be a cluster.
//
// Make a cache with [New] in every process, with the same namespace, and read
// through it with [Cache.GetOrLoad]. When the source changes, call [Cache.Delete]
// or [Cache.Set] in any one of them.
//
// # Promises
//
//   - Fast: a local hit makes no round trip and no allocation.
//   - One load for the fleet: when every process misses a key at once, one loader
//     runs. If its process dies, another takes over within about 3 seconds.
//   - One age: a value lives no longer than its max age from the store, in
//     whichever tier, and whatever the hosts' clocks say.
//   - Invalidation: after Set, Delete or Clear returns nil, this process never
//     serves the old value, and the others drop it when Redis's message reaches
//     them. No load or fetch that began earlier can put it back.
//   - Lost messages: a process that loses its subscription, also silently, stops
//     trusting its local copies within 3 seconds, and drops them when it is back.
//   - Outages: while Redis is down, hangs or is full, GetOrLoad answers from the
//     loader, and keeps the value locally for at most 3 seconds. The cache recovers
//     unaided.
//   - Keys stay text: any bytes work in a key or namespace, and no namespace can
//     read or clear another's keys.
//
// A failover that loses acknowledged writes can bring back an old value, until its
// max age. The repository's docs/redis-protocol.md has the other limits, and the
// stored format.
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
