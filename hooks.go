package lrumap

import (
	"strconv"

	"github.com/lrumap/lrumap/internal/store"
)

// A Reason says why a value left the map.
type Reason int

// The map passes one of these reasons to OnRelease.
const (
	ReasonEvicted  Reason = iota + 1 // it was evicted to make room
	ReasonStale                      // it was past its max age, and was reaped
	ReasonReplaced                   // another value was stored under its key
	ReasonDeleted                    // a call such as Delete or Clear, or a refresh, deleted it
)

// String returns "evicted", "stale", "replaced" or "deleted".
func (r Reason) String() string {
	if r < ReasonEvicted || r > ReasonDeleted {
		return "Reason(" + strconv.Itoa(int(r)) + ")"
	}
	return [...]string{"evicted", "stale", "replaced", "deleted"}[r-ReasonEvicted]
}

// OnEvict sets the hook that runs when a value is evicted to make room. A nil f
// removes the hook. Like every hook, f runs outside the lock and may call the
// map.
func (m *LRUMap[K, V]) OnEvict(f func(K, V)) { m.setHook(func(h *hooks[K, V]) { h.onEvict = f }) }

// OnStale sets the hook that runs when a stale value is reaped. A nil f removes
// the hook.
func (m *LRUMap[K, V]) OnStale(f func(K, V)) { m.setHook(func(h *hooks[K, V]) { h.onStale = f }) }

// OnRemove sets the hook that runs when a value is evicted or reaped. It runs
// before OnEvict or OnStale. A nil f removes the hook.
func (m *LRUMap[K, V]) OnRemove(f func(K, V)) { m.setHook(func(h *hooks[K, V]) { h.onRemove = f }) }

// OnRelease sets the hook that runs when a value leaves the map for any reason.
// It runs after the other hooks. Each time a value is stored, the hook runs
// exactly once, when that value leaves. A nil f removes the hook.
//
// Values are shared, not copied, so the hook may run while a caller still holds
// the value. Storing the same value again counts as replacing it, and runs the
// hook. The hook never runs for a value that was not stored, such as a refused
// value or the result of a superseded load.
func (m *LRUMap[K, V]) OnRelease(f func(K, V, Reason)) {
	m.setHook(func(h *hooks[K, V]) { h.onRelease = f })
}

// OnLoadError sets the hook that runs when a load fails, times out or is ended
// by Close, or when the map refuses a loaded value. [ErrNotFound] does not
// count as a failure. A nil f removes the hook.
//
// The hook runs once for each key, before the future resolves. Use it to report
// failed automatic refreshes, because a caller who gets the old value does not
// get the error.
func (m *LRUMap[K, V]) OnLoadError(f func(K, error)) {
	m.setHook(func(h *hooks[K, V]) { h.onLoadError = f })
}

func (m *LRUMap[K, V]) setHook(set func(*hooks[K, V])) {
	m.lock()
	defer m.unlock()
	if m.hooks == nil {
		m.hooks = new(hookQueue[K, V])
	}
	set(&m.hooks.hooks)
}

type hooks[K comparable, V any] struct {
	onEvict, onStale, onRemove func(K, V)
	onRelease                  func(K, V, Reason)
	onLoadError                func(K, error)
}

// An event is something that happened under the lock and must be passed to the
// hooks.
type event[K comparable, V any] struct {
	key   K
	value V
	why   Reason // why value left, or 0
	err   error  // why a load of key failed, or nil
}

// A hookQueue holds the hooks, and the events of the call that holds the lock.
type hookQueue[K comparable, V any] struct {
	hooks[K, V]

	// Events are kept in blocks, so that a great many are never copied to make room.
	full   [][]event[K, V]
	events []event[K, V] // the last block
}

// fewEvents is the length of the first block, which is reused.
const fewEvents = 8

// hears reports whether a hook is set for values that leave for this reason.
func (q *hookQueue[K, V]) hears(why Reason) bool {
	return q != nil && (q.onRelease != nil ||
		why == ReasonEvicted && (q.onRemove != nil || q.onEvict != nil) ||
		why == ReasonStale && (q.onRemove != nil || q.onStale != nil))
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

// note records that a value left, if a hook is set for that reason.
func (m *LRUMap[K, V]) note(p *store.Pair[K, V], why Reason) {
	if m.hooks != nil {
		m.hooks.addRemoval(p, why)
	}
}

func (m *LRUMap[K, V]) noteFailure(key K, err error) {
	if m.hooks != nil && m.hooks.onLoadError != nil {
		e := m.hooks.add()
		e.key, e.err = key, err
	}
}

func (m *LRUMap[K, V]) hasEvents() bool { return m.hooks != nil && len(m.hooks.events) > 0 }

func (m *LRUMap[K, V]) unlockAndAnnounce() {
	// A few events move to the stack, so that the next call can reuse their block.
	// Many take their blocks with them, so that the map does not keep the memory.
	var few [fewEvents]event[K, V]
	q := m.hooks
	hooks, blocks := q.hooks, [][]event[K, V]{few[:copy(few[:], q.events)]}
	if q.full == nil {
		clear(q.events)
		q.events = q.events[:0]
	} else {
		q.full = append(q.full, q.events)
		blocks, q.full, q.events = q.full, nil, nil
	}
	m.mu.Unlock()
	hooks.announce(blocks)
}

// steps is the number of hooks that one event can reach.
const steps = 3

// announce runs the hooks for blocks of events. If one panics or calls Goexit, the
// rest still run, and then the first panic goes on.
func (h *hooks[K, V]) announce(blocks [][]event[K, V]) {
	var at cursor
	defer func() {
		// The panic is not recovered, so it keeps its value and its stack.
		if at.block < len(blocks) {
			h.announceQuietly(blocks, &at)
		}
	}()
	for at.block < len(blocks) {
		h.callNext(blocks, &at)
	}
}

// announceQuietly is announce while a panic is under way. It drops later ones.
func (h *hooks[K, V]) announceQuietly(blocks [][]event[K, V], at *cursor) {
	defer func() {
		if at.block < len(blocks) { // only Goexit ends the loop early
			h.announceQuietly(blocks, at)
		}
	}()
	for at.block < len(blocks) {
		func() {
			defer func() { _ = recover() }()
			h.callNext(blocks, at)
		}()
	}
}

// A cursor says which hook is to run next.
type cursor struct{ block, step int }

// callNext moves the cursor before it runs the hook, which may not return.
func (h *hooks[K, V]) callNext(blocks [][]event[K, V], at *cursor) {
	events := blocks[at.block]
	e, step := &events[at.step/steps], at.step%steps
	if at.step++; at.step == len(events)*steps {
		*at = cursor{at.block + 1, 0}
	}
	switch {
	case step == 0 && (e.why == ReasonEvicted || e.why == ReasonStale) && h.onRemove != nil:
		h.onRemove(e.key, e.value)
	case step == 1 && e.why == ReasonEvicted && h.onEvict != nil:
		h.onEvict(e.key, e.value)
	case step == 1 && e.why == ReasonStale && h.onStale != nil:
		h.onStale(e.key, e.value)
	case step == 2 && e.err != nil:
		h.onLoadError(e.key, e.err)
	case step == 2 && h.onRelease != nil:
		h.onRelease(e.key, e.value, e.why)
	}
}
