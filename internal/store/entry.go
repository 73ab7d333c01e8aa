package store

import (
	"hash/maphash"
	"reflect"
	"sync/atomic"
)

// An Item is a value on its way into a Store.
type Item[K comparable, V any] struct {
	Key   K
	Value V
	Hash  uint32 // from Hash
	Size  int64
}

// An Entry is a stored value, with the links that put it in the table, the
// order and the expiry list. It is one allocation. Its exported fields are for
// reading only, and are valid until it is removed, or for as long as the Store
// is pinned.
type Entry[K comparable, V any] struct {
	Key   K
	Value V
	chain atomic.Pointer[Entry[K, V]] // the next entry in its bucket
	hash  uint32
	links [lanes]link[K, V]
	Size  int64
	Stamp int64 // when its age was 0
}

var seed = maphash.MakeSeed()

// Hash returns the hash that a Store expects with key. Like a built-in map, it
// panics if key holds a value that is not comparable.
func Hash[K comparable](key K) uint32 {
	return uint32(maphash.Comparable(seed, key))
}

// Overhead returns the bytes of heap that one entry takes: the Entry as the
// allocator rounds it, and two buckets, which is its share of a table that has
// just grown.
func Overhead[K comparable, V any]() int64 {
	// append rounds a capacity up to the allocator's size class.
	block := append([]byte(nil), make([]byte, reflect.TypeFor[Entry[K, V]]().Size())...)
	return int64(cap(block)) + 2*int64(reflect.TypeFor[*Entry[K, V]]().Size())
}
