package store

// scanResistant is the policy that keeps popular keys through a scan. This file
// has its keys and values, and evict.go has its decisions.
type scanResistant[K comparable, V any] struct {
	queues queues
	table  table[K, V]
	nodes  cowColumn[*scanNode[K, V]]
}

func (p *scanResistant[K, V]) node(s slot) *scanNode[K, V] { return *p.nodes.column.at(s) }
func (p *scanResistant[K, V]) header(s slot) *header       { return &p.node(s).header }
func (p *scanResistant[K, V]) entry(s slot) Entry[K, V]    { return Entry[K, V]{&p.node(s).pair, s} }
func (p *scanResistant[K, V]) victim() Entry[K, V]         { return p.entry(p.queues.victim()) }
func (p *scanResistant[K, V]) use(s slot)                  { p.header(s).hit() }
func (p *scanResistant[K, V]) renew(s slot)                { p.queues.renew(s) }
func (p *scanResistant[K, V]) suspend(s slot)              { p.queues.suspend(s) }
func (p *scanResistant[K, V]) resume(s slot)               { p.queues.resume(s) }

func (p *scanResistant[K, V]) find(key K, hash uint64, use bool) Entry[K, V] {
	n := p.table.view.find(key, hash)
	if n == nil {
		return Entry[K, V]{}
	}
	if use {
		n.header.hit()
	}
	return Entry[K, V]{&n.pair, n.header.slot}
}

func (p *scanResistant[K, V]) fill(s slot, it *Item[K, V], oldSize int64) {
	n := it.node
	if n == nil {
		n = new(scanNode[K, V])
	}
	n.header.hash, n.header.slot, n.pair = it.Hash, s, it.Pair
	place := p.nodes.writable(s)
	old := *place
	if *place = n; oldSize != vacant {
		p.queues.dequeue(&old.header, oldSize)
		if old.header.hash == it.Hash && old.pair.Key == it.Key {
			p.queues.replace(&old.header, &n.header)
			p.table.replace(old, n)
			return
		}
		p.table.remove(old)
	} else if need, count := tableBuckets(p.queues.len+1), p.table.view.count; need > count.n {
		p.table.resize(count.target(need))
	}
	p.queues.add(&n.header)
	p.table.add(n)
}

func (p *scanResistant[K, V]) remove(s slot) {
	p.queues.remove(s)
	p.table.remove(p.node(s))
	*p.nodes.writable(s) = nil
	if need, count := tableBuckets(p.queues.len), p.table.view.count; !count.suits(need) {
		p.table.resize(count.target(need))
	}
}

func (p *scanResistant[K, V]) move(from, to slot) {
	n := p.node(from)
	n.header.slot = to
	*p.nodes.writable(from) = nil
	*p.nodes.writable(to) = n
	p.queues.move(from, to)
}

func (p *scanResistant[K, V]) trim(last slot) {
	p.nodes.column.trim(last)
	p.queues.trim(last)
}

func (p *scanResistant[K, V]) shrink() {
	p.queues.trimGhosts(1)
	p.table.resize(min(p.table.view.count.n, max(tableBuckets(p.queues.len), minBuckets)))
}

func (p *scanResistant[K, V]) reset(n int, fill func()) {
	p.table.reset(n)
	p.nodes = cowColumn[*scanNode[K, V]]{}
	p.queues.reset()
	fill()
	p.table.publish()
}

func (p *scanResistant[K, V]) share() func(slot) Entry[K, V] {
	nodes := p.nodes.share()
	return func(s slot) Entry[K, V] { return Entry[K, V]{&(*nodes.at(s)).pair, s} }
}

func (p *scanResistant[K, V]) endSharing() { p.nodes.shared = nil }
