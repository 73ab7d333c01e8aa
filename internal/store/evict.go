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
//
// If sizes differ, a small entry gives more hits for its room. The usual size is that
// of the entries that lately earned a place in the main queue. An entry's worth is how
// many of it would fit in the usual size, from 1 to maxWorth. Each use buys it that many
// passes through the main queue: one at once, and the rest as laps, which it keeps for
// later. Its return from a ghost counts that many times too. A new key has earned
// nothing, so a scan of small entries is a scan like any other. While all sizes are equal,
// there are no weights, and every worth is 1.
//
// Evictions must be the same on every architecture. Go may add a product of floats without
// rounding it first, so a product that reaches a sum needs an explicit conversion.

const (
	// The small queue's share of the limit.
	minShare, firstShare, maxShare = 0.02, 0.05, 0.9

	maxUses, maxWorth = 2, 15

	// maxSweep bounds the uses that one search for a victim spends, and maxLapsSpent the
	// laps that all searches spend between two stores. So a queue full of used entries
	// does not stall a call.
	maxSweep, maxLapsSpent = 1024, 8192

	// A new key adds 1 to the scan score, and a key that a ghost knows takes away
	// scanRatio. A scan is under way while the score is over len/scanRatio.
	scanRatio = 16
)

// admit learns from a new key, for which room has been made, and returns its mark.
func (q *queues) admit(n *header) uint32 {
	if q.weights != nil { // after a large victim, many keys arrive without an eviction
		q.ignoreReadBack()
	}
	size, toMain, score := q.sizeOf(n.slot), false, -scanRatio
	worth := q.weights.worth(size)
	weight := float64(float64(size) * float64(worth)) // rounded here, as 2*weight compiles to a sum
	if age, ok := q.smallGhost.take(n.hash, q.longSpan()); ok {
		distance := age + q.smallLen
		if worth > 1 {
			distance /= worth
		}
		if age < q.shortSpan() { // a slightly larger small queue would have had it
			q.widenSmall(2 * weight)
		} else if distance < q.len { // a far larger one would
			q.widenSmall(weight / 16)
		}
		toMain = q.mainHasRoom(size) || q.mainIsIdleFor(distance)
	} else if _, ok := q.mainGhost.take(n.hash, q.shortSpan()); ok {
		q.widenSmall(-2 * weight)
		toMain = q.mainHasRoom(size)
	} else {
		score = 1
	}
	if toMain {
		q.earnPlace(n)
		q.grantLaps(n)
	}
	q.scanScore = min(max(q.scanScore+score, 0), 2*q.len/scanRatio+scanRatio/2)
	if q.arrived = !toMain && !q.smallHas(q.smallShare); q.arrived {
		return inSmall
	}
	if !toMain && q.weights != nil { // the small queue is full, but the map is not
		q.weights.overflowed = n.slot
	}
	return q.tick()
}

// renewed returns the mark that makes n the newest entry, with one more use.
func (q *queues) renewed(n *header) uint32 {
	uses := min(n.uses()+1, maxUses)
	if q.firstInMain == none {
		return inSmall | uses
	}
	if n.mark.Load()&inSmall != 0 {
		q.earnPlace(n)
	}
	return q.tick() | uses
}

// victim returns the entry to evict, and gives its key to a ghost.
func (q *queues) victim() slot {
	q.ignoreReadBack()
	for swept := 0; q.evictsFromSmall(); swept++ {
		s := q.order.first
		n := q.nodes.header(s)
		if n.uses() == 0 || swept == maxSweep {
			q.smallGhost.add(n.hash, q.longSpan())
			return s
		}
		q.earnPlace(n)
		q.grantLaps(n)
		q.requeue(n, q.tick()|(n.uses()-1))
	}
	s := q.sweepMain()
	q.mainGhost.add(q.nodes.header(s).hash, q.shortSpan())
	return s
}

// ignoreReadBack forgets a single use of the last new key. To read what was just stored
// is no reuse.
func (q *queues) ignoreReadBack() {
	last := none
	if q.arrived {
		last, q.arrived = q.order.before(q.firstInMain), false
	} else if w := q.weights; w != nil && w.overflowed != none {
		if w.overflowed == q.order.last() {
			last = w.overflowed
		}
		w.overflowed = none
	}
	if last != none {
		if n := q.nodes.header(last); n.uses() == 1 {
			n.mark.Store(n.mark.Load() &^ usesMask)
		}
	}
}

// evictsFromSmall reports whether the next victim comes from the small queue.
// During a scan that queue gives up its share, rather than cost a used entry of the
// main queue its place.
func (q *queues) evictsFromSmall() bool {
	if q.firstInMain == none || q.smallHas(q.smallShare) {
		return true
	}
	// Unequal sizes never fill the limit exactly, so both queues can be under their shares. If the main
	// queue gave way then, new keys would slowly displace all that it holds.
	if q.weights != nil && q.smallLen > 0 && q.mainHasRoom(0) {
		return true
	}
	scanning := q.scanScore > q.len/scanRatio
	return scanning && q.nodes.header(q.firstInMain).mark.Load()&(usesMask|reused) != 0 && q.smallHas(minShare)
}

// sweepMain reinserts the entries at the front of the main queue that have laps or uses,
// and returns the entry that is then first.
func (q *queues) sweepMain() slot {
	for swept := 0; swept < maxSweep && q.firstInMain != none; {
		switch n := q.nodes.header(q.firstInMain); {
		case q.weights != nil && q.weights.spendLap(n.slot):
			q.requeue(n, q.tick()|n.mark.Load()&(reused|usesMask))
		case n.uses() > 0:
			q.grantLaps(n)
			q.requeue(n, q.tick()|reused|(n.uses()-1))
			swept++
		default:
			return n.slot
		}
	}
	return q.firstInMain
}

// earnPlace counts n, which is on its way to the main queue, towards the usual size.
func (q *queues) earnPlace(n *header) {
	if q.weights != nil {
		q.weights.observe(q.sizeOf(n.slot), q.len+16)
	}
}

// grantLaps gives n, which is starting a pass through the main queue, the rest of its worth.
func (q *queues) grantLaps(n *header) {
	if q.weights != nil {
		q.weights.laps.set(n.slot, uint8(q.weights.worth(q.sizeOf(n.slot))-1))
	}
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

// tick is the policy's clock, which evictions from the small queue advance.
func (q *queues) tick() uint32 { return uint32(q.smallGhost.count) << tickShift }

// The spans of the ghosts, in keys.
func (q *queues) longSpan() int  { return q.len + q.len/2 + 1 }
func (q *queues) shortSpan() int { return q.len/10 + 1 }
