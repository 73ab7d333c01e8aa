package store

// This file decides what the policy that resists scans evicts. It builds on S3-FIFO
// (Yang et al., SOSP 2023). A new key waits in the small queue, and moves to the
// main queue only if it is used there. The main queue reinserts an entry once for
// each use. A hit only counts itself, so it needs no lock.
//
// Each queue has a ghost, which remembers the keys that it evicted. When such a key
// comes back, the queue that lost it gets a larger share of the limit, as in ARC.
// The key enters the main queue if it was away for less time than that queue's next
// victim has gone unused, as in LIRS. That keeps part of a long loop.

const (
	// The small queue's share of the limit.
	minShare, firstShare, maxShare = 0.02, 0.05, 0.9

	// maxSweep bounds the entries that one search for a victim reinserts, so that a
	// queue full of used entries does not stall a call.
	maxSweep = 1024

	// A new key adds 1 to the scan score, and a key that a ghost knows takes away
	// scanRatio. A scan is under way while the score is over len/scanRatio.
	scanRatio = 16
)

// queues divides the order in two: the small queue, and after it the main queue.
type queues struct {
	firstInMain slot
	arrived     bool // the last new key went to the small queue, and no eviction has followed
	smallLen    int
	smallSize   int64
	smallShare  float64
	scanScore   int

	smallGhost, mainGhost ghost
}

// A node's mark holds its uses, two flags, and the tick at which it was queued.
const (
	usesMask  = 0b0011
	inSmall   = 0b0100
	reused    = 0b1000 // it was used in the main queue, though reinsertion may have spent its uses
	tickShift = 4

	maxUses = 2
)

func (n *scanNode[K, V]) uses() uint32     { return n.mark.Load() & usesMask }
func (n *scanNode[K, V]) queuedAt() uint32 { return n.mark.Load() >> tickShift << tickShift }

// hit counts a use. It may overlap any call, at the risk of not being counted.
func (n *scanNode[K, V]) hit() {
	if mark := n.mark.Load(); mark&usesMask < maxUses {
		n.mark.CompareAndSwap(mark, mark+1)
	}
}

// tick is the policy's clock, which evictions from the small queue advance.
func (q *queues) tick() uint32 { return uint32(q.smallGhost.count) << tickShift }

// enqueue puts n last in the queue that mark names.
func (p *scanResistant[K, V]) enqueue(n *scanNode[K, V], mark uint32) {
	s := n.slot
	n.mark.Store(mark)
	if mark&inSmall != 0 {
		p.smallLen++
		p.smallSize += p.sizeOf(s)
		p.order.insert(s, p.firstInMain)
		return
	}
	p.order.insert(s, none)
	if p.firstInMain == none {
		p.firstInMain = s
	}
}

func (p *scanResistant[K, V]) dequeue(n *scanNode[K, V], size int64) {
	s := n.slot
	if n.mark.Load()&inSmall != 0 {
		p.smallLen--
		p.smallSize -= size
	} else if s == p.firstInMain {
		p.firstInMain = p.order.after(s)
	}
	p.order.remove(s)
}

func (p *scanResistant[K, V]) requeue(n *scanNode[K, V], mark uint32) {
	p.dequeue(n, p.sizeOf(n.slot))
	p.enqueue(n, mark)
}

// renewed returns the mark that makes n the newest entry, with one more use.
func (p *scanResistant[K, V]) renewed(n *scanNode[K, V]) uint32 {
	uses := min(n.uses()+1, maxUses)
	if p.firstInMain == none {
		return inSmall | uses
	}
	return p.tick() | uses
}

// admit learns from a new key, for which room has been made, and returns its mark.
func (p *scanResistant[K, V]) admit(hash uint64, size int64) uint32 {
	toMain, score := false, -scanRatio
	if age, ok := p.smallGhost.take(hash, p.longSpan()); ok {
		distance := age + p.smallLen
		if age < p.shortSpan() { // a slightly larger small queue would have had it
			p.widenSmall(2 * float64(size))
		} else if distance < p.len { // a far larger one would
			p.widenSmall(float64(size) / 16)
		}
		toMain = p.mainHasRoom(size) || p.mainIsIdleFor(distance)
	} else if _, ok := p.mainGhost.take(hash, p.shortSpan()); ok {
		p.widenSmall(-2 * float64(size))
		toMain = p.mainHasRoom(size)
	} else {
		score = 1
	}
	p.scanScore = min(max(p.scanScore+score, 0), 2*p.len/scanRatio+scanRatio/2)
	if p.arrived = !toMain && !p.smallHas(p.smallShare); p.arrived {
		return inSmall
	}
	return p.tick()
}

func (p *scanResistant[K, V]) widenSmall(size float64) {
	p.smallShare = min(max(p.smallShare+size/float64(p.MaxSize), minShare), maxShare)
}

func (p *scanResistant[K, V]) smallHas(share float64) bool {
	return float64(p.smallSize) >= share*float64(p.MaxSize)
}

func (p *scanResistant[K, V]) mainHasRoom(size int64) bool {
	return float64(p.size-p.smallSize+size) <= (1-p.smallShare)*float64(p.MaxSize)
}

// mainIsIdleFor reports whether the main queue's next victim has gone unused for
// so many ticks.
func (p *scanResistant[K, V]) mainIsIdleFor(ticks int) bool {
	s := p.sweepMain()
	return s == none || int((p.tick()-p.node(s).queuedAt())>>tickShift) >= ticks
}

// sweepMain reinserts the used entries at the front of the main queue, and returns
// the entry that is then first.
func (p *scanResistant[K, V]) sweepMain() slot {
	for range maxSweep {
		if p.firstInMain == none {
			break
		}
		n := p.node(p.firstInMain)
		if n.uses() == 0 {
			break
		}
		p.requeue(n, p.tick()|reused|(n.uses()-1))
	}
	return p.firstInMain
}

// evictsFromSmall reports whether the next victim comes from the small queue.
// During a scan that queue gives up its share, rather than cost a used entry of the
// main queue its place.
func (p *scanResistant[K, V]) evictsFromSmall() bool {
	if p.firstInMain == none || p.smallHas(p.smallShare) {
		return true
	}
	scanning := p.scanScore > p.len/scanRatio
	return scanning && p.node(p.firstInMain).mark.Load()&(usesMask|reused) != 0 && p.smallHas(minShare)
}

func (p *scanResistant[K, V]) victim() Entry[K, V] {
	if p.arrived {
		if last := p.order.before(p.firstInMain); last != none && p.node(last).uses() == 1 {
			p.node(last).mark.Store(inSmall) // reading back, once, what was just stored is no reuse
		}
		p.arrived = false
	}
	for swept := 0; p.evictsFromSmall(); swept++ {
		s := p.order.first
		n := p.node(s)
		if n.uses() == 0 || swept == maxSweep {
			p.smallGhost.add(n.hash, p.longSpan())
			return Entry[K, V]{&n.Pair, s}
		}
		p.requeue(n, p.tick()|(n.uses()-1))
	}
	s := p.sweepMain()
	p.mainGhost.add(p.node(s).hash, p.shortSpan())
	return p.entry(s)
}

// The spans of the ghosts, in keys.
func (p *scanResistant[K, V]) longSpan() int  { return p.len + p.len/2 + 1 }
func (p *scanResistant[K, V]) shortSpan() int { return p.len/10 + 1 }

func (p *scanResistant[K, V]) trimGhosts(slack int) {
	p.smallGhost.trim(p.longSpan(), slack)
	p.mainGhost.trim(p.shortSpan(), slack)
}
