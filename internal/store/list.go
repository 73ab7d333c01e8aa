package store

import "cmp"

// A list is a doubly linked list of slots. Its links form a ring, so the first
// slot becomes the last, as it does at each eviction, without a write to them.
type list struct {
	cowColumn[link]
	first slot
}

type link struct{ prev, next slot }

func (l *list) at(s slot) *link { return l.column.at(s) }

// unshare must come before a write to the link of any of the given slots.
func (l *list) unshare(slots ...slot) {
	for _, s := range slots {
		l.writable(s)
	}
}

func (l *list) last() slot {
	if l.first == none {
		return none
	}
	return l.at(l.first).prev
}

// after returns the slot that follows s, or none.
func (l *list) after(s slot) slot {
	if next := l.at(s).next; next != l.first {
		return next
	}
	return none
}

// before returns the slot that precedes s, or none. The last slot precedes none.
func (l *list) before(s slot) slot {
	if s == l.first {
		return none
	}
	return l.at(cmp.Or(s, l.first)).prev
}

// insert puts s before next, or last if next is none. Element s must exist.
func (l *list) insert(s, next slot) {
	if l.first == none {
		*l.writable(s), l.first = link{s, s}, s
		return
	}
	switch next {
	case none:
		next = l.first
	case l.first:
		l.first = s
	}
	if l.shared != nil {
		l.unshare(s, next, l.at(next).prev)
	}
	links := l.column
	after := links.at(next)
	prev := after.prev
	after.prev, links.at(prev).next, *links.at(s) = s, s, link{prev, next}
}

func (l *list) remove(s slot) {
	was := *l.at(s)
	if s == l.first {
		if l.first = was.next; was.next == s {
			l.first = none
		}
	}
	if l.shared != nil {
		l.unshare(was.prev, was.next)
	}
	links := l.column
	links.at(was.prev).next, links.at(was.next).prev = was.next, was.prev
}

// moveToBack makes s the last slot. Every hit calls it, so it spells out what remove
// and insert would do.
func (l *list) moveToBack(s slot) {
	links, first := l.column, l.first
	this := links.at(s)
	prev, next := this.prev, this.next
	switch {
	case s == first:
		l.first = next
	case next == first:
	case l.shared != nil:
		l.remove(s)
		l.insert(s, none)
	default:
		head := links.at(first)
		last := head.prev
		links.at(prev).next, links.at(next).prev = next, prev
		head.prev, links.at(last).next, *this = s, s, link{last, first}
	}
}

// move puts to in the place of from.
func (l *list) move(from, to slot) {
	l.insert(to, from)
	l.remove(from)
}

// copy returns a list that stays as l is now.
func (l *list) copy() list { return list{cowColumn[link]{column: l.share()}, l.first} }
