package store

// lru is the policy that evicts the least recently used entry. Its keys and values
// lie in a column, and are overwritten in place, so it allocates nothing once it
// is full, and the collector finds no pointers in it but the user's.
type lru[K comparable, V any] struct {
	contents
	nodes   cowColumn[lruNode[K, V]]
	buckets column[slot] // each chain has its oldest node first, as that is the likeliest to be hit or evicted
	count   bucketCount
}

type lruNode[K comparable, V any] struct {
	hash uint32
	next slot // in its chain
	Pair[K, V]
}

// lruBuckets returns the buckets that n entries need. A bucket is far smaller than
// a node, and each node in a chain can cost a cache miss.
func lruBuckets(n int) uint32 { return 3 * uint32(n) }

func (p *lru[K, V]) find(key K, hash uint64, use bool) Entry[K, V] {
	for s := *p.buckets.at(p.count.bucketOf(uint32(hash))); s != none; {
		n := p.nodes.column.at(s)
		if n.hash == uint32(hash) && n.Key == key {
			if use {
				p.order.moveToBack(s)
			}
			return Entry[K, V]{&n.Pair, s}
		}
		s = n.next
	}
	return Entry[K, V]{}
}

func (p *lru[K, V]) entry(s slot) Entry[K, V] { return Entry[K, V]{&p.nodes.column.at(s).Pair, s} }
func (p *lru[K, V]) use(s slot)               { p.order.moveToBack(s) }
func (p *lru[K, V]) renew(s slot)             { p.order.moveToBack(s) }
func (p *lru[K, V]) victim() Entry[K, V]      { return p.entry(p.order.first) }
func (p *lru[K, V]) suspend(s slot)           { p.order.remove(s) }
func (p *lru[K, V]) resume(s slot)            { p.order.insert(s, none) }

func (p *lru[K, V]) fill(s slot, it *Item[K, V], oldSize int64) {
	if oldSize == vacant {
		if need := lruBuckets(p.len + 1); need > p.count.n {
			p.resizeTable(need)
		}
		*p.nodes.writable(s) = lruNode[K, V]{uint32(it.Hash), none, it.Pair}
		*p.linkTo(none, uint32(it.Hash)) = s
		p.order.insert(s, none)
		return
	}
	if p.nodes.shared != nil {
		p.nodes.writable(s)
	}
	n := p.nodes.column.at(s)
	if n.hash != uint32(it.Hash) {
		*p.linkTo(s, n.hash) = n.next
		n.hash, n.next = uint32(it.Hash), none
		*p.linkTo(none, n.hash) = s
	}
	n.Pair = it.Pair
	p.order.moveToBack(s)
}

func (p *lru[K, V]) remove(s slot) {
	p.order.remove(s)
	n := p.nodes.writable(s)
	*p.linkTo(s, n.hash) = n.next
	*n = lruNode[K, V]{}
	if need := lruBuckets(p.len); !p.count.suits(need) {
		p.resizeTable(need)
	}
}

func (p *lru[K, V]) move(from, to slot) {
	n := p.nodes.writable(from)
	*p.linkTo(from, n.hash) = to
	*p.nodes.writable(to), *n = *n, lruNode[K, V]{}
	p.order.move(from, to)
}

// linkTo returns what points to s in the chain for hash. For none, that is the
// chain's end. A copy of the nodes never reads their links, so they can be written
// while they are shared.
func (p *lru[K, V]) linkTo(s slot, hash uint32) *slot {
	link := p.buckets.at(p.count.bucketOf(hash))
	for *link != s {
		link = &p.nodes.column.at(*link).next
	}
	return link
}

func (p *lru[K, V]) resizeTable(need uint32) {
	target := p.count.target(need)
	for p.count.n < target {
		p.count = newBucketCount(p.count.n + 1)
		bucket, parent := p.count.last()
		p.buckets.ensure(bucket)
		p.rehash(parent)
	}
	for p.count.n > target {
		bucket, _ := p.count.last()
		p.count = newBucketCount(p.count.n - 1)
		p.rehash(bucket)
	}
	p.buckets.trim(slot(target - 1))
}

// rehash empties a bucket, and adds each of its nodes where it now belongs.
func (p *lru[K, V]) rehash(bucket slot) {
	s := *p.buckets.at(bucket)
	*p.buckets.at(bucket) = none
	for s != none {
		n := p.nodes.column.at(s)
		*p.linkTo(none, n.hash) = s
		s, n.next = n.next, none
	}
}

func (p *lru[K, V]) trim(last slot) { p.nodes.column.trim(last) }
func (p *lru[K, V]) shrink()        {}

func (p *lru[K, V]) reset(n int, fill func()) {
	*p = lru[K, V]{contents: p.contents, count: newBucketCount(max(lruBuckets(n), minBuckets))}
	for bucket := range slot(p.count.n) {
		p.buckets.ensure(bucket)
	}
	fill()
}

func (p *lru[K, V]) share() func(slot) Entry[K, V] {
	nodes := p.nodes.share()
	return func(s slot) Entry[K, V] { return Entry[K, V]{&nodes.at(s).Pair, s} }
}

func (p *lru[K, V]) endSharing() { p.nodes.shared = nil }
