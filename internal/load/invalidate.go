package load

import (
	"container/list"
	"slices"
	"strings"
)

// maxInvalidations bounds the memory for tags, however long a call runs.
const maxInvalidations = 100_000

// A step numbers the starts of calls and the invalidations of a Group, in order.
type step uint64

// steps gives out the steps, and tells which came first.
type steps struct {
	last    step
	invalid *invalidations // nil if none can matter
}

// start returns the step of a call that starts now.
func (s *steps) start() step {
	s.last++
	return s.last
}

// invalidations remembers the tags that were invalidated while a call that is still
// listed was running.
type invalidations struct {
	byTag     map[string]*list.Element
	order     list.List // of *invalidation, by last
	forgotten step      // the latest that was dropped for lack of room
}

// An invalidation says when a tag was invalidated. A run is a series of those times
// with no start of a call between them.
type invalidation struct {
	tag                string
	first, last        step
	beforeRun, runFrom step // the time before the last run, and the first in it
}

// invalidate records an invalidation of tags. newest is the step of the newest call.
func (s *steps) invalidate(tags []string, newest step) {
	if s.invalid == nil {
		s.invalid = &invalidations{byTag: map[string]*list.Element{}}
	}
	x := s.invalid
	s.last++
	for _, tag := range tags {
		if e := x.byTag[tag]; e != nil {
			i := e.Value.(*invalidation)
			if newest > i.last {
				i.beforeRun, i.runFrom = i.last, s.last
			}
			i.last = s.last
			x.order.MoveToBack(e)
			continue
		}
		tag = strings.Clone(tag) // as Clone does for a key
		x.byTag[tag] = x.order.PushBack(&invalidation{tag, s.last, s.last, 0, s.last})
		if len(x.byTag) > maxInvalidations {
			x.forgotten = x.dropFirst()
		}
	}
}

// lastInvalidation returns the step of the last invalidation that can matter, or 0.
func (s *steps) lastInvalidation() step {
	if s.invalid == nil {
		return 0
	}
	return s.invalid.order.Back().Value.(*invalidation).last
}

// invalidated reports whether one of tags was invalidated after step started, and no
// later than step by. If it cannot be sure, it reports true.
func (s *steps) invalidated(tags []string, started, by step) bool {
	x := s.invalid
	return x != nil && by > started && slices.ContainsFunc(tags, func(tag string) bool {
		if e := x.byTag[tag]; e != nil && x.forgotten < started {
			i := e.Value.(*invalidation)
			return i.last > started && i.first <= by && (i.beforeRun > started || i.runFrom <= by)
		}
		return x.forgotten > started
	})
}

// forgetBefore drops what happened before the oldest call started.
func (s *steps) forgetBefore(oldest step) {
	if oldest > s.lastInvalidation() {
		s.invalid = nil
		return
	}
	for x := s.invalid; x.order.Front().Value.(*invalidation).last < oldest; {
		x.dropFirst()
	}
}

func (x *invalidations) dropFirst() step {
	i := x.order.Remove(x.order.Front()).(*invalidation)
	delete(x.byTag, i.tag)
	return i.last
}
