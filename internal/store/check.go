package store

import (
	"errors"
	"fmt"
)

// Check walks every link, and returns an error for each invariant that does
// not hold. It is for tests.
func (s *Store[K, V]) Check() error {
	var errs []error
	expect := func(ok bool, invariant string) {
		if !ok {
			errs = append(errs, fmt.Errorf("store: not so: %s", invariant))
		}
	}
	for lane, root := range [lanes]*Entry[K, V]{byUse: s.root, byAge: s.expiry.root} {
		for e, n := root, 0; n == 0 || e != root; e, n = e.links[lane].next, n+1 {
			if n > s.len+1 || e.links[lane].next.links[lane].prev != e {
				return fmt.Errorf("store: ring %d is broken after %d entries", lane, n)
			}
		}
	}

	ordered, size := 0, int64(0)
	for e := range s.All() {
		expect(s.Has(e), "an entry in the order is in the table")
		expect(e.hash == uint32(Hash(e.Key)), "an entry has its key's hash")
		expect(s.Due() <= s.Deadline(e), "no deadline is before due")
		ordered, size = ordered+1, size+e.Size
		if p := s.scan; p != nil {
			expect(e.uses() <= maxUses, "uses are bounded")
			expect((e.mark.Load()&inSmall != 0) == (ordered <= p.smallLen), "a mark names its entry's queue")
			expect((e.links[byUse].next == p.border) == (ordered == p.smallLen), "the border follows the small queue")
			expect(ordered != p.smallLen || size == p.smallSize, "the small queue's size is true")
		}
	}
	expect(ordered == s.len, "the order holds every entry")
	expect(size == s.size, "the size is the sum of the entries' sizes")

	aged := 0
	for e := s.expiry.root.links[byAge].next; e != s.expiry.root; e = e.links[byAge].next {
		expect(s.Has(e), "an entry that can expire is in the table")
		expect(e.links[byAge].prev.Stamp <= e.Stamp, "stamps are in order")
		aged++
	}
	h := &s.expiry.heap
	for i, e := range h.entries {
		expect(s.Has(e) && int(e.extra.index) == i, "an entry in the heap knows its place")
		expect(!h.Less(i, (i-1)/2), "the heap is in order")
	}
	expect(aged+h.Len() == s.len, "every entry can expire")
	expect(s.expiry.finger == nil || s.expiry.finger == s.expiry.root || s.Has(s.expiry.finger), "the finger is in the ring")

	t, chained := *s.table.Load(), 0
	for i := range t {
		for e := t[i].Load(); e != nil; e = e.chain.Load() {
			chained++
		}
	}
	expect(len(t)/sparse <= s.len && s.len <= len(t), "the table is in proportion to the entries")
	expect(chained == s.len, "the table holds only listed entries")
	return errors.Join(errs...)
}
