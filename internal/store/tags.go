package store

import (
	"iter"
	"maps"
	"strings"
)

// A tagIndex finds the entries that have a tag, in time that follows their number.
type tagIndex struct {
	byName map[string]*tag
	peak   int               // the most tags that byName has held
	links  column[[]tagLink] // by slot; a chunk exists only if it has had a tag
}

// A tag is a ring of the entries that have it, in the order in which they were stored.
type tag struct {
	name string
	root tagLink
}

type tagLink struct {
	tag        *tag
	prev, next *tagLink
	slot       slot
}

// Tagged yields the entries that have a tag. The loop may remove the entry that it
// is given.
func (s *Store[K, V]) Tagged(name string) iter.Seq[Entry[K, V]] {
	return func(yield func(Entry[K, V]) bool) {
		if s.tags == nil || s.tags.byName[name] == nil {
			return
		}
		root := &s.tags.byName[name].root
		for link := root.next; link != root; {
			at := link.slot
			if link = link.next; !yield(s.entry(at)) {
				return
			}
		}
	}
}

// add gives tags to s, which has none.
func (x *tagIndex) add(s slot, names []string) {
	links := make([]tagLink, 0, len(names))
	for _, name := range names {
		t := x.byName[name]
		if t == nil {
			t = &tag{name: strings.Clone(name)} // name may be part of a value that leaves first
			t.root.prev, t.root.next = &t.root, &t.root
			x.byName[t.name] = t
			x.peak = max(x.peak, len(x.byName))
		}
		if last := t.root.prev; last.slot != s { // or else the name is a repeat
			links = append(links, tagLink{t, last, &t.root, s})
			last.next, t.root.prev = &links[len(links)-1], &links[len(links)-1]
		}
	}
	*x.links.ensure(s) = links
}

// take removes the links of s from the column, and returns them.
func (x *tagIndex) take(s slot) (links []tagLink) {
	if x.links.has(s) {
		links, *x.links.at(s) = *x.links.at(s), nil
	}
	return links
}

func (x *tagIndex) remove(s slot) {
	for _, link := range x.take(s) {
		link.prev.next, link.next.prev = link.next, link.prev
		if t := link.tag; t.root.next == &t.root {
			delete(x.byName, t.name)
		}
	}
	if x.peak > 64 && len(x.byName) < x.peak/4 { // a built-in map never shrinks
		x.byName, x.peak = maps.Collect(maps.All(x.byName)), len(x.byName)
	}
}

func (x *tagIndex) move(from, to slot) {
	if links := x.take(from); links != nil {
		for i := range links {
			links[i].slot = to
		}
		*x.links.ensure(to) = links
	}
}
