package lrumap

import (
	"math"
	"runtime"
	"time"
	"weak"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/store"
)

const (
	// reapBatch is how many stale entries an ordinary call removes, so that a
	// mass expiry does not stall it.
	reapBatch = 1024
	reapAll   = math.MaxInt
)

// ReapStale removes every stale entry, and returns how many there were. Call it
// to free their memory and run their hooks sooner. You never need it for
// correctness, because no call returns a stale value. Its cost is proportional
// to the number of entries removed.
func (m *LRUMap[K, V]) ReapStale() int {
	m.lockToRead()
	defer m.unlock()
	return m.reapLocked(reapAll)
}

// SetWithMaxAge is like [LRUMap.Set], but gives the entry its own max age. That
// age overrides [WithMaxAge] and [WithCalcMaxAge] until another value is stored
// under key, as a refresh does. It may be longer than the map's max age, or
// [Forever], or [NoStore]. If it is otherwise not positive, SetWithMaxAge refuses
// the value with [ErrInvalidMaxAge].
//
// [WithAccessUpdatesTimestamp] and [LRUMap.Touch] restart this entry's age as
// they do any other. Use neither with a value that expires at a fixed time,
// such as a token.
func (m *LRUMap[K, V]) SetWithMaxAge(key K, value V, maxAge time.Duration) error {
	it := newItem(key, value)
	it.HasOwnAge, it.OwnMaxAge = true, maxAge
	return m.set(&it, nil)
}

// ExpiresIn returns how much longer the value for key stays fresh, or [Forever]
// if it has no max age. Like Peek, it changes neither order nor age.
func (m *LRUMap[K, V]) ExpiresIn(key K) (time.Duration, bool) {
	hash := store.Hash(key)
	m.lockAt(m.clock.Now())
	defer m.unlock()
	e := m.lookUpLocked(key, hash)
	if !e.Found() {
		return 0, false
	}
	return m.detailsLocked(e).ExpiresIn, true
}

// Touch restarts the age of the entry for key and makes it the newest. It
// reports false if key has no fresh entry. It does not postpone the entry's
// refresh.
func (m *LRUMap[K, V]) Touch(key K) bool {
	hash := store.Hash(key)
	m.lockAt(m.clock.Now())
	defer m.unlock()
	e := m.lookUpLocked(key, hash)
	if e.Found() {
		m.store.Renew(e)
		m.restartLocked(e)
	}
	return e.Found()
}

// MaxAge returns the map's max age, which applies to every entry that has none
// of its own.
func (m *LRUMap[K, V]) MaxAge() time.Duration {
	m.lock()
	defer m.unlock()
	return m.store.MaxAge()
}

// SetMaxAge changes the map's max age, and reaps every entry that is then
// stale. The new max age also applies to existing entries, unless they have
// their own. [NoStore] makes all those entries stale. If d is otherwise not
// positive, SetMaxAge returns [ErrInvalidOption] and changes nothing.
func (m *LRUMap[K, V]) SetMaxAge(d time.Duration) error {
	if err := checkMaxAge("SetMaxAge", d); err != nil {
		return err
	}
	m.lockAt(m.clock.Now())
	defer m.unlock()
	m.store.SetMaxAge(d)
	m.reapLocked(reapAll)
	return nil
}

// AgeOf returns the age of the entry for key: the time since it was stored or
// its age was last restarted. If the clock has gone back to before that time,
// the age is 0. AgeOf also finds a stale entry that is not yet reaped. It
// changes nothing.
func (m *LRUMap[K, V]) AgeOf(key K) (time.Duration, bool) {
	hash := store.Hash(key)
	m.lockAt(m.clock.Now())
	defer m.unlock()
	if e := m.store.Find(key, hash); e.Found() {
		return nanos.Between(m.store.Stamp(e), m.now), true
	}
	return 0, false
}

// AccessUpdatesTimestamp reports whether each use of an entry restarts its age.
func (m *LRUMap[K, V]) AccessUpdatesTimestamp() bool { return m.store.Sliding() }

// SetAccessUpdatesTimestamp changes the setting of [WithAccessUpdatesTimestamp].
func (m *LRUMap[K, V]) SetAccessUpdatesTimestamp(on bool) {
	m.lock()
	defer m.unlock()
	m.store.SetSliding(on)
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
// armed again before the hooks run, so a test can move its clock as soon as it
// has seen a hook run.
func (m *LRUMap[K, V]) reapTurn() (more bool) {
	defer logPanic()
	m.lockAt(m.clock.Now())
	defer m.unlock()
	if m.reaper == nil {
		return false
	}
	m.reaper.Stop()
	m.reapLocked(reapBatch)
	return m.now > m.store.Due()
}

func (m *LRUMap[K, V]) stopReaperLocked() {
	if m.reaper != nil {
		m.reaper.Stop()
		m.reaper = nil
	}
}

func (m *LRUMap[K, V]) staleLocked(e store.Entry[K, V]) bool {
	return m.now > m.store.Due() && m.store.Stale(e, m.now)
}

// catchUpLocked moves m.now up to any hit on e that has overtaken this call without the lock.
// It returns when the age of e was 0, which is then after m.now only if the clock has gone back.
func (m *LRUMap[K, V]) catchUpLocked(e store.Entry[K, V]) int64 {
	stamp := m.store.Stamp(e)
	if stamp > m.now && m.clock.Now() >= stamp {
		m.now = stamp
	}
	return stamp
}

func (m *LRUMap[K, V]) restartLocked(e store.Entry[K, V]) {
	stamp := m.catchUpLocked(e)
	m.store.Restart(e, m.now, stamp > m.now)
}

func (m *LRUMap[K, V]) detailsLocked(e store.Entry[K, V]) load.Details {
	stamp := m.catchUpLocked(e)
	return details(m.store.SizeOf(e), stamp, m.now, m.store.MaxAgeOf(e))
}

func details(size, stamp, now int64, maxAge time.Duration) load.Details {
	d := load.Details{Size: size, Age: nanos.Between(stamp, now), ExpiresIn: Forever}
	if maxAge != Forever {
		ahead := nanos.Between(now, stamp) // 0 unless the clock has gone back
		d.ExpiresIn = time.Duration(nanos.After(int64(maxAge-d.Age), ahead))
	}
	return d
}

// maxAgeLocked returns the max age that an item gets, unless it keeps that of an entry.
func (m *LRUMap[K, V]) maxAgeLocked(it *store.Meta) time.Duration {
	if it.HasOwnAge || it.KeepTimes {
		return it.OwnMaxAge
	}
	return m.store.MaxAge()
}

// reapForLocked reaps before an item is stored. It reaps one batch, then as many more
// entries as the item needs for room, and then the item's own key.
func (m *LRUMap[K, V]) reapForLocked(it *store.Item[K, V]) {
	m.reapLocked(reapBatch)
	for m.now > m.store.Due() && m.lacksRoomLocked(it) {
		m.reapLocked(1)
	}
	m.findLocked(it.Key, it.Hash)
}

// reapKeysLocked reaps one batch, and those of keys that are stale.
func (m *LRUMap[K, V]) reapKeysLocked(keys []load.Key[K]) {
	m.reapLocked(reapBatch)
	for i := 0; i < len(keys) && m.now > m.store.Due(); i++ {
		m.findLocked(keys[i].Key, keys[i].Hash)
	}
}

// reapLocked looks at up to limit entries whose deadlines have passed, and removes those that
// are stale, longest stale first. It returns how many it removed.
func (m *LRUMap[K, V]) reapLocked(limit int) (n int) {
	for more := true; more && limit > 0; limit-- {
		var e store.Entry[K, V]
		if e, more = m.store.Stalest(m.now); e.Found() {
			m.removeLocked(e, ReasonStale)
			n++
		}
	}
	return n
}
