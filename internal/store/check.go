package store

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

// Check walks every link, and returns an error for each invariant that does
// not hold. It is for tests. This file has only generic functions, and no methods,
// so that a program that does not call Check compiles none of it.
func Check[K comparable, V any](s *Store[K, V]) error {
	broken := map[string]error{}
	expect := func(ok bool, invariant string) {
		if !ok {
			broken[invariant] = fmt.Errorf("store: not so: %s", invariant)
		}
	}
	ordered, err := walk(s, &s.order)
	byStamp, err2 := walk(s, &s.expiry.byStamp)
	if err = errors.Join(err, err2); err != nil {
		return err
	}

	size := int64(0)
	for _, at := range ordered {
		key := s.entry(at).Key
		expect(at <= s.top && !s.isFree(at), "an entry's slot is in use")
		expect(s.Find(key, Hash(key)).slot == at, "an entry in the order is in the table")
		expect(s.Due() <= s.expiry.deadline(at), "no deadline is before due")
		expect(s.stamp(at) >= *s.expiry.stamps.at(at), "a hit only moves a deadline later")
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
		expect(x.heapOf(at) == nil, "an entry in a heap is not in the list")
		expect(*x.stamps.at(x.byStamp.before(at)) <= *x.stamps.at(at) && *x.stamps.at(at) <= x.latest, "stamps are in order")
	}
	expect(x.finger == none || slices.Contains(byStamp, x.finger), "the finger is in the list")
	expiring := byStamp
	heaps := []*heap{x.refiled}
	if x.own != nil {
		heaps = append(heaps, &x.own.heap)
	}
	for _, h := range heaps {
		for i := slot(1); h != nil && i <= h.len; i++ {
			item, want := *h.items.at(i), *x.stamps.at(h.items.at(i).slot)
			if h != x.refiled {
				want = x.deadline(item.slot)
			}
			expect(x.heapOf(item.slot) == h && *x.indexOf(item.slot) == i, "an entry in a heap knows its place")
			expect(item.time == want, "a heap has an entry's stamp or deadline")
			expect(i == 1 || !item.before(*h.items.at(i / 2)), "a heap is in order")
			expiring = append(expiring, item.slot)
		}
	}
	slices.Sort(expiring)
	slices.Sort(ordered)
	expect(slices.Equal(expiring, ordered), "the entries that can expire are those in the order")

	switch p := s.policy.(type) {
	case *lru[K, V]:
		checkLRU(p, expect)
	case *scanResistant[K, V]:
		checkScanResistant(p, expect)
	}
	if s.tags != nil {
		checkTags(s, ordered, expect)
	}
	return errors.Join(slices.Collect(maps.Values(broken))...)
}

// walk returns the slots of l, which is a list of s.
func walk[K comparable, V any](s *Store[K, V], l *list) (slots []slot, err error) {
	for at := l.first; at != none; at = l.after(at) {
		if slots = append(slots, at); len(slots) > s.len || l.at(l.at(at).next).prev != at {
			return nil, fmt.Errorf("store: a list is broken after %d entries", len(slots))
		}
	}
	return slots, nil
}

func checkLRU[K comparable, V any](p *lru[K, V], expect func(bool, string)) {
	chained := 0
	for bucket := range slot(p.count.n) {
		for at := *p.buckets.at(bucket); at != none; at = p.nodes.column.at(at).next {
			chained++
		}
	}
	expect(chained == p.len, "the table holds only listed entries")
	expect(p.count.suits(lruBuckets(p.len)), "the table is in proportion to the entries")
}

func checkScanResistant[K comparable, V any](p *scanResistant[K, V], expect func(bool, string)) {
	chained, q := 0, &p.queues
	for bucket := range slot(p.table.view.count.n) {
		for n := p.table.view.buckets.at(bucket).Load(); n != nil; n = n.next.Load() {
			expect(p.node(n.header.slot) == n, "a node knows its slot")
			expect(n.header.uses() <= maxUses, "uses are bounded")
			chained++
		}
	}
	expect(chained == q.len, "the table holds only listed entries")
	expect(p.table.view.count.suits(tableBuckets(q.len)), "the table is in proportion to the entries")
	expect(p.table.published.Load().count == p.table.view.count, "the table is published")

	n, size, small := 0, int64(0), true
	for at := q.order.first; at != none; at = q.order.after(at) {
		if small = small && at != q.firstInMain; small {
			n, size = n+1, size+q.sizeOf(at)
		}
		expect((p.header(at).mark.Load()&inSmall != 0) == small, "a mark names its entry's queue")
		if w := q.weights; w == nil {
			expect(q.sizeOf(at) == q.sizeOf(q.order.first), "there are weights if sizes differ")
		} else {
			expect(w.laps.get(at) < maxWorth, "laps are bounded")
			expect(!small || w.laps.get(at) == 0, "only the main queue has laps")
		}
	}
	expect(minShare <= q.smallShare && q.smallShare <= maxShare, "the small queue's share is in range")
	if w := q.weights; w != nil {
		usual := roughExp(w.logUsual)
		expect(w.total == 0 || 0.99 < usual && usual < 1.01*(1<<63), "the usual size is a size")
		expect(w.lapsSpent <= maxLapsSpent, "the laps that a call spends are bounded")
		expect(q.sizes.chunks != nil, "there are no weights while every size is 1")
	}
	expect(n == q.smallLen && size == q.smallSize, "the small queue's totals are true")
}

func checkTags[K comparable, V any](s *Store[K, V], slots []slot, expect func(bool, string)) {
	x, links := s.tags, 0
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
