package lrumap

import (
	"math"
	"time"

	"github.com/lrumap/lrumap/internal/store"
)

const (
	// reapBatch is how many stale entries an ordinary call removes, so that a
	// mass expiry does not stall it.
	reapBatch = 1024
	reapAll   = math.MaxInt
)

// ReapStale removes every stale entry, and returns how many there were. It is
// never needed for correctness, as no call returns a stale value: it frees
// memory and runs hooks sooner. Its cost is per entry removed.
func (m *LRUMap[K, V]) ReapStale() int {
	m.lockToRead()
	defer m.unlock()
	return m.reap(reapAll)
}

// MaxAge returns the age past which an entry is stale.
func (m *LRUMap[K, V]) MaxAge() time.Duration {
	m.lock()
	defer m.unlock()
	return m.store.MaxAge()
}

// SetMaxAge changes the max age, of present entries too, and reaps all that are
// stale by the new one. If d is not positive it returns [ErrInvalidOption] and
// changes nothing.
func (m *LRUMap[K, V]) SetMaxAge(d time.Duration) error {
	if err := checkPositive("SetMaxAge", d); err != nil {
		return err
	}
	m.lockNow()
	defer m.unlock()
	m.store.SetMaxAge(d)
	m.reap(reapAll)
	return nil
}

// AgeOf returns the time since the age of key was last restarted, or 0 if the
// clock has gone back past that. It answers for a stale entry that is not yet
// reaped, and changes nothing.
func (m *LRUMap[K, V]) AgeOf(key K) (time.Duration, bool) {
	hash := store.Hash(key)
	m.lockNow()
	defer m.unlock()
	if e := m.store.Find(key, hash); e != nil {
		return store.Between(e.Stamp, m.now), true
	}
	return 0, false
}

// AccessUpdatesTimestamp reports whether each use of an entry restarts its age.
func (m *LRUMap[K, V]) AccessUpdatesTimestamp() bool { return m.sliding.Load() }

// SetAccessUpdatesTimestamp changes the setting of [WithAccessUpdatesTimestamp].
func (m *LRUMap[K, V]) SetAccessUpdatesTimestamp(on bool) {
	m.lock()
	defer m.unlock()
	m.sliding.Store(on)
}

func (m *LRUMap[K, V]) stale(e *store.Entry[K, V]) bool {
	return m.now > m.store.Due() && m.now > m.store.Deadline(e)
}

// reap removes up to limit stale entries, longest stale first.
func (m *LRUMap[K, V]) reap(limit int) (n int) {
	for ; n < limit; n++ {
		e := m.store.Stalest(m.now)
		if e == nil {
			break
		}
		m.remove(e, ReasonStale)
	}
	return n
}
