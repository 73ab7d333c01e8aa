package store

import "github.com/lrumap/lrumap/internal/nanos"

// scanResistant is the policy that keeps popular keys through a scan. This file
// has its side of the policy interface, and queues.go has its decisions.
type scanResistant[K comparable, V any] struct {
	contents
	table table[K, V]
	nodes cowColumn[*scanNode[K, V]]
	queues
}

func (p *scanResistant[K, V]) node(s slot) *scanNode[K, V] { return *p.nodes.at(s) }

func (p *scanResistant[K, V]) find(key K, hash uint64, use bool) Entry[K, V] {
	n := p.table.find(key, hash)
	if n == nil {
		return Entry[K, V]{}
	}
	if use {
		n.hit()
	}
	return Entry[K, V]{&n.Pair, n.slot}
}

func (p *scanResistant[K, V]) entry(s slot) Entry[K, V] { return Entry[K, V]{&p.node(s).Pair, s} }
func (p *scanResistant[K, V]) use(s slot)               { p.node(s).hit() }
func (p *scanResistant[K, V]) renew(s slot)             { p.requeue(p.node(s), p.renewed(p.node(s))) }

func (p *scanResistant[K, V]) add(s slot, pair Pair[K, V], hash uint64, n *scanNode[K, V]) {
	if need := tableBuckets(p.len + 1); need > p.table.count.n {
		p.table.resize(p.table.count.target(need))
	}
	n = p.fill(s, pair, hash, n)
	p.enqueue(n, p.admit(hash, p.sizeOf(s)))
	p.table.add(n)
}

func (p *scanResistant[K, V]) overwrite(s slot, pair Pair[K, V], hash uint64, n *scanNode[K, V], oldSize int64) {
	old := p.node(s)
	p.dequeue(old, oldSize)
	n = p.fill(s, pair, hash, n)
	if old.hash == hash && old.Key == pair.Key {
		p.enqueue(n, p.renewed(old))
		p.table.replace(old, n)
		return
	}
	p.table.remove(old)
	p.enqueue(n, p.admit(hash, p.sizeOf(s)))
	p.table.add(n)
}

func (p *scanResistant[K, V]) suspend(s slot) { p.dequeue(p.node(s), p.sizeOf(s)) }
func (p *scanResistant[K, V]) resume(s slot)  { p.enqueue(p.node(s), p.node(s).mark.Load()) }

func (p *scanResistant[K, V]) fill(s slot, pair Pair[K, V], hash uint64, n *scanNode[K, V]) *scanNode[K, V] {
	if n == nil {
		n = new(scanNode[K, V])
	}
	n.hash, n.slot, n.Pair = hash, s, pair
	*p.nodes.writable(s) = n
	return n
}

func (p *scanResistant[K, V]) remove(s slot) {
	p.dequeue(p.node(s), p.sizeOf(s))
	p.table.remove(p.node(s))
	*p.nodes.writable(s) = nil
	if need := tableBuckets(p.len); !p.table.count.suits(need) {
		p.table.resize(p.table.count.target(need))
	}
	// Resizing a ghost copies it. Waiting this long leaves little to copy, so a mass
	// expiry does not stall a call.
	p.trimGhosts(128)
}

func (p *scanResistant[K, V]) move(from, to slot) {
	n := p.node(from)
	n.slot = to
	*p.nodes.writable(from) = nil
	*p.nodes.writable(to) = n
	p.order.move(from, to)
	if p.firstInMain == from {
		p.firstInMain = to
	}
}

func (p *scanResistant[K, V]) refreshAt(s slot) int64 { return p.node(s).refresh.Load() ^ nanos.Never }

func (p *scanResistant[K, V]) setRefreshAt(s slot, t int64) {
	p.node(s).refresh.Store(t ^ nanos.Never)
}

func (p *scanResistant[K, V]) trim(last slot) { p.nodes.trim(last) }

func (p *scanResistant[K, V]) shrink() {
	p.trimGhosts(1)
	p.table.resize(min(p.table.count.n, max(tableBuckets(p.len), minBuckets)))
}

func (p *scanResistant[K, V]) reset(n int, fill func()) {
	p.table.reset(n)
	p.nodes, p.queues = cowColumn[*scanNode[K, V]]{}, queues{smallShare: firstShare}
	fill()
	p.table.publish()
}

func (p *scanResistant[K, V]) share() func(slot) Entry[K, V] {
	nodes := p.nodes.share()
	return func(s slot) Entry[K, V] { return Entry[K, V]{&(*nodes.at(s)).Pair, s} }
}

func (p *scanResistant[K, V]) endSharing() { p.nodes.shared = nil }
