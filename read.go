package lrumap

import (
	"hash/maphash"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/store"
)

// An intent is what a read is for.
type intent uint8

const (
	peeking intent = iota
	getting

	// These two leave a miss uncounted, because join counts it. With
	// refreshing, a value that must start a refresh or wait for one is a miss
	// too.
	joining
	refreshing
)

func (m *LRUMap[K, V]) loadIntent() intent {
	if m.refreshAfter != 0 {
		return refreshing
	}
	return joining
}

// read reads a single value. Usually nothing is stale, so it
// only has to find the entry. That takes no lock if the store offers a view. Every other
// case goes to readInFull.
func (m *LRUMap[K, V]) read(key K, why intent) (value V, ok bool) {
	hash := maphash.Comparable(store.Seed, key) // store.Hash, which is too big to inline

	// No entry goes stale before due. An entry that is found below was either
	// present at this point, so due covers it, or was stored during this call.
	now, due, restarts := int64(unread), m.store.Due(), why != peeking && m.store.Sliding()
	if due != nanos.Never || why == refreshing || restarts {
		now = m.clock.Now()
	}
	if now > due {
		return m.readInFull(key, hash, why, now)
	}

	if view := m.store.View(); view != nil {
		refreshBy, restartAt := int64(unread), int64(unread)
		if why == refreshing {
			refreshBy = now
		}
		if restarts {
			restartAt = now
		}
		if p, sure := m.store.Read(view, key, hash, why != peeking, refreshBy, restartAt); sure {
			if p != nil {
				value, ok = p.Value, true
			}
			m.stats.read(why, ok)
			return value, ok
		}
	} else if why != refreshing && !restarts && due != 0 { // 0 in the zero LRUMap, which lockAt sets up
		m.mu.Lock() // bare, as this needs nothing that lockAt and unlock do
		if e := m.store.Get(key, hash, why != peeking); e.Found() {
			value, ok = e.Value, true
		}
		m.mu.Unlock()
		m.stats.read(why, ok)
		return value, ok
	}
	return m.readInFull(key, hash, why, now)
}

// readInFull is read when it may have to reap, restart an age or refresh.
func (m *LRUMap[K, V]) readInFull(key K, hash uint64, why intent, now int64) (value V, ok bool) {
	if now == unread {
		now = m.clock.Now()
	}
	m.lockAt(now)
	defer m.unlock()
	e := m.readLocked(key, hash, why)
	if !e.Found() {
		return value, false
	}
	if why != peeking {
		m.useLocked(e)
	}
	return e.Value, true
}

// readEntry is readInFull with the entry's details.
func (m *LRUMap[K, V]) readEntry(key K, why intent) (hit load.Result[V], ok bool) {
	hash := store.Hash(key)
	m.lockAt(m.clock.Now())
	defer m.unlock()
	if e := m.readLocked(key, hash, why); e.Found() {
		return m.hitLocked(e), true
	}
	return hit, false
}

// readLocked returns the entry that a read finds, and counts the read.
func (m *LRUMap[K, V]) readLocked(key K, hash uint64, why intent) store.Entry[K, V] {
	e := m.lookUpLocked(key, hash)
	if e.Found() && why == refreshing && m.dueLocked(e) && m.loading().concernsHitLocked(load.Key[K]{Key: key, Hash: hash}) {
		e = store.Entry[K, V]{}
	}
	m.stats.read(why, e.Found())
	return e
}

// hitLocked uses e, and returns its value with its details.
func (m *LRUMap[K, V]) hitLocked(e store.Entry[K, V]) load.Result[V] {
	m.useLocked(e)
	return load.Result[V]{Value: e.Value, Details: m.detailsLocked(e)}
}

// This makes a hit faster. A user's package compiles the generic code, and can
// inline into it only the functions of other packages that this one has inlined.
var _ = (*LRUMap[string, int]).Get
