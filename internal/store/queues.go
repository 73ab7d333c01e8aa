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
	contents
	nodes headers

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

func (n *header) uses() uint32     { return n.mark.Load() & usesMask }
func (n *header) queuedAt() uint32 { return n.mark.Load() >> tickShift << tickShift }

// hit counts a use. It may overlap any call, at the risk of not being counted.
func (n *header) hit() {
	if mark := n.mark.Load(); mark&usesMask < maxUses {
		n.mark.CompareAndSwap(mark, mark+1)
	}
}

// tick is the policy's clock, which evictions from the small queue advance.
func (q *queues) tick() uint32 { return uint32(q.smallGhost.count) << tickShift }

func (q *queues) reset() { *q = queues{contents: q.contents, nodes: q.nodes, smallShare: firstShare} }

// add queues the node of a new key. replace queues that of a new value, whose old node
// has been dequeued.
func (q *queues) add(n *header)          { q.enqueue(n, q.admit(n.hash, q.sizeOf(n.slot))) }
func (q *queues) replace(old, n *header) { q.enqueue(n, q.renewed(old)) }

func (q *queues) renew(s slot)   { q.requeue(q.nodes.header(s), q.renewed(q.nodes.header(s))) }
func (q *queues) suspend(s slot) { q.dequeue(q.nodes.header(s), q.sizeOf(s)) }
func (q *queues) resume(s slot)  { q.enqueue(q.nodes.header(s), q.nodes.header(s).mark.Load()) }

func (q *queues) remove(s slot) {
	q.suspend(s)
	// Resizing a ghost copies it. Waiting this long leaves little to copy, so a mass
	// expiry does not stall a call.
	q.trimGhosts(128)
}

func (q *queues) move(from, to slot) {
	q.order.move(from, to)
	if q.firstInMain == from {
		q.firstInMain = to
	}
}

// enqueue puts n last in the queue that mark names.
func (q *queues) enqueue(n *header, mark uint32) {
	s := n.slot
	n.mark.Store(mark)
	if mark&inSmall != 0 {
		q.smallLen++
		q.smallSize += q.sizeOf(s)
		q.order.insert(s, q.firstInMain)
		return
	}
	q.order.insert(s, none)
	if q.firstInMain == none {
		q.firstInMain = s
	}
}

func (q *queues) dequeue(n *header, size int64) {
	s := n.slot
	if n.mark.Load()&inSmall != 0 {
		q.smallLen--
		q.smallSize -= size
	} else if s == q.firstInMain {
		q.firstInMain = q.order.after(s)
	}
	q.order.remove(s)
}

func (q *queues) requeue(n *header, mark uint32) {
	q.dequeue(n, q.sizeOf(n.slot))
	q.enqueue(n, mark)
}

// renewed returns the mark that makes n the newest entry, with one more use.
func (q *queues) renewed(n *header) uint32 {
	uses := min(n.uses()+1, maxUses)
	if q.firstInMain == none {
		return inSmall | uses
	}
	return q.tick() | uses
}

// admit learns from a new key, for which room has been made, and returns its mark.
func (q *queues) admit(hash uint64, size int64) uint32 {
	toMain, score := false, -scanRatio
	if age, ok := q.smallGhost.take(hash, q.longSpan()); ok {
		distance := age + q.smallLen
		if age < q.shortSpan() { // a slightly larger small queue would have had it
			q.widenSmall(2 * float64(size))
		} else if distance < q.len { // a far larger one would
			q.widenSmall(float64(size) / 16)
		}
		toMain = q.mainHasRoom(size) || q.mainIsIdleFor(distance)
	} else if _, ok := q.mainGhost.take(hash, q.shortSpan()); ok {
		q.widenSmall(-2 * float64(size))
		toMain = q.mainHasRoom(size)
	} else {
		score = 1
	}
	q.scanScore = min(max(q.scanScore+score, 0), 2*q.len/scanRatio+scanRatio/2)
	if q.arrived = !toMain && !q.smallHas(q.smallShare); q.arrived {
		return inSmall
	}
	return q.tick()
}

func (q *queues) widenSmall(size float64) {
	q.smallShare = min(max(q.smallShare+size/float64(q.MaxSize), minShare), maxShare)
}

func (q *queues) smallHas(share float64) bool {
	return float64(q.smallSize) >= share*float64(q.MaxSize)
}

func (q *queues) mainHasRoom(size int64) bool {
	return float64(q.size-q.smallSize+size) <= (1-q.smallShare)*float64(q.MaxSize)
}

// mainIsIdleFor reports whether the main queue's next victim has gone unused for
// so many ticks.
func (q *queues) mainIsIdleFor(ticks int) bool {
	s := q.sweepMain()
	return s == none || int((q.tick()-q.nodes.header(s).queuedAt())>>tickShift) >= ticks
}

// sweepMain reinserts the used entries at the front of the main queue, and returns
// the entry that is then first.
func (q *queues) sweepMain() slot {
	for range maxSweep {
		if q.firstInMain == none {
			break
		}
		n := q.nodes.header(q.firstInMain)
		if n.uses() == 0 {
			break
		}
		q.requeue(n, q.tick()|reused|(n.uses()-1))
	}
	return q.firstInMain
}

// evictsFromSmall reports whether the next victim comes from the small queue.
// During a scan that queue gives up its share, rather than cost a used entry of the
// main queue its place.
func (q *queues) evictsFromSmall() bool {
	if q.firstInMain == none || q.smallHas(q.smallShare) {
		return true
	}
	scanning := q.scanScore > q.len/scanRatio
	return scanning && q.nodes.header(q.firstInMain).mark.Load()&(usesMask|reused) != 0 && q.smallHas(minShare)
}

func (q *queues) victim() slot {
	if q.arrived {
		if last := q.order.before(q.firstInMain); last != none && q.nodes.header(last).uses() == 1 {
			q.nodes.header(last).mark.Store(inSmall) // reading back, once, what was just stored is no reuse
		}
		q.arrived = false
	}
	for swept := 0; q.evictsFromSmall(); swept++ {
		s := q.order.first
		n := q.nodes.header(s)
		if n.uses() == 0 || swept == maxSweep {
			q.smallGhost.add(n.hash, q.longSpan())
			return s
		}
		q.requeue(n, q.tick()|(n.uses()-1))
	}
	s := q.sweepMain()
	q.mainGhost.add(q.nodes.header(s).hash, q.shortSpan())
	return s
}

// The spans of the ghosts, in keys.
func (q *queues) longSpan() int  { return q.len + q.len/2 + 1 }
func (q *queues) shortSpan() int { return q.len/10 + 1 }

func (q *queues) trimGhosts(slack int) {
	q.smallGhost.trim(q.longSpan(), slack)
	q.mainGhost.trim(q.shortSpan(), slack)
}
