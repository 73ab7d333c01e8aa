package store

// An entry is in two lists at once, and has a lane of links for each.
const (
	byUse = iota // the order of eviction
	byAge        // the order of stamps
	lanes
)

type link[K comparable, V any] struct{ prev, next *Entry[K, V] }

// A list is doubly linked through one lane of its entries. It has no sentinel,
// which would have to hold a key and a value.
type list[K comparable, V any] struct{ first, last *Entry[K, V] }

// insert puts e after prev, or first if prev is nil.
func (l *list[K, V]) insert(lane int, e, prev *Entry[K, V]) {
	next := l.first
	if prev != nil {
		next = prev.links[lane].next
	}
	l.join(lane, prev, e)
	l.join(lane, e, next)
}

func (l *list[K, V]) push(lane int, e *Entry[K, V]) {
	l.join(lane, l.last, e)
	e.links[lane].next, l.last = nil, e
}

func (l *list[K, V]) remove(lane int, e *Entry[K, V]) {
	l.join(lane, e.links[lane].prev, e.links[lane].next)
}

// join makes b follow a. A nil stands for the list's own end.
func (l *list[K, V]) join(lane int, a, b *Entry[K, V]) {
	if a == nil {
		l.first = b
	} else {
		a.links[lane].next = b
	}
	if b == nil {
		l.last = a
	} else {
		b.links[lane].prev = a
	}
}
