package lrumap

import (
	"strconv"

	"github.com/lrumap/lrumap/internal/store"
)

// A Reason says why a value left the map.
type Reason int

// The reasons that OnRelease is given.
const (
	ReasonEvicted  Reason = iota + 1 // it no longer fitted
	ReasonStale                      // it was past its max age, and was reaped
	ReasonReplaced                   // a store put another value under its key
	ReasonDeleted                    // the program removed it, or all contents
)

// String returns "evicted", "stale", "replaced" or "deleted".
func (r Reason) String() string {
	if r < ReasonEvicted || r > ReasonDeleted {
		return "Reason(" + strconv.Itoa(int(r)) + ")"
	}
	return [...]string{"evicted", "stale", "replaced", "deleted"}[r-ReasonEvicted]
}

// OnEvict sets the hook for a value that was evicted to make room; nil removes
// it. Like every hook, it runs outside the lock and may call the map.
func (m *LRUMap[K, V]) OnEvict(f func(K, V)) { m.setHook(func(h *hooks[K, V]) { h.onEvict = f }) }

// OnStale sets the hook for a value that was reaped; nil removes it.
func (m *LRUMap[K, V]) OnStale(f func(K, V)) { m.setHook(func(h *hooks[K, V]) { h.onStale = f }) }

// OnRemove sets the hook for a value that the map itself removed, whether
// evicted or reaped; nil removes it. It runs before OnEvict or OnStale.
func (m *LRUMap[K, V]) OnRemove(f func(K, V)) { m.setHook(func(h *hooks[K, V]) { h.onRemove = f }) }

// OnRelease sets the hook for a value that left for any reason; nil removes it.
// It runs after the other hooks, exactly once for each store that succeeded and
// whose value has left.
//
// Values are shared, not copied: it may run while a caller still holds the
// value, and it runs when the same value is stored again. It never hears of a
// value that was not stored, such as a refused one or a superseded load's.
func (m *LRUMap[K, V]) OnRelease(f func(K, V, Reason)) {
	m.setHook(func(h *hooks[K, V]) { h.onRelease = f })
}

// OnLoadError sets the hook for a load that failed, timed out, was closed or had
// its result refused; nil removes it. It hears once per key, before the future
// resolves, and is the only place where the error of a refresh can be seen.
// [ErrNotFound] is no failure.
func (m *LRUMap[K, V]) OnLoadError(f func(K, error)) {
	m.setHook(func(h *hooks[K, V]) { h.onLoadError = f })
}

func (m *LRUMap[K, V]) setHook(set func(*hooks[K, V])) {
	m.lock()
	defer m.unlock()
	set(&m.hooks)
}

type hooks[K comparable, V any] struct {
	onEvict, onStale, onRemove func(K, V)
	onRelease                  func(K, V, Reason)
	onLoadError                func(K, error)
}

// An event is something that happened under the lock, for the hooks to hear.
type event[K comparable, V any] struct {
	key   K
	value V
	why   Reason // why value left, or 0
	err   error  // why a load of key failed, or nil
}

// note records that a value left, if any hook may care.
func (m *LRUMap[K, V]) note(p *store.Pair[K, V], why Reason) {
	if h := &m.hooks; h.onRelease != nil || h.onRemove != nil || h.onEvict != nil || h.onStale != nil {
		m.addEvent(p, why)
	}
}

// addEvent is not inlined, to keep the frame of put small: see runCall.
//
//go:noinline
func (m *LRUMap[K, V]) addEvent(p *store.Pair[K, V], why Reason) {
	m.events = append(m.events, event[K, V]{key: p.Key, value: p.Value, why: why})
}

func (m *LRUMap[K, V]) noteFailure(key K, err error) {
	if m.hooks.onLoadError != nil {
		m.events = append(m.events, event[K, V]{key: key, err: err})
	}
}

func (m *LRUMap[K, V]) unlockAndAnnounce() {
	// A few events move to the stack, so that the next call can reuse their
	// buffer. Many take the buffer with them, so that the map does not keep it.
	var few [8]event[K, V]
	events, hooks := m.events, m.hooks
	if len(events) <= len(few) {
		events = few[:copy(few[:], events)]
		clear(m.events)
		m.events = m.events[:0]
	} else {
		m.events = nil
	}
	m.mu.Unlock()
	hooks.announce(events, 0)
}

// steps is the number of hooks that one event can reach.
const steps = 3

// announce runs the hooks for events, from step next on. If one panics or calls
// Goexit, the rest still run, and then the first panic goes on.
func (h *hooks[K, V]) announce(events []event[K, V], next int) {
	end := len(events) * steps
	defer func() {
		// The panic is not recovered, so it keeps its value and its stack.
		if next < end {
			h.announceQuietly(events, next)
		}
	}()
	for next < end {
		next++
		h.call(events, next-1)
	}
}

// announceQuietly is announce while a panic is under way. It drops later ones.
func (h *hooks[K, V]) announceQuietly(events []event[K, V], next int) {
	defer func() {
		if next < len(events)*steps { // only Goexit ends the loop early
			h.announceQuietly(events, next+1)
		}
	}()
	for ; next < len(events)*steps; next++ {
		func() {
			defer func() { _ = recover() }()
			h.call(events, next)
		}()
	}
}

func (h *hooks[K, V]) call(events []event[K, V], step int) {
	e, step := &events[step/steps], step%steps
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
