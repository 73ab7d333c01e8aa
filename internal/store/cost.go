package store

import (
	"unsafe"

	"github.com/lrumap/lrumap/internal/deepsize"
)

// This file says how many bytes of heap an entry takes.

const (
	slotBytes = 32 // in the order, the expiry and the sizes

	// OwnAgeBytes is what an entry's own max age adds.
	OwnAgeBytes = 24

	// RefreshBytes is what a refresh time adds, at most.
	RefreshBytes = 16
)

// EntryBytes returns the bytes that an entry takes in a Store with the given settings, without
// what its key and value refer to.
func EntryBytes[K comparable, V any](c Config) int64 {
	if !c.ResistScans {
		return slotBytes + int64(unsafe.Sizeof(lruNode[K, V]{})) + 12 // three buckets
	}
	const table, ghosts, laps = 20, 22, 1 // the table includes the pointer to the node
	size := slotBytes + deepsize.Allocated(int64(unsafe.Sizeof(scanNode[K, V]{})), true) + table + ghosts + laps
	if c.Sliding {
		size += int64(unsafe.Sizeof(heapItem{}))
	}
	return size
}

// TagBytes returns the bytes that tags add to an entry, if no other entry has them.
func TagBytes(tags []string) (size int64) {
	if len(tags) == 0 {
		return 0
	}
	const inIndex = 40
	for _, name := range tags {
		size += int64(unsafe.Sizeof(tag{})) + inIndex + deepsize.Allocated(int64(len(name)), false)
	}
	return size + int64(unsafe.Sizeof(tags)) + deepsize.Allocated(int64(len(tags))*int64(unsafe.Sizeof(tagLink{})), true)
}

// Overhead returns the bytes of heap to allow for one entry under either policy.
// It is near the cost under the policy that resists scans, which is the higher.
// Programs have sized their maps by it, so it must not change.
func Overhead[K comparable, V any]() int64 {
	var entry struct {
		_ K
		_ V
		_ [9]uint64
	}
	return deepsize.Allocated(int64(unsafe.Sizeof(entry)), false) + 4*8
}
