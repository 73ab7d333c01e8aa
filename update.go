package lrumap

import (
	"strconv"

	"github.com/lrumap/lrumap/internal/store"
)

// Swap is like [LRUMap.Set], but also returns the value that it replaced, if
// that value was fresh.
func (m *LRUMap[K, V]) Swap(key K, value V) (old V, replaced bool, err error) {
	it := newItem(key, value)
	var was replacedValue[V]
	err = m.set(&it, &was)
	return was.value, was.ok, err
}

// SetIfAbsent stores value unless key already has a fresh value. If it has one,
// SetIfAbsent uses the entry as [LRUMap.Get] does, and returns the existing
// value with loaded true. Otherwise it stores value as [LRUMap.Set] does, and
// returns it with loaded false.
func (m *LRUMap[K, V]) SetIfAbsent(key K, value V) (actual V, loaded bool, err error) {
	it := newItem(key, value)
	m.measure(&it)
	m.lockAt(m.clock.Now())
	defer m.unlock()
	if e := m.freshLocked(key, it.Hash); e.Found() {
		m.reapLocked(reapBatch)
		m.useLocked(e)
		return e.Value, true, nil
	}
	if err := m.putLocked(&it, nil); err != nil {
		return actual, false, err
	}
	return value, false, nil
}

// An Action tells [LRUMap.Update] what to do with the value that its function returns.
type Action int

const (
	// ActionNone changes nothing: not the value, the order or the age.
	ActionNone Action = iota

	// ActionSet stores the value as [LRUMap.Set] does.
	ActionSet

	// ActionSetKeepAge is like ActionSet, but an existing entry keeps its
	// expiry time, its refresh time and any max age of its own. For such an
	// entry, the map does not call the functions of [WithCalcMaxAge] and
	// [WithCalcRefreshAfter].
	ActionSetKeepAge

	// ActionDelete removes the key as [LRUMap.Delete] does.
	ActionDelete
)

// String returns the name of the constant, such as "ActionSet".
func (a Action) String() string {
	if a < ActionNone || a > ActionDelete {
		return "Action(" + strconv.Itoa(int(a)) + ")"
	}
	return [...]string{"ActionNone", "ActionSet", "ActionSetKeepAge", "ActionDelete"}[a]
}

// Update changes one entry atomically. It calls f with the fresh value for key,
// or with ok false if there is none. It then carries out the action that f
// returns, and returns what the key holds afterwards. Like Set, it also reaps
// some stale entries.
//
// If the map refuses the new value, or the action is unknown
// ([ErrInvalidOption]), Update leaves the key as it was and returns the zero
// value with the error.
//
// f runs outside the lock. If the key is written or leaves the map while f
// runs, Update calls f again. So f must not write that key, and must not change
// old in place. Keep f quick: one that is slower than the writes to its key is
// called until they stop. Use [LRUMap.Refresh] for slow work.
func (m *LRUMap[K, V]) Update(key K, f func(old V, ok bool) (V, Action)) (value V, ok bool, err error) {
	if f == nil {
		return value, false, errNil("Update's function")
	}
	value, ok, err = m.update(key, func(old V, ok bool) (V, Action, error) {
		value, action := f(old, ok)
		if action < ActionNone || action > ActionDelete {
			return value, action, errorFor(key, ErrInvalidOption, "was given the unknown %v", action)
		}
		return value, action, nil
	})
	if !ok {
		return *new(V), false, err
	}
	return value, true, nil
}

// Compute is like [LRUMap.Update], but always stores the value that f returns,
// and returns that value. If f returns an error or the map refuses the value,
// Compute returns the error and changes nothing.
func (m *LRUMap[K, V]) Compute(key K, f func(old V, ok bool) (V, error)) (V, error) {
	if f == nil {
		return *new(V), errNil("Compute's function")
	}
	value, _, err := m.update(key, func(old V, ok bool) (V, Action, error) {
		value, err := f(old, ok)
		return value, ActionSet, err
	})
	return value, err
}

func (m *LRUMap[K, V]) update(key K, f func(V, bool) (V, Action, error)) (V, bool, error) {
	err := checkKey(key)
	for err == nil {
		var value V
		var ok, done bool
		if value, ok, done, err = m.tryUpdate(key, f); done && err == nil {
			return value, ok, nil
		}
	}
	return *new(V), false, err
}

// tryUpdate calls f once. It is not done if the key changed meanwhile.
func (m *LRUMap[K, V]) tryUpdate(key K, f func(V, bool) (V, Action, error)) (value V, ok, done bool, err error) {
	hash := store.Hash(key)
	m.lockToRead()
	_, old, had := unpack(m.lookUpLocked(key, hash))
	writes, watching := m.watches.begin(key), true
	defer func() {
		if watching { // user code failed or panicked
			m.lock()
			m.watches.end(key)
			m.unlock()
		}
	}()
	m.unlock()

	value, action, err := f(old, had)
	if err != nil {
		return value, false, false, err
	}
	it := newItem(key, value)
	if action == ActionSet || action == ActionSetKeepAge {
		it.KeepTimes = had && action == ActionSetKeepAge
		m.measure(&it)
	}

	m.lockAt(m.clock.Now())
	defer m.unlock()
	watching = false
	if m.watches.end(key) != writes || had && !m.freshLocked(key, hash).Found() {
		return value, false, false, nil
	}
	switch action {
	case ActionNone:
		return old, had, true, nil
	case ActionDelete:
		m.deleteLocked(key, hash)
		return *new(V), false, true, nil
	}
	ok = m.maxAgeLocked(&it.Meta) != NoStore
	return value, ok, true, m.putLocked(&it, nil)
}

// DeleteFunc deletes the fresh entries for which del returns true, and returns
// how many it deleted. It first calls del outside the lock, on a copy of the
// entries. It then deletes the matches, except any that were replaced in the
// meantime. As with [LRUMap.Clear], the map will not store the result of any
// load that was pending when the call began, even if nothing matches. So frequent
// calls can keep every slow load from being stored, which shows in the Discarded
// of [Stats]. [LRUMap.DeleteTagged] has no such effect.
func (m *LRUMap[K, V]) DeleteFunc(del func(K, V) bool) (n int) {
	if del == nil {
		panic(errNil("DeleteFunc's function"))
	}
	m.lock()
	m.loads.Load().supersedeAllLocked(false)
	m.unlock()
	m.visit(func(entries *store.Copy[K, V]) {
		var matches []store.Entry[K, V]
		for e := range entries.All {
			if del(e.Key, e.Value) {
				matches = append(matches, e)
			}
		}
		m.lockToRead()
		defer m.unlock()
		m.reapLocked(reapAll)
		for i, e := range matches {
			matches[i] = m.store.FindUnchanged(entries, e.Key)
		}
		m.store.Release(entries) // or each removal would copy a chunk that it shares
		for _, e := range matches {
			if e.Found() {
				m.supersedeLocked(e.Key, store.Hash(e.Key))
				m.removeLocked(e, ReasonDeleted)
				n++
			}
		}
	})
	return n
}
