package store

// A policy keeps the slots in the order of eviction. The Store gives out the slots,
// and keeps sizes and ages.
type policy interface {
	// use counts a hit. renew counts one too, and makes the entry the newest.
	use(s slot)
	renew(s slot)

	remove(s slot)

	// suspend takes s out of the order, so that it is no victim, and resume puts it
	// back at the end of its queue. Meanwhile find still returns it.
	suspend(s slot)
	resume(s slot)

	// move renumbers an entry, and frees the slot that it had.
	move(from, to slot)

	// trim gives back the memory for slots beyond last. shrink gives back what
	// else was kept for more entries than there are.
	trim(last slot)
	shrink()

	// reset forgets every entry, and calls fill, which adds n new ones.
	reset(n int, fill func())
}

// pairs is the side of a policy that holds the keys and values.
type pairs[K comparable, V any] interface {
	// find returns the entry for key, if there is one. With use, that counts as a hit.
	find(key K, hash uint64, use bool) Entry[K, V]
	entry(s slot) Entry[K, V]

	// victim returns the entry to evict, which must then be removed or overwritten.
	victim() Entry[K, V]

	// share returns the entries as they are now. It stays valid until endSharing,
	// even across a reset.
	share() func(slot) Entry[K, V]
	endSharing()
}

// vacant is the old size of a slot that is free.
const vacant = -1

// fill gives an item to the policy. Its slot is vacant, or holds the same key or the victim,
// whose size was oldSize. This is no method of pairs, because a pointer that is passed
// through an interface escapes, and every write would allocate its item.
func (s *Store[K, V]) fill(at slot, it *Item[K, V], oldSize int64) {
	switch p := s.pairs.(type) {
	case *lru[K, V]:
		p.fill(at, it, oldSize)
	case *scanResistant[K, V]:
		p.fill(at, it, oldSize)
	}
}

// contents is the part of a Store that its policy works with.
type contents struct {
	MaxSize int64 // the limit on the total size
	MaxLen  int   // the limit on the number of entries; tests lower it

	order list                // of eviction, oldest first
	sizes sparseColumn[int64] // less 1, which is the usual size
	len   int
	size  int64
}

func (c *contents) sizeOf(s slot) int64 {
	if c.sizes.chunks == nil {
		return 1
	}
	return c.sizes.get(s) + 1
}

func (c *contents) setSize(s slot, size int64) {
	if size != 1 || c.sizes.chunks != nil {
		c.sizes.set(s, size-1)
	}
}

// count adds an entry of the given size to the totals, and uncount takes one out.
func (c *contents) count(size int64)   { c.len, c.size = c.len+1, c.size+size }
func (c *contents) uncount(size int64) { c.len, c.size = c.len-1, c.size-size }

// HasRoom reports whether one more entry of the given size fits.
func (c *contents) HasRoom(size int64) bool {
	return c.size <= c.MaxSize-size && c.len < c.MaxLen // a sum could overflow
}
