package lrumap

import "github.com/lrumap/lrumap/internal/load"

// watches counts the writes to each key that calls of Update are working on. Comparing entries
// would not do, as an absent key can be set and deleted again. The map's lock guards it.
type watches[K comparable] struct{ byKey map[K]watch[K] }

type watch[K comparable] struct {
	key           K // each assignment replaces a built-in map's key, which must outlive the watch
	users, writes uint64
}

// begin and end return the count of writes.
func (x *watches[K]) begin(key K) uint64 {
	if x.byKey == nil {
		x.byKey = map[K]watch[K]{}
	}
	w := x.byKey[key]
	w.key, w.users = key, w.users+1
	if w.users > 1 { // either caller may be the first to return
		w.key = load.Clone(key)
	}
	x.byKey[w.key] = w
	return w.writes
}

func (x *watches[K]) end(key K) uint64 {
	w := x.byKey[key]
	if w.users--; w.users == 0 {
		delete(x.byKey, key)
	} else {
		x.byKey[w.key] = w
	}
	return w.writes
}

func (x *watches[K]) noteWrite(key K) {
	if w, ok := x.byKey[key]; ok {
		w.writes++
		x.byKey[w.key] = w
	}
}

func (x *watches[K]) noteWriteToAll() {
	for key := range x.byKey {
		x.noteWrite(key)
	}
}
