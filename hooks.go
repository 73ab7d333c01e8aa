package lrumap

import "strconv"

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
// the hook. Even a hit may reap other keys and run their hooks, so hand slow work
// to a goroutine.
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
// value or the result of a superseded load: see [LRUMap.OnDiscard]. To close
// values safely, use package refcount.
func (m *LRUMap[K, V]) OnRelease(f func(K, V, Reason)) {
	m.setHook(func(h *hooks[K, V]) { h.onRelease = f })
}

// OnDiscard sets the hook that runs for each value that a loader returned and the
// map did not store. So every loaded value reaches exactly one of OnRelease and
// OnDiscard. A nil f removes the hook.
//
// The map discards a value if a write superseded its load, if it came after the
// timeout or Close, if the map refused it, if its max age is [NoStore], if a Calc
// function panicked, or if a [BatchLoader] was not asked for its key. A value
// that a [Loader] returns beside an error does not count.
//
// The hook runs before the load's callers get the value, so it must not close
// the value. Package refcount closes a value once nobody uses it.
func (m *LRUMap[K, V]) OnDiscard(f func(K, V)) { m.setHook(func(h *hooks[K, V]) { h.onDiscard = f }) }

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
