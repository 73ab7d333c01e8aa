package store

import (
	"math/bits"
	"slices"
	"unsafe"
)

// A slot is the index of an entry in every column. Slot 0 holds no entry.
type slot uint32

const none slot = 0

// A chunk is small enough to copy in about 0.1 ms: it has at most 32,768 elements
// and 512 KiB, unless one element is larger.
const maxChunkShift, maxChunkBytes = 15, 512 << 10

// A column is an array that grows and shrinks without ever copying more than one
// chunk. A chunk is made when it is first needed, and starts short, so a column
// that holds little or nothing costs little or nothing.
//
// Growing and trimming never change a copy of the column that was made earlier.
type column[T any] struct{ chunks [][]T }

// shift returns the logarithm of the length of a chunk. It compiles to a constant.
func (column[T]) shift() int {
	return min(bits.Len64(uint64(maxChunkBytes/2/max(unsafe.Sizeof(*new(T)), 1))), maxChunkShift)
}

// at returns element s, which must exist.
func (c column[T]) at(s slot) *T {
	if len(c.chunks) == 1 { // takes a tenth off a hit in a small map
		return &c.chunks[0][s]
	}
	shift := c.shift()
	return &c.chunks[s>>shift][s&(1<<shift-1)]
}

// locate returns the chunk of element s, and its index there.
func (c column[T]) locate(s slot) (chunk, index int) {
	return int(s >> c.shift()), int(s & (1<<c.shift() - 1))
}

func (c *column[T]) has(s slot) bool {
	chunk, index := c.locate(s)
	return chunk < len(c.chunks) && index < len(c.chunks[chunk])
}

// ensure returns element s, which it makes if it does not exist.
func (c *column[T]) ensure(s slot) *T {
	if !c.has(s) {
		c.grow(s)
	}
	return c.at(s)
}

func (c *column[T]) grow(s slot) {
	i, index := c.locate(s)
	if i < len(c.chunks) {
		c.chunks = slices.Clone(c.chunks)
	}
	for len(c.chunks) <= i {
		c.chunks = append(c.chunks, nil)
	}
	c.resize(i, min(index+1+c.spare(s), 1<<c.shift()))
}

// trim gives back the memory beyond element last, if there is much of it.
func (c *column[T]) trim(last slot) {
	chunkLen := 1 << c.shift()
	top, keep := len(c.chunks)-1, int(last)+1
	if top < 0 || top*chunkLen+len(c.chunks[top]) <= keep+2*c.spare(last) {
		return
	}
	top = (keep - 1) / chunkLen
	c.chunks = slices.Clone(c.chunks[:top+1])
	if n := keep - top*chunkLen; n < len(c.chunks[top]) {
		c.resize(top, n)
	}
}

func (c *column[T]) resize(i, n int) {
	chunk := make([]T, n)
	copy(chunk, c.chunks[i])
	c.chunks[i] = chunk
}

// spare returns how many unused elements to keep after last. A column doubles
// until it has 2 KiB, and then grows by a sixteenth, so that it wastes little.
func (c *column[T]) spare(last slot) int {
	var element T
	doubling := min(int(last)+1, 2048/max(int(unsafe.Sizeof(element)), 1))
	return min(max(doubling, int(last/16)), 1<<c.shift())
}

// A sparseColumn is for what most entries lack. A zero takes no memory.
type sparseColumn[T comparable] struct{ column[T] }

func (c *sparseColumn[T]) get(s slot) (value T) {
	if c.has(s) {
		value = *c.at(s)
	}
	return value
}

func (c *sparseColumn[T]) set(s slot, value T) {
	var zero T
	if value != zero || c.has(s) {
		*c.ensure(s) = value
	}
}

func (c *sparseColumn[T]) move(from, to slot) { c.set(to, c.get(from)) }

// A cowColumn is a column that is copied on write, one chunk at a time.
type cowColumn[T any] struct {
	column[T]
	shared []bool // whether each chunk is also in a copy; nil if none is
}

// share returns a copy of c, which stays as it is while c changes.
func (c *cowColumn[T]) share() column[T] {
	c.shared = slices.Repeat([]bool{true}, len(c.chunks))
	return column[T]{slices.Clone(c.chunks)}
}

// unshare must come before a write to any of the given elements.
func (c *cowColumn[T]) unshare(slots ...slot) {
	for _, s := range slots {
		if i, _ := c.locate(s); i < min(len(c.shared), len(c.chunks)) && c.shared[i] {
			c.shared[i] = false
			c.resize(i, len(c.chunks[i]))
		}
	}
}

// writable is ensure, for a caller that will write to the element.
func (c *cowColumn[T]) writable(s slot) *T {
	if c.shared != nil {
		c.unshare(s)
	}
	if !c.has(s) {
		c.grow(s)
	}
	return c.at(s)
}
