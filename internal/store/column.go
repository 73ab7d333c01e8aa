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

// A layout is the arithmetic of a column whose elements have so many bytes.
type layout uintptr

// layoutOf compiles to a constant.
func layoutOf[T any]() layout { return layout(max(unsafe.Sizeof(*new(T)), 1)) }

// shift returns the logarithm of the length of a chunk.
func (l layout) shift() int { return min(bits.Len64(uint64(maxChunkBytes/2/l)), maxChunkShift) }

// locate returns the chunk of element s, and its index there.
func (l layout) locate(s slot) (chunk, index int) {
	return int(s >> l.shift()), int(s & (1<<l.shift() - 1))
}

// spare returns how many unused elements to keep after last. A column doubles
// until it has 2 KiB, and then grows by a sixteenth, so that it wastes little.
func (l layout) spare(last slot) int {
	return min(max(min(int(last)+1, 2048/int(l)), int(last/16)), 1<<l.shift())
}

// at returns element s, which must exist.
func (c *column[T]) at(s slot) *T {
	if len(c.chunks) == 1 { // takes a tenth off a hit in a small map
		return &c.chunks[0][s]
	}
	shift := layoutOf[T]().shift()
	return &c.chunks[s>>shift][s&(1<<shift-1)]
}

func (c *column[T]) has(s slot) bool {
	chunk, index := layoutOf[T]().locate(s)
	return chunk < len(c.chunks) && index < len(c.chunks[chunk])
}

// ensure returns element s, which it makes if it does not exist.
func (c *column[T]) ensure(s slot) *T {
	if !c.has(s) {
		l := layoutOf[T]()
		i, index := l.locate(s)
		c.resize(max(len(c.chunks), i+1), i, min(index+1+l.spare(s), 1<<l.shift()))
	}
	return c.at(s)
}

// trim gives back the memory beyond element last, if there is much of it.
func (c *column[T]) trim(last slot) {
	l, top := layoutOf[T](), len(c.chunks)-1
	if top >= 0 && top<<l.shift()+len(c.chunks[top]) > int(last)+1+2*l.spare(last) {
		i, index := l.locate(last)
		c.resize(i+1, i, min(index+1, len(c.chunks[i])))
	}
}

// resize makes a new list of n chunks, in which chunk i is a new one of the given length.
func (c *column[T]) resize(n, i, length int) {
	chunks := make([][]T, n)
	copy(chunks, c.chunks)
	old := chunks[i]
	chunk := make([]T, length)
	copy(chunk, old) // straight after make, so that the compiler skips the zeroing
	c.chunks, chunks[i] = chunks, chunk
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

// A cowColumn is a column that is copied on write, one chunk at a time. It does not embed
// its column, because each promoted method would be compiled for every type of map.
type cowColumn[T any] struct {
	column column[T]
	shared []bool // whether each chunk is also in a copy; nil if none is
}

// share returns a copy of c, which stays as it is while c changes.
func (c *cowColumn[T]) share() column[T] {
	c.shared = slices.Repeat([]bool{true}, len(c.column.chunks))
	return c.column
}

// writable is ensure, for a caller that will write to the element.
func (c *cowColumn[T]) writable(s slot) *T {
	if i, _ := layoutOf[T]().locate(s); i < min(len(c.shared), len(c.column.chunks)) && c.shared[i] {
		c.shared[i] = false
		c.column.resize(len(c.column.chunks), i, len(c.column.chunks[i]))
	}
	return c.column.ensure(s)
}
