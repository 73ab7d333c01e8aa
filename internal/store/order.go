package store

// An order is two queues, which count as one: small, and then main. Under LRU
// all entries are in main.
type order[K comparable, V any] struct {
	main, small list[K, V]
	smallLen    int
	smallSize   int64
}

func (o *order[K, V]) first() *Entry[K, V] {
	if o.small.first != nil {
		return o.small.first
	}
	return o.main.first
}

func (o *order[K, V]) last() *Entry[K, V] {
	if o.main.last != nil {
		return o.main.last
	}
	return o.small.last
}

func (o *order[K, V]) after(e *Entry[K, V]) *Entry[K, V] {
	if e == o.small.last {
		return o.main.first
	}
	return e.links[byUse].next
}

// push adds e to the queue that its mark names.
func (o *order[K, V]) push(e *Entry[K, V]) { o.queueOf(e, +1).push(byUse, e) }

func (o *order[K, V]) remove(e *Entry[K, V]) { o.queueOf(e, -1).remove(byUse, e) }

// queueOf returns the queue of e, and counts e in or out of it.
func (o *order[K, V]) queueOf(e *Entry[K, V], delta int) *list[K, V] {
	if e.mark.Load()&inSmall == 0 {
		return &o.main
	}
	o.smallLen += delta
	o.smallSize += int64(delta) * e.Size
	return &o.small
}
