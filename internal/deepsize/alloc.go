package deepsize

import (
	"math/bits"
	"reflect"
	"slices"
	"sync"
)

// This file knows how the runtime lays out its memory. Tests hold it against the real heap.

const (
	word     = bits.UintSize / 8
	pageSize = 8 << 10
	maxSmall = 32 << 10 // a larger object takes whole pages

	// A small object with pointers has a header if it is larger than maxBare.
	maxBare, headerSize = word * bits.UintSize, 8
)

// sizeClasses gives the allocator's class for each size, by eighths of that size. They are
// found by asking: a slice's capacity is rounded up to its class.
var sizeClasses = sync.OnceValue(func() (classes []uint16) {
	var block []byte
	for size := 0; size <= maxSmall; size += 8 {
		if size > cap(block) {
			block = slices.Grow([]byte(nil), size)
		}
		classes = append(classes, uint16(cap(block)))
	}
	return classes
})

// Allocated returns the bytes of heap that an object of the given size takes.
func Allocated(size int64, pointers bool) int64 {
	if size > maxSmall-headerSize {
		return (size + pageSize - 1) &^ (pageSize - 1)
	}
	if pointers && size > maxBare {
		size += headerSize
	}
	return int64(sizeClasses()[(size+7)/8])
}

// A built-in map has groups of 8 slots, with a control byte for each. A small map is one
// group. A larger one has tables, which double when they are 7/8 full, and split at their limit.
const (
	mapHeader, tableHeader = 16 + 4*word, 16 + 3*word
	groupSlots, tableSlots = 8, 1024
	maxInSlot              = 128 // a larger key or value is allocated by itself
)

func slotSize(t reflect.Type) int64 {
	inSlot := func(t reflect.Type) reflect.Type {
		if t.Size() > maxInSlot {
			return reflect.TypeFor[uintptr]()
		}
		return t
	}
	return int64(reflect.StructOf([]reflect.StructField{{Name: "K", Type: inSlot(t.Key())}, {Name: "V", Type: inSlot(t.Elem())}}).Size())
}

// mapSize returns the bytes of a map that has grown to n entries, without what they refer to.
func (p *Plan) mapSize(n int64) int64 {
	size, pointers := int64(mapHeader), false
	for _, part := range [...]*Plan{p.key(), p.elem()} {
		if pointers = pointers || part.pointers || part.size > maxInSlot; part.size > maxInSlot {
			size += n * part.alone
		}
	}
	switch {
	case n == 0:
		return size
	case n <= groupSlots:
		return size + Allocated(groupSlots*(p.slot+1), pointers)
	}
	slots := int64(1) << bits.Len64(uint64((n*8+6)/7-1))
	tables := max(slots/tableSlots, 1)
	return size + tables*(tableHeader+Allocated(slots/tables*(p.slot+1), pointers))
}
