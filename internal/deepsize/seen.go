package deepsize

// An id names an object on the heap. A struct and its first field have one address, so the
// type is part of it. An array's address is that of its last byte, which all slices share
// whose capacities reach its end.
type id struct {
	address uintptr
	plan    *Plan // nil for an array without pointers
}

// A seen is a set of objects, with a number for each. It allocates nothing for the first few.
type seen struct {
	few [16]struct {
		id
		number int64
	}
	len     int
	many    map[id]int64
	onlyFew bool // it forgets the others
}

func (s *seen) get(object id) (number int64, ok bool) {
	for i := range s.few[:s.len] {
		if s.few[i].id == object {
			return s.few[i].number, true
		}
	}
	number, ok = s.many[object]
	return number, ok
}

func (s *seen) set(object id, number int64) {
	for i := range s.few {
		if i == s.len || s.few[i].id == object {
			s.few[i].id, s.few[i].number, s.len = object, number, max(s.len, i+1)
			return
		}
	}
	if s.onlyFew {
		return
	}
	if s.many == nil {
		s.many = make(map[id]int64, 4*len(s.few))
	}
	s.many[object] = number
}

// add adds an object, and reports whether it is new.
func (s *seen) add(object id) bool {
	_, known := s.get(object)
	if !known {
		s.set(object, 0)
	}
	return !known
}
