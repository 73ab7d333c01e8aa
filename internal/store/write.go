package store

// Detach begins the removal of e, which Put or Drop completes. Meanwhile e can
// be found, but takes no room and has no place in the order.
func (s *Store[K, V]) Detach(e *Entry[K, V]) {
	if s.scan != nil {
		s.scan.count(e, -1)
	}
	e.unlink(byUse)
	s.len--
	s.size -= e.Size
}

// Drop completes the removal of e.
func (s *Store[K, V]) Drop(e *Entry[K, V]) {
	t := *s.table.Load()
	t.linkTo(e, e.hash).Store(e.chain.Load())
	s.release(e)
	s.expiry.relax()
	if s.len < len(t)/sparse {
		s.rebuild(2 * s.len)
	}
	if s.scan != nil {
		s.trimGhosts(sparse)
	}
}

// release finishes with an entry that has left the table. A loop may hold on to
// it, and must not reach all that leave later through its links.
func (s *Store[K, V]) release(e *Entry[K, V]) {
	s.expiry.remove(e)
	e.links = [lanes]link[K, V]{}
}

// Shrink gives back the memory that was kept for more entries than there are.
func (s *Store[K, V]) Shrink() {
	if s.len < len(*s.table.Load())/2 {
		s.rebuild(s.len)
		s.expiry.heap.shrink()
	}
	if s.scan != nil {
		s.trimGhosts(2)
	}
}

// Put stores it in the place of old, a detached entry that it reuses if it can.
// If the key is present, old must be that key's entry. Otherwise it may be nil.
func (s *Store[K, V]) Put(it *Item[K, V], old *Entry[K, V]) {
	sameKey := old != nil && old.hash == uint32(it.Hash) && old.Key == it.Key
	if old == nil || s.pins.Load() != 0 {
		s.putNew(it, old, sameKey)
		return
	}
	e, x := old, &s.expiry
	if !sameKey {
		t := *s.table.Load()
		t.linkTo(e, e.hash).Store(e.chain.Load())
		e.setChain(nil)
		t.linkTo(nil, uint32(it.Hash)).Store(e)
	}
	if e.extra != nil || it.needsExtra() || x.root.links[byAge].prev.Stamp > it.Stamp {
		x.remove(e)
		s.fill(e, it, nil)
		x.add(e)
		return
	}
	// This is what those three calls come to in the usual case, for a tenth less.
	// The deadline only moves later, so due still holds.
	e.hash, e.Key, e.Value, e.Size, e.Stamp = uint32(it.Hash), it.Key, it.Value, it.Size, it.Stamp
	e.linkBefore(byUse, s.root)
	e.unlink(byAge)
	e.linkBefore(byAge, x.root)
	s.len++
	s.size += it.Size
}

// putNew is Put with a new entry. A Glance may overlap, so the entry is whole, and
// counted in due, before it is in the table, and one that it replaces stays until then.
func (s *Store[K, V]) putNew(it *Item[K, V], old *Entry[K, V], sameKey bool) {
	if old != nil && !sameKey {
		s.Drop(old)
		old = nil
	}
	e := it.Allocate()
	s.fill(e, it, old)
	s.expiry.add(e)
	switch t := *s.table.Load(); {
	case old != nil:
		e.setChain(old.chain.Load())
		t.linkTo(old, e.hash).Store(e)
		s.release(old)
	case s.len <= len(t):
		t.linkTo(nil, e.hash).Store(e)
	default:
		s.rebuild(s.len)
	}
}

// Reset replaces all entries with items, oldest first. Their keys must differ.
func (s *Store[K, V]) Reset(items []Item[K, V]) {
	s.table.Store(nil) // due is about to stop speaking for the old entries
	s.root, s.len, s.size = newRoot[K, V](), 0, 0
	if s.scan != nil {
		s.resetPolicy()
	}
	entries := make([]*Entry[K, V], len(items))
	for i := range items {
		entries[i] = items[i].Allocate()
		s.fill(entries[i], &items[i], nil)
	}
	s.expiry.reset(entries)
	s.rebuild(len(items))
}

// fill makes e hold it, and gives it a place in the order.
func (s *Store[K, V]) fill(e *Entry[K, V], it *Item[K, V], replaced *Entry[K, V]) {
	e.hash, e.Key, e.Value, e.Size, e.Stamp = uint32(it.Hash), it.Key, it.Value, it.Size, it.Stamp
	if it.needsExtra() || e.extra != nil {
		e.setExtra(it)
	}
	switch {
	case s.scan == nil:
		e.linkBefore(byUse, s.root)
	case replaced != nil:
		s.enqueue(e, s.renewed(replaced))
	default:
		s.enqueue(e, s.admit(it))
	}
	s.len++
	s.size += it.Size
}
