package store

import "time"

// A heap holds the entries that have their own max age. The earliest deadline is
// on top, and of equal ones the first to arrive.
type heap struct {
	items    column[heapItem] // from index 1 to len
	len      slot
	arrivals uint32
	own      sparseColumn[ownAge] // by slot
}

type heapItem struct {
	deadline int64
	arrival  uint32
	slot     slot
}

type ownAge struct {
	maxAge time.Duration // 0 for an entry that is not in the heap
	index  slot
}

func (a heapItem) before(b heapItem) bool {
	if a.deadline != b.deadline {
		return a.deadline < b.deadline
	}
	return int32(a.arrival-b.arrival) < 0 // the count may wrap
}

func (h *heap) add(s slot, maxAge time.Duration, deadline int64) {
	h.len++
	h.arrivals++
	h.items.ensure(h.len)
	h.own.ensure(s).maxAge = maxAge
	h.sift(heapItem{deadline, h.arrivals, s}, h.len)
}

func (h *heap) remove(s slot) {
	own, last := h.own.at(s), *h.items.at(h.len)
	if h.len--; last.slot != s {
		h.sift(last, own.index)
	}
	*own = ownAge{}
}

func (h *heap) move(from, to slot) {
	h.own.move(from, to)
	h.own.set(from, ownAge{})
	h.items.at(h.own.at(to).index).slot = to
}

// sift puts item at index i, or as far above or below it as its deadline requires.
func (h *heap) sift(item heapItem, i slot) {
	for ; i > 1 && item.before(*h.items.at(i / 2)); i /= 2 {
		h.place(*h.items.at(i / 2), i)
	}
	for child := 2 * i; child <= h.len; i, child = child, 2*child {
		if child < h.len && h.items.at(child+1).before(*h.items.at(child)) {
			child++
		}
		if !h.items.at(child).before(item) {
			break
		}
		h.place(*h.items.at(child), i)
	}
	h.place(item, i)
}

func (h *heap) place(item heapItem, i slot) {
	*h.items.at(i) = item
	h.own.at(item.slot).index = i
}
