package store

import "time"

// A heap holds the entries that have their own max age. The earliest deadline is
// on top, and of equal ones the first to arrive.
type heap struct {
	items    column[heapItem] // from index 1 to len
	len      slot
	arrivals uint32
	maxAges  sparseColumn[time.Duration] // by slot; 0 for an entry that is not in the heap
}

type heapItem struct {
	deadline int64
	arrival  uint32
	slot     slot
}

func (a heapItem) before(b heapItem) bool {
	if a.deadline != b.deadline {
		return a.deadline < b.deadline
	}
	return int32(a.arrival-b.arrival) < 0 // the count may wrap
}

// indexOf returns where s is in the heap. Such an entry is not in the list of stamps,
// so its link there is free to hold that.
func (x *expiry) indexOf(s slot) *slot { return &x.byStamp.at(s).prev }

func (x *expiry) addToHeap(s slot, maxAge time.Duration, deadline int64) {
	if x.heap == nil {
		x.heap = new(heap)
	}
	h := x.heap
	h.len++
	h.arrivals++
	h.items.ensure(h.len)
	h.maxAges.set(s, maxAge)
	x.sift(heapItem{deadline, h.arrivals, s}, h.len)
}

func (x *expiry) removeFromHeap(s slot) {
	h := x.heap
	last := *h.items.at(h.len)
	if h.len--; last.slot != s {
		x.sift(last, *x.indexOf(s))
	}
	*h.maxAges.at(s) = 0
}

func (x *expiry) moveInHeap(from, to slot) {
	x.heap.maxAges.move(from, to)
	*x.heap.maxAges.at(from) = 0
	item := *x.heap.items.at(*x.indexOf(from))
	item.slot = to
	x.place(item, *x.indexOf(from))
}

// sift puts item at index i, or as far above or below it as its deadline requires.
func (x *expiry) sift(item heapItem, i slot) {
	items, n := x.heap.items, x.heap.len
	for ; i > 1 && item.before(*items.at(i / 2)); i /= 2 {
		x.place(*items.at(i / 2), i)
	}
	for child := 2 * i; child <= n; i, child = child, 2*child {
		if child < n && items.at(child+1).before(*items.at(child)) {
			child++
		}
		if !items.at(child).before(item) {
			break
		}
		x.place(*items.at(child), i)
	}
	x.place(item, i)
}

func (x *expiry) place(item heapItem, i slot) { *x.heap.items.at(i), *x.indexOf(item.slot) = item, i }
