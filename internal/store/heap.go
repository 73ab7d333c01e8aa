package store

import "math"

// A heap holds entries by a time. The earliest is on top, and of equal ones the first to arrive.
type heap struct {
	items    column[heapItem] // from index 1 to len
	len      slot
	arrivals uint32
}

type heapItem struct {
	time    int64
	arrival uint32
	slot    slot
}

func (a heapItem) before(b heapItem) bool {
	if a.time != b.time {
		return a.time < b.time
	}
	return int32(a.arrival-b.arrival) < 0 // the count may wrap
}

// top returns the earliest item, or nil. h may be nil.
func (h *heap) top() *heapItem {
	if h == nil || h.len == 0 {
		return nil
	}
	return h.items.at(1)
}

// An entry in a heap is not in the list of stamps, so its link there is free. Its prev
// holds its index in the heap, and its next is isRefiled if that is the heap of stamps.
const isRefiled slot = math.MaxUint32

func (x *expiry) indexOf(s slot) *slot { return &x.byStamp.at(s).prev }

// heapOf returns the heap that holds s, or nil if the list does.
func (x *expiry) heapOf(s slot) *heap {
	switch {
	case x.ownMaxAge(s) != 0:
		return &x.own.heap
	case x.refiled != nil && x.byStamp.at(s).next == isRefiled:
		return x.refiled
	}
	return nil
}

func (x *expiry) push(h *heap, s slot, time int64) {
	h.len++
	h.arrivals++
	h.items.ensure(h.len)
	x.sift(h, heapItem{time, h.arrivals, s}, h.len)
}

func (x *expiry) removeFrom(h *heap, s slot) {
	last := *h.items.at(h.len)
	if h.len--; last.slot != s {
		x.sift(h, last, *x.indexOf(s))
	}
}

// sift puts item at index i, or as far above or below it as its time requires.
func (x *expiry) sift(h *heap, item heapItem, i slot) {
	items, n := h.items, h.len
	place := func(item heapItem) { *items.at(i), *x.indexOf(item.slot) = item, i }
	for ; i > 1 && item.before(*items.at(i / 2)); i /= 2 {
		place(*items.at(i / 2))
	}
	for child := 2 * i; child <= n; i, child = child, 2*child {
		if child < n && items.at(child+1).before(*items.at(child)) {
			child++
		}
		if !items.at(child).before(item) {
			break
		}
		place(*items.at(child))
	}
	place(item)
}
