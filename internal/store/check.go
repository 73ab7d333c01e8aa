package store

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

// Check walks every link, and returns an error for each invariant that does
// not hold. It is for tests.
func (s *Store[K, V]) Check() error {
	broken := map[string]error{}
	expect := func(ok bool, invariant string) {
		if !ok {
			broken[invariant] = fmt.Errorf("store: not so: %s", invariant)
		}
	}
	ordered, err := s.order.walk(s.len)
	byStamp, err2 := s.expiry.byStamp.walk(s.len)
	if err = errors.Join(err, err2); err != nil {
		return err
	}

	size := int64(0)
	for _, at := range ordered {
		key := s.entry(at).Key
		expect(at <= s.top && !s.isFree(at), "an entry's slot is in use")
		expect(s.Find(key, Hash(key)).slot == at, "an entry in the order is in the table")
		expect(s.Due() <= s.expiry.deadline(at), "no deadline is before due")
		size += s.sizeOf(at)
	}
	expect(len(ordered) == s.len && s.len <= s.MaxLen, "the order holds every entry")
	expect(size == s.size, "the size is the sum of the entries' sizes")

	free := slices.DeleteFunc(slices.Clone(s.free), func(at slot) bool { return at > s.top })
	slices.Sort(free)
	expect(len(slices.Compact(free))+s.len == int(s.top), "a slot is free or holds an entry")
	for _, at := range free {
		expect(s.isFree(at), "a free slot is marked")
	}

	x := &s.expiry
	for _, at := range byStamp {
		expect(x.ownMaxAge(at) == 0, "an entry with its own max age is not in the list")
		expect(*x.stamps.at(x.byStamp.before(at)) <= *x.stamps.at(at) && *x.stamps.at(at) <= x.latest, "stamps are in order")
	}
	expect(x.finger == none || slices.Contains(byStamp, x.finger), "the finger is in the list")
	expiring := byStamp
	for i := slot(1); x.heap != nil && i <= x.heap.len; i++ {
		item := *x.heap.items.at(i)
		expect(*x.indexOf(item.slot) == i, "an entry in the heap knows its place")
		expect(item.deadline == x.deadline(item.slot), "the heap has an entry's deadline")
		expect(i == 1 || !item.before(*x.heap.items.at(i / 2)), "the heap is in order")
		expiring = append(expiring, item.slot)
	}
	slices.Sort(expiring)
	slices.Sort(ordered)
	expect(slices.Equal(expiring, ordered), "the entries that can expire are those in the order")

	s.policy.check(expect)
	if s.tags != nil {
		s.tags.check(ordered, expect)
	}
	return errors.Join(slices.Collect(maps.Values(broken))...)
}

// walk returns the slots of l, of which there may be at most limit.
func (l *list) walk(limit int) (slots []slot, err error) {
	for at := l.first; at != none; at = l.after(at) {
		if slots = append(slots, at); len(slots) > limit || l.at(l.at(at).next).prev != at {
			return nil, fmt.Errorf("store: a list is broken after %d entries", len(slots))
		}
	}
	return slots, nil
}

func (p *lru[K, V]) check(expect func(bool, string)) {
	chained := 0
	for bucket := range slot(p.count.n) {
		for at := *p.buckets.at(bucket); at != none; at = p.nodes.at(at).next {
			chained++
		}
	}
	expect(chained == p.len, "the table holds only listed entries")
	expect(p.count.suits(lruBuckets(p.len)), "the table is in proportion to the entries")
}

func (p *scanResistant[K, V]) check(expect func(bool, string)) {
	chained := 0
	for bucket := range slot(p.table.count.n) {
		for n := p.table.buckets.at(bucket).Load(); n != nil; n = n.next.Load() {
			expect(p.node(n.slot) == n, "a node knows its slot")
			expect(n.uses() <= maxUses, "uses are bounded")
			chained++
		}
	}
	expect(chained == p.len, "the table holds only listed entries")
	expect(p.table.count.suits(tableBuckets(p.len)), "the table is in proportion to the entries")
	expect(p.table.published.Load().count == p.table.count, "the table is published")

	n, size, small := 0, int64(0), true
	for at := p.order.first; at != none; at = p.order.after(at) {
		if small = small && at != p.firstInMain; small {
			n, size = n+1, size+p.sizeOf(at)
		}
		expect((p.node(at).mark.Load()&inSmall != 0) == small, "a mark names its entry's queue")
	}
	expect(n == p.smallLen && size == p.smallSize, "the small queue's totals are true")
}

func (x *tagIndex) check(slots []slot, expect func(bool, string)) {
	links := 0
	for _, at := range slots {
		for i := 0; x.links.has(at) && i < len(*x.links.at(at)); i++ {
			link := &(*x.links.at(at))[i]
			expect(link.slot == at && link.prev.next == link && link.next.prev == link, "an entry is in the rings of its tags")
			expect(x.byName[link.tag.name] == link.tag, "an entry's tag can be found")
			links++
		}
	}
	for _, t := range x.byName {
		expect(t.root.next != &t.root, "a tag has an entry")
		for link := t.root.next; link != &t.root && links >= 0; link = link.next {
			expect(link.tag == t, "a ring holds one tag")
			links--
		}
	}
	expect(links == 0, "the rings hold only present entries")
}
