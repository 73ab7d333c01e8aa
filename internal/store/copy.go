package store

// A Copy has the entries of a Store as they were at one time. It shares the Store's
// chunks until they are written, so making one takes next to no time. Its methods
// may overlap any call, and its entries stay readable until it is released.
type Copy[K comparable, V any] struct {
	order   list
	entry   func(slot) Entry[K, V]
	len     int
	version uint64
}

// copies is what a Store keeps while a Copy is in use, to tell which entries were
// written after it was made.
type copies struct {
	inUse    int
	version  uint64               // the number of writes
	versions sparseColumn[uint64] // the write that filled each slot, or 0
}

func (c *copies) written(at slot) {
	c.version++
	c.versions.set(at, c.version)
}

// Copy returns a copy of the entries, which must be given to Release.
func (s *Store[K, V]) Copy() *Copy[K, V] {
	if s.copies == nil {
		s.copies = new(copies)
	}
	s.copies.inUse++
	return &Copy[K, V]{s.order.copy(), s.pairs.share(), s.len, s.copies.version}
}

// Release ends the use of c, unless that has been done.
func (s *Store[K, V]) Release(c *Copy[K, V]) {
	if c.entry == nil {
		return
	}
	*c = Copy[K, V]{}
	if s.copies.inUse--; s.copies.inUse == 0 {
		s.copies, s.order.shared = nil, nil
		s.pairs.endSharing()
	}
}

// FindUnchanged returns the entry for key, if it is still the one that c has.
func (s *Store[K, V]) FindUnchanged(c *Copy[K, V], key K) Entry[K, V] {
	if e := s.Find(key, Hash(key)); e.Found() && s.copies.versions.get(e.slot) <= c.version {
		return e
	}
	return Entry[K, V]{}
}

// CopyTimes returns a function that gives the times of each entry in a Copy that
// was made just now. It takes O(n), but reads memory in order.
func (s *Store[K, V]) CopyTimes() func(Entry[K, V]) Times {
	times := s.allTimes()
	return func(e Entry[K, V]) Times { return times[e.slot] }
}

func (s *slots) allTimes() []Times {
	times := make([]Times, s.top+1)
	for at := slot(1); at <= s.top; at++ {
		if !s.isFree(at) {
			times[at] = s.timesOf(at)
		}
	}
	return times
}

// Len returns the number of entries.
func (c *Copy[K, V]) Len() int { return c.len }

// All yields the entries, oldest first.
func (c *Copy[K, V]) All(yield func(Entry[K, V]) bool) {
	for at := c.order.first; at != none && yield(c.entry(at)); {
		at = c.order.after(at)
	}
}

// Backward yields the entries, newest first.
func (c *Copy[K, V]) Backward(yield func(Entry[K, V]) bool) {
	for at := c.order.last(); at != none && yield(c.entry(at)); {
		at = c.order.before(at)
	}
}
