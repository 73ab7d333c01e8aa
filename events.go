package lrumap

import (
	"sync"

	"github.com/lrumap/lrumap/internal/store"
)

// This file collects events under the lock, and runs their hooks after it.

type hooks[K comparable, V any] struct {
	onEvict, onStale, onRemove, onDiscard func(K, V)
	onRelease                             func(K, V, Reason)
	onLoadError                           func(K, error)
}

// discarded is the Reason of an event for OnDiscard.
const discarded Reason = -1

// An event is something that happened under the lock and must be passed to the
// hooks.
type event[K comparable, V any] struct {
	key   K
	value V
	why   Reason // why value left, or discarded, or 0
	err   error  // why a load of key failed, or nil
}

// A hookQueue holds the hooks, and the events of the call that holds the lock.
type hookQueue[K comparable, V any] struct {
	hooks hooks[K, V]
	eventList[K, V]
}

// An eventList keeps events in blocks, so that a great many are never copied to make room.
type eventList[K comparable, V any] struct {
	full   [][]event[K, V]
	events []event[K, V] // the last block
}

// fewEvents is the length of the first block, which is reused.
const fewEvents = 8

// hears reports whether a hook is set for values that leave for this reason.
func (q *hookQueue[K, V]) hears(why Reason) bool {
	if q == nil {
		return false
	}
	h := &q.hooks
	if why == discarded {
		return h.onDiscard != nil
	}
	return h.onRelease != nil ||
		why == ReasonEvicted && (h.onRemove != nil || h.onEvict != nil) ||
		why == ReasonStale && (h.onRemove != nil || h.onStale != nil)
}

// add returns a new event, for the caller to fill in.
func (q *hookQueue[K, V]) add() *event[K, V] {
	if n := len(q.events); n == cap(q.events) {
		if n > 0 {
			q.full = append(q.full, q.events)
		}
		q.events = make([]event[K, V], 0, min(max(n+n/8, fewEvents), 1024))
	}
	q.events = q.events[:len(q.events)+1]
	return &q.events[len(q.events)-1]
}

func (q *hookQueue[K, V]) addRemoval(p *store.Pair[K, V], why Reason) {
	if q.hears(why) {
		e := q.add()
		e.key, e.value, e.why = p.Key, p.Value, why
	}
}

// noteLocked records that a value left, if a hook is set for that reason.
func (m *LRUMap[K, V]) noteLocked(p *store.Pair[K, V], why Reason) {
	if m.hooks != nil {
		m.hooks.addRemoval(p, why)
	}
}

func (m *LRUMap[K, V]) noteDiscardLocked(p *store.Pair[K, V]) {
	m.stats.add(discards, 1)
	m.noteLocked(p, discarded)
}

func (m *LRUMap[K, V]) noteFailureLocked(key K, err error) {
	if m.hooks != nil && m.hooks.hooks.onLoadError != nil {
		e := m.hooks.add()
		e.key, e.err = key, err
	}
}

func (m *LRUMap[K, V]) hasEventsLocked() bool { return m.hooks != nil && len(m.hooks.events) > 0 }

// hold takes the events, so that unlock does not run their hooks.
func (q *hookQueue[K, V]) hold() (held eventList[K, V]) {
	if q != nil && len(q.events) > 0 {
		held, q.eventList = q.eventList, held
	}
	return held
}

// putBack undoes hold, in a call that has no events of its own yet.
func (q *hookQueue[K, V]) putBack(held eventList[K, V]) {
	if held.events != nil {
		q.eventList = held
	}
}

// runAfter takes the events, releases the map's lock, and then runs their hooks.
func (q *hookQueue[K, V]) runAfter(lock *sync.Mutex) {
	// A few events move to the stack, so that the next call can reuse their block.
	// Many take their blocks with them, so that the map does not keep the memory.
	var few [fewEvents]event[K, V]
	hooks, blocks := q.hooks, [][]event[K, V]{few[:copy(few[:], q.events)]}
	if q.full == nil {
		clear(q.events)
		q.events = q.events[:0]
	} else {
		q.full = append(q.full, q.events)
		blocks, q.full, q.events = q.full, nil, nil
	}
	lock.Unlock()

	block, step := 0, 0
	runAll(func() bool {
		if step == len(blocks[block])*steps {
			if block+1 == len(blocks) {
				return false
			}
			block, step = block+1, 0
		}
		step++ // first, as the hook may not return
		hooks.run(&blocks[block][(step-1)/steps], (step-1)%steps)
		return true
	})
}

// steps is the number of hooks that one event can reach.
const steps = 3

// run runs the hook that e reaches at the given step, if there is one.
func (h *hooks[K, V]) run(e *event[K, V], step int) {
	switch {
	case step == 0 && (e.why == ReasonEvicted || e.why == ReasonStale) && h.onRemove != nil:
		h.onRemove(e.key, e.value)
	case step == 1 && e.why == ReasonEvicted && h.onEvict != nil:
		h.onEvict(e.key, e.value)
	case step == 1 && e.why == ReasonStale && h.onStale != nil:
		h.onStale(e.key, e.value)
	case step == 2 && e.err != nil && h.onLoadError != nil:
		h.onLoadError(e.key, e.err)
	case step == 2 && e.why == discarded && h.onDiscard != nil:
		h.onDiscard(e.key, e.value)
	case step == 2 && e.why > 0 && h.onRelease != nil:
		h.onRelease(e.key, e.value, e.why)
	}
}

// runAll calls next until it reports false, even if it panics or calls Goexit. The first
// panic then goes on. It is not recovered, so it keeps its value and its stack.
func runAll(next func() bool) {
	more := true
	defer func() {
		if more {
			runQuietly(next)
		}
	}()
	for more {
		more = next()
	}
}

// runQuietly is runAll while a panic is under way. It drops later ones.
func runQuietly(next func() bool) {
	more := true
	defer func() {
		if more { // only Goexit ends the loop early
			runQuietly(next)
		}
	}()
	for more {
		func() {
			defer func() { _ = recover() }()
			more = next()
		}()
	}
}
