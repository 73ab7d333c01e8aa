package store

// queues divides the order in two: the small queue, and after it the main queue.
// This file moves entries in and out of them, as evict.go decides.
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

	weights *weights // nil until two entries differ in size
}

// A node's mark holds its uses, two flags, and the tick at which it was queued.
const (
	usesMask  = 0b0011
	inSmall   = 0b0100
	reused    = 0b1000 // it was used in the main queue, though reinsertion may have spent its uses
	tickShift = 4
)

func (n *header) uses() uint32     { return n.mark.Load() & usesMask }
func (n *header) queuedAt() uint32 { return n.mark.Load() >> tickShift << tickShift }

// hit counts a use. It may overlap any call, at the risk of not being counted.
func (n *header) hit() {
	if mark := n.mark.Load(); mark&usesMask < maxUses {
		n.mark.CompareAndSwap(mark, mark+1)
	}
}

func (q *queues) reset() { *q = queues{contents: q.contents, nodes: q.nodes, smallShare: firstShare} }

// add queues the node of a new key.
func (q *queues) add(n *header) {
	if q.sizes.chunks != nil {
		q.weigh(n.slot)
	}
	q.enqueue(n, q.admit(n))
}

// replace queues the node of a new value, whose old node has been dequeued.
func (q *queues) replace(old, n *header) {
	if q.sizes.chunks != nil {
		q.weigh(n.slot)
	}
	q.enqueue(n, q.renewed(old))
}

// weigh readies the weights for a new value in s, which is not yet queued.
func (q *queues) weigh(s slot) {
	if q.weights != nil {
		q.weights.laps.set(s, 0)
		q.weights.lapsSpent = 0
	} else if first := q.order.first; first != none && q.sizeOf(first) != q.sizeOf(s) {
		q.weights = new(weights)
	}
}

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
	if w := q.weights; w != nil {
		if w.laps.move(from, to); w.overflowed == from {
			w.overflowed = to
		}
	}
}

func (q *queues) trim(last slot) {
	if q.weights != nil {
		q.weights.laps.trim(last)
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

func (q *queues) trimGhosts(slack int) {
	q.smallGhost.trim(q.longSpan(), slack)
	q.mainGhost.trim(q.shortSpan(), slack)
}
