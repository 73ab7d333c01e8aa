package httpcache

import (
	"container/list"
	"slices"

	"github.com/lrumap/lrumap"
)

// maxShapes bounds the cost of a lookup, should an origin keep changing Vary.
const maxShapes = 8

// A store holds the entries, and finds them by request or by URL. Its methods
// need Transport.mu, so the map's hook, which they alone set off, has it too.
type store struct {
	entries *lrumap.LRUMap[digest, *entry]
	index   map[digest][]*group // by URL, oldest first; no group is empty
}

// A group lists the entries for one URL that have one shape. A lookup tries one
// key for each group, however many users and variants it has.
type group struct {
	shape   shape
	members list.List // of *entry
}

func newStore(maxBytes int64) *store {
	s := &store{index: map[digest][]*group{}}
	s.entries = lrumap.Must(lrumap.New(
		lrumap.WithMaxSize(maxBytes),
		lrumap.WithCalcSize(func(_ digest, e *entry) int64 { return e.size() }),
		lrumap.WithOnRelease(func(_ digest, e *entry, _ lrumap.Reason) { s.unlink(e) }),
		lrumap.WithStats(),
	))
	return s
}

// find returns the most recent entry that matches q (RFC 9111, 4), or nil.
func (s *store) find(q *query) (found *entry) {
	for _, g := range s.index[q.url] {
		if e, ok := s.entries.Get(q.key(g.shape)); ok && (found == nil || !e.date.Before(found.date)) {
			found = e
		}
	}
	return found
}

// newestShape returns the shape of the newest group for url, if there is one.
func (s *store) newestShape(url digest, otherwise shape) shape {
	if groups := s.index[url]; len(groups) > 0 {
		return groups[len(groups)-1].shape
	}
	return otherwise
}

// put stores e in place of the entries that match q, unless one of them came
// from a later request.
func (s *store) put(q *query, e *entry) {
	for old := s.find(q); old != nil; old = s.find(q) {
		if old.serial > e.serial {
			return
		}
		s.remove(old)
	}
	g := s.group(e)
	if g == nil {
		if groups := s.index[e.url]; len(groups) == maxShapes {
			s.removeGroup(groups[0])
		}
		g = &group{shape: e.shape}
		s.index[e.url] = append(s.index[e.url], g)
	}
	e.place = g.members.PushBack(e)
	if s.entries.Set(e.key, e) != nil { // it is larger than the whole budget
		s.unlink(e)
	}
}

// remove removes e, if it is still stored.
func (s *store) remove(e *entry) {
	if e.place != nil {
		s.entries.Delete(e.key)
	}
}

func (s *store) removeGroup(g *group) {
	for g.members.Len() > 0 {
		s.remove(g.members.Front().Value.(*entry))
	}
}

func (s *store) removeURL(url digest) {
	for len(s.index[url]) > 0 {
		s.removeGroup(s.index[url][0])
	}
}

func (s *store) clear() {
	s.entries.Clear()
	s.index = map[digest][]*group{} // an emptied map keeps its memory
}

func (s *store) group(e *entry) *group {
	for _, g := range s.index[e.url] {
		if g.shape == e.shape {
			return g
		}
	}
	return nil
}

// unlink takes an entry that has left the map out of the index.
func (s *store) unlink(e *entry) {
	g := s.group(e)
	g.members.Remove(e.place)
	e.place = nil
	if g.members.Len() > 0 {
		return
	}
	if groups := s.index[e.url]; len(groups) > 1 {
		s.index[e.url] = slices.DeleteFunc(groups, func(other *group) bool { return other == g })
	} else {
		delete(s.index, e.url)
	}
}
