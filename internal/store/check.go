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
	walk := func(l *list[K, V], lane int, visit func(prev, e *Entry[K, V])) (n int) {
		var prev *Entry[K, V]
		for e := l.first; e != nil && n <= s.len; prev, e = e, e.links[lane].next {
			expect(e.links[lane].prev == prev, "links agree both ways")
			expect(s.Has(e), "a listed entry is in the table")
			visit(prev, e)
			n++
		}
		expect(l.last == prev, "a list ends at its last entry")
		return n
	}

	var size int64
	queue := func(l *list[K, V], mark uint32) int {
		return walk(l, byUse, func(_, e *Entry[K, V]) {
			expect(e.hash == uint32(Hash(e.Key)), "an entry has its key's hash")
			expect(e.mark.Load()&inSmall == mark && e.uses() <= maxUses, "an entry's mark is true")
			expect(s.Due() <= s.Deadline(e), "no deadline is before due")
			size += e.Size
		})
	}
	expect(queue(&s.order.small, inSmall) == s.order.smallLen && size == s.order.smallSize, "the small queue's totals are true")
	expect(s.order.smallLen+queue(&s.order.main, 0) == s.len, "the order holds every entry")
	expect(size == s.size, "the size is the sum of the entries' sizes")

	aged := walk(&s.expiry.list, byAge, func(prev, e *Entry[K, V]) {
		expect(prev == nil || prev.Stamp <= e.Stamp, "the expiry list is sorted")
	})
	h := &s.expiry.heap
	for i, e := range h.entries {
		expect(s.Has(e) && int(e.extra.index) == i, "an entry in the heap knows its place")
		expect(!h.Less(i, (i-1)/2), "the heap is in order")
	}
	expect(aged+h.Len() == s.len, "every entry can expire")
	expect(s.expiry.finger == nil || s.Has(s.expiry.finger), "the finger is on an entry")

	chained := 0
	if b := s.table.buckets.Load(); b != nil {
		for i := range *b {
			for e := (*b)[i].Load(); e != nil; e = e.chain.Load() {
				chained++
			}
		}
		expect(len(*b)/sparse <= s.len && s.len <= len(*b), "the table is in proportion to the entries")
	}
	expect(chained == s.len, "the table holds only listed entries")
	return errors.Join(errs...)
}
