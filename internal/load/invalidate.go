package load

import (
	"container/list"
	"slices"
)

// maxInvalidations bounds the memory for tags, however long a call runs.
const maxInvalidations = 100_000

// invalidations remembers the tags that were invalidated while a call that is still
// listed was running.
type invalidations struct {
	byTag     map[string]*list.Element
	order     list.List // of *invalidation, by last
	forgotten Step      // the latest that was dropped for lack of room
}

// An invalidation says when a tag was invalidated. A run is a series of those times
// with no start of a call between them.
type invalidation struct {
	tag                string
	first, last        Step
	beforeRun, runFrom Step // the time before the last run, and the first in it
}

// Invalidate records that results which have one of tags are out of date, if their
// calls have already started. There must be a call. Its cost does not depend on the number of calls.
func (g *Group[K, V]) Invalidate(tags []string) {
	if g.invalid == nil {
		g.invalid = &invalidations{byTag: map[string]*list.Element{}}
	}
	x := g.invalid
	g.step++
	for _, tag := range tags {
		if e := x.byTag[tag]; e != nil {
			i := e.Value.(*invalidation)
			if g.newest.step > i.last {
				i.beforeRun, i.runFrom = i.last, g.step
			}
			i.last = g.step
			x.order.MoveToBack(e)
			continue
		}
		x.byTag[tag] = x.order.PushBack(&invalidation{tag, g.step, g.step, 0, g.step})
		if len(x.byTag) > maxInvalidations {
			x.forgotten = x.dropFirst()
		}
	}
}

// LastInvalidation returns the step of the last Invalidate that can matter, or 0.
func (g *Group[K, V]) LastInvalidation() Step {
	if g.invalid == nil {
		return 0
	}
	return g.invalid.order.Back().Value.(*invalidation).last
}

// Invalidated reports whether one of tags was invalidated after c started, and no
// later than step by. If it cannot be sure, it reports true.
func (g *Group[K, V]) Invalidated(c *Call[K, V], tags []string, by Step) bool {
	x := g.invalid
	return x != nil && by > c.step && slices.ContainsFunc(tags, func(tag string) bool {
		if e := x.byTag[tag]; e != nil && x.forgotten < c.step {
			i := e.Value.(*invalidation)
			return i.last > c.step && i.first <= by && (i.beforeRun > c.step || i.runFrom <= by)
		}
		return x.forgotten > c.step
	})
}

// forgetInvalidations drops what happened before the oldest call started.
func (g *Group[K, V]) forgetInvalidations() {
	if g.oldest == nil || g.oldest.step > g.LastInvalidation() {
		g.invalid = nil
		return
	}
	for x := g.invalid; x.order.Front().Value.(*invalidation).last < g.oldest.step; {
		x.dropFirst()
	}
}

func (x *invalidations) dropFirst() Step {
	i := x.order.Remove(x.order.Front()).(*invalidation)
	delete(x.byTag, i.tag)
	return i.last
}
