package deepsize

import "math/bits"

// An id names a place in memory. A struct and its first field have one address, so the type
// is part of it.
type id struct {
	place uintptr // never 0
	plan  *Plan   // nil if the place is the address of a map, or of an array's last byte
}

type note struct {
	id
	number uint64
}

// A seen has a number for each id. It is a hash table with open addressing, because a
// built-in map would take most of a walk's time. It allocates nothing for the first few.
type seen struct {
	few     [32]note
	many    []note // replaces few
	len     int
	onlyFew bool // it forgets the others
	spare   uint64
}

func (s *seen) table() []note {
	if s.many != nil {
		return s.many
	}
	return s.few[:]
}

// find returns the note for object, or the free one where it belongs.
func find(table []note, object id) *note {
	i, _ := bits.Mul64(uint64(object.place)*0x9e3779b97f4a7c15, uint64(len(table)))
	for table[i].id != object && table[i].place != 0 {
		i = (i + 1) & uint64(len(table)-1)
	}
	return &table[i]
}

// number returns object's number, which starts at 0. The pointer is good until the next call.
func (s *seen) number(object id) *uint64 {
	table := s.table()
	n := find(table, object)
	if n.place != 0 {
		return &n.number
	}
	if s.len == len(table)/4*3 {
		if s.onlyFew {
			s.spare = 0
			return &s.spare
		}
		s.many = make([]note, 2*len(table))
		for _, old := range table {
			if old.place != 0 {
				*find(s.many, old.id) = old
			}
		}
		n = find(s.many, object)
	}
	n.id = object
	s.len++
	return &n.number
}

// mark sets bits in object's number, and returns those that were not set.
func (s *seen) mark(object id, mask uint64) (fresh uint64) {
	number := s.number(object)
	fresh = mask &^ *number
	*number |= mask
	return fresh
}

// A value's index is its address divided by its size. A block is a range of indexes, whose
// length is a power of two and divides its start. The smallest has a bit for each value.
const minBlock = 64

// block returns the id of a block of p's values. No two blocks have the same middle.
func block(p *Plan, start, length uintptr) id { return id{start + length/2, p} }

// add adds the value of p's type at an address, and reports whether it is new.
func (s *seen) add(address uintptr, p *Plan) bool {
	index := address / uintptr(p.size)
	return s.mark(block(p, index&^(minBlock-1), minBlock), 1<<(index%minBlock)) != 0
}

// array returns what an array of n bytes adds. It counts once, at its largest, for all the
// slices and strings that reach its last byte.
func (s *seen) array(start uintptr, n int64, pointers bool) int64 {
	counted := s.number(id{place: start + uintptr(n) - 1})
	more := max(Allocated(n, pointers)-int64(*counted), 0)
	*counted += uint64(more)
	return more
}
