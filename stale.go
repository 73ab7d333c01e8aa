package lrumap

import (
	"math"
	"runtime"
	"time"
	"weak"

	"github.com/lrumap/lrumap/internal/nanos"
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

// SetWithMaxAge is [LRUMap.Set] for an entry with a max age of its own, which
// takes the place of the map's and of CalcMaxAge's until the key's next store. It
// may be longer than the map's, or [Forever]. If it is not positive, the value is
// refused with [ErrInvalidMaxAge].
//
// AccessUpdatesTimestamp and [LRUMap.Touch] restart such an age too, so keep what
// expires at a fixed time, like a token, away from both.
func (m *LRUMap[K, V]) SetWithMaxAge(key K, value V, maxAge time.Duration) error {
	it := newItem(key, value)
	it.HasOwnAge, it.OwnMaxAge = true, maxAge
	return m.set(&it, nil)
}

// ExpiresIn returns how much longer the value for key stays fresh, which is
// [Forever] if it has no max age. Like Peek, it changes neither order nor age.
func (m *LRUMap[K, V]) ExpiresIn(key K) (time.Duration, bool) {
	hash := store.Hash(key)
	m.lockNow()
	defer m.unlock()
	e := m.lookUp(key, hash)
	if !e.Found() {
		return 0, false
	}
	return m.expiresIn(e), true
}

// Touch makes the fresh entry for key the newest and restarts its age, and
// reports whether there is one. It does not put off a refresh.
func (m *LRUMap[K, V]) Touch(key K) bool {
	hash := store.Hash(key)
	m.lockNow()
	defer m.unlock()
	e := m.lookUp(key, hash)
	if e.Found() {
		m.store.Renew(e)
		m.store.Restart(e, m.now)
	}
	return e.Found()
}

// MaxAge returns the age past which an entry is stale, unless it has its own.
func (m *LRUMap[K, V]) MaxAge() time.Duration {
	m.lock()
	defer m.unlock()
	return m.store.MaxAge()
}

// SetMaxAge changes the max age, of present entries too unless they have their
// own, and reaps all that are then stale. If d is not positive it returns
// [ErrInvalidOption] and changes nothing.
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
	if e := m.store.Find(key, hash); e.Found() {
		return nanos.Between(m.store.Stamp(e), m.now), true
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

// newReaper returns the ticker of WithReapInterval. unlock schedules it for the
// first tick at which something may be stale.
func (m *LRUMap[K, V]) newReaper(interval time.Duration) *nanos.Ticker {
	self := weak.Make(m) // the timer must not keep the map alive
	return nanos.NewTicker(m.clock, interval, func() {
		for m := self.Value(); m != nil && m.reapTurn(); {
			runtime.Gosched() // let other calls have the lock
		}
	})
}

// reapTurn reaps one batch, and reports whether there may be more. The timer is
// armed again before the hooks run, so a test that has heard one can move its
// clock at once.
func (m *LRUMap[K, V]) reapTurn() (more bool) {
	defer logPanic()
	m.lockNow()
	defer m.unlock()
	if m.reaper == nil {
		return false
	}
	m.reaper.Stop()
	return m.reap(reapBatch) > 0
}

// The methods below need the lock.

func (m *LRUMap[K, V]) stopReaper() {
	if m.reaper != nil {
		m.reaper.Stop()
		m.reaper = nil
	}
}

func (m *LRUMap[K, V]) stale(e store.Entry[K, V]) bool {
	return m.now > m.store.Due() && m.now > m.store.Deadline(e)
}

func (m *LRUMap[K, V]) expiresIn(e store.Entry[K, V]) time.Duration {
	maxAge, stamp := m.store.MaxAgeOf(e), m.store.Stamp(e)
	if maxAge == Forever {
		return Forever
	}
	ahead := nanos.Between(m.now, stamp) // 0 unless the clock has gone back
	return time.Duration(nanos.After(int64(maxAge-nanos.Between(stamp, m.now)), ahead))
}

// reapFor reaps before it is stored: some entries, as many more as it needs for
// room, and its own key.
func (m *LRUMap[K, V]) reapFor(it *store.Item[K, V]) {
	m.reap(reapBatch)
	for m.store.Stalest(m.now).Found() && m.lacksRoom(it) {
		m.reap(1)
	}
	m.find(it.Key, it.Hash)
}

// reap removes up to limit stale entries, longest stale first.
func (m *LRUMap[K, V]) reap(limit int) (n int) {
	for ; n < limit; n++ {
		e := m.store.Stalest(m.now)
		if !e.Found() {
			break
		}
		m.remove(e, ReasonStale)
	}
	return n
}
