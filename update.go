package lrumap

import (
	"github.com/lrumap/lrumap/internal/store"
)

// Swap is [LRUMap.Set], and also returns the fresh value that it replaced.
func (m *LRUMap[K, V]) Swap(key K, value V) (old V, replaced bool, err error) {
	it := newItem(key, value)
	var was replacedValue[V]
	err = m.set(&it, &was)
	return was.value, was.ok, err
}

// SetIfAbsent returns the fresh value for key, with loaded true, and uses the
// entry as Get does. If there is none, it stores value as [LRUMap.Set] does,
// and returns it.
func (m *LRUMap[K, V]) SetIfAbsent(key K, value V) (actual V, loaded bool, err error) {
	it := newItem(key, value)
	m.measure(&it)
	m.lockNow()
	defer m.unlock()
	if e := m.fresh(key, it.Hash); e.Found() {
		m.reap(reapBatch)
		m.use(e)
		return e.Value, true, nil
	}
	if err := m.put(&it, nil); err != nil {
		return actual, false, err
	}
	return value, false, nil
}

// A watch tells the calls of Compute on one key whether it has been written: a
// write takes the watch out of the map. An entry's address would not do, as an
// absent key can be set and deleted again.
type watch struct{ users int }

// Compute is an atomic read-modify-write. It calls f with the fresh value for
// key, if there is one, stores the result as [LRUMap.Set] does, and returns it.
// An error from f, or a refusal, is returned and changes nothing. It reaps as a
// lookup and then a store do.
//
// f runs outside the lock. It runs again if the key was written or left the map
// meanwhile, so it must not write that key, nor change old in place.
func (m *LRUMap[K, V]) Compute(key K, f func(old V, ok bool) (V, error)) (V, error) {
	var zero V
	if f == nil {
		return zero, errNil("Compute's function")
	}
	if err := checkKey(key); err != nil {
		return zero, err
	}
	for {
		switch value, stored, err := m.tryCompute(key, f); {
		case err != nil:
			return zero, err
		case stored:
			return value, nil
		}
	}
}

func (m *LRUMap[K, V]) tryCompute(key K, f func(V, bool) (V, error)) (value V, stored bool, err error) {
	hash := store.Hash(key)
	m.lockToRead()
	_, old, had := unpack(m.lookUp(key, hash))
	w := m.watch(key)
	defer m.unwatch(key, w)
	m.unlock()

	if value, err = f(old, had); err != nil {
		return value, false, err
	}
	it := newItem(key, value)
	m.measure(&it)

	m.lockNow()
	defer m.unlock()
	if m.watches[key] != w || had && !m.fresh(key, hash).Found() {
		return value, false, nil
	}
	return value, true, m.put(&it, nil)
}

// watch needs the lock.
func (m *LRUMap[K, V]) watch(key K) *watch {
	if m.watches == nil {
		m.watches = map[K]*watch{}
	}
	w := m.watches[key]
	if w == nil {
		w = new(watch)
		m.watches[key] = w
	}
	w.users++
	return w
}

func (m *LRUMap[K, V]) unwatch(key K, w *watch) {
	m.lock()
	defer m.unlock()
	if w.users--; w.users == 0 && m.watches[key] == w {
		delete(m.watches, key)
	}
}

// DeleteFunc deletes the fresh entries for which del returns true, and returns
// how many. del runs outside the lock, on a copy of the entries, and the matches
// then leave, except any that were replaced meanwhile. As after Clear, no load
// that was pending at the start will be stored.
func (m *LRUMap[K, V]) DeleteFunc(del func(K, V) bool) (n int) {
	if del == nil {
		panic(errNil("DeleteFunc's function"))
	}
	m.lock()
	m.loads.SupersedeAll()
	m.unlock()
	m.visit(func(entries *store.Copy[K, V]) {
		var matches []K
		for e := range entries.All {
			if del(e.Key, e.Value) {
				matches = append(matches, e.Key)
			}
		}
		m.lockToRead()
		defer m.unlock()
		m.reap(reapAll)
		for _, key := range matches {
			if e := m.store.FindUnchanged(entries, key); e.Found() {
				m.supersede(key)
				m.remove(e, ReasonDeleted)
				n++
			}
		}
	})
	return n
}
