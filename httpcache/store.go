package httpcache

import (
	"container/list"
	"slices"

	"github.com/benbjohnson/clock"

	"github.com/lrumap/lrumap"
)

// maxSelectors bounds the cost of a lookup, should an origin keep changing Vary.
const maxSelectors = 8

// A store holds the entries, and finds them by request or by URL. It is part of the
// state, so the map's hook, which only these methods set off, runs under the state's lock.
type store struct {
	entries *lrumap.LRUMap[digest, *entry]
	index   map[digest][]*group // by URL, oldest first; no group is empty

	unshareable *lrumap.LRUMap[uint64, struct{}]
	maxBytes    int64 // for both maps
	lent        int64 // how much of that the entries have given up
}

// A group lists the entries for one URL that have one selector. A lookup tries one
// key for each group, however many users and variants it has.
type group struct {
	selector selector
	members  list.List // of *entry
}

func newStore(maxBytes int64, clock clock.Clock) *store {
	s := &store{index: map[digest][]*group{}, unshareable: newUnshareable(maxBytes, clock), maxBytes: maxBytes}
	s.entries = lrumap.Must(lrumap.New(
		lrumap.WithMaxSize(maxBytes),
		lrumap.WithCalcSize(func(_ digest, e *entry) int64 { return e.size() }),
		lrumap.WithOnRelease(func(_ digest, e *entry, _ lrumap.Reason) { s.unlink(e) }),
		lrumap.WithStats(),
	))
	return s
}

// find returns the most recent entry that matches r (RFC 9111, 4), or nil.
func (s *store) find(r *request) (found *entry) {
	for _, g := range s.index[r.url] {
		if e, ok := s.entries.Get(r.key(g.selector)); ok && (found == nil || !e.Date.Before(found.Date)) {
			found = e
		}
	}
	return found
}

// newestSelector returns the selector of the newest group for url, if there is one.
func (s *store) newestSelector(url digest, otherwise selector) selector {
	if groups := s.index[url]; len(groups) > 0 {
		return groups[len(groups)-1].selector
	}
	return otherwise
}

// add stores e, whose key no entry has. It reports whether e fits the budget.
func (s *store) add(e *entry) bool {
	g := s.group(e)
	if g == nil {
		if groups := s.index[e.url]; len(groups) == maxSelectors {
			s.removeGroup(groups[0])
		}
		g = &group{selector: e.selector}
		s.index[e.url] = append(s.index[e.url], g)
	}
	e.place = g.members.PushBack(e)
	if s.entries.Set(e.key, e) != nil {
		s.unlink(e)
	}
	return e.place != nil
}

// remove marks e as outdated, and removes it if it is still stored.
func (s *store) remove(e *entry) {
	if e.outdated = true; e.place != nil {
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
	s.unshareable.Clear()
	s.rebalance()
}

func (s *store) group(e *entry) *group {
	for _, g := range s.index[e.url] {
		if g.selector == e.selector {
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
