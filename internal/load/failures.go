package load

import (
	"container/list"
	"maps"
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
)

// minFailures is how many keys' failures are kept, however few entries the owner has.
const minFailures = 10_000

// Failures holds the last failure of each key whose last load failed. The owner's lock guards
// it. The zero value is empty.
type Failures[K comparable] struct {
	byKey map[K]*list.Element
	peak  int       // the most keys that byKey has held
	order list.List // of *Failure, least recently used first
}

// A Failure is a key's last error. It is open from when its load ends until the owner decides
// how long to cache it. That takes user code, and so cannot happen under the lock.
type Failure[K comparable] struct {
	Err   error // nil once it is decided not to cache it
	Count int   // of the key's failures in a row
	Open  bool

	key   K
	until int64 // the last time at which Err is cached; while it is open, when its load ended
}

// Add records an open failure of key, whose load ended at the given time. It drops the least
// recently used failures if there are more than the owner has entries.
func (x *Failures[K]) Add(key K, err error, ended int64, entries int) *Failure[K] {
	f := &Failure[K]{Err: err, Count: 1, Open: true, key: key, until: ended}
	if e := x.byKey[key]; e != nil {
		f.Count += x.order.Remove(e).(*Failure[K]).Count
	} else if x.byKey == nil {
		x.byKey = map[K]*list.Element{}
	}
	x.byKey[key] = x.order.PushBack(f)
	x.peak = max(x.peak, len(x.byKey))
	for len(x.byKey) > max(entries, minFailures) {
		x.Forget(x.order.Front().Value.(*Failure[K]).key)
	}
	return f
}

// Decide caches the error of f for the given time, if that is positive. It reports whether f is
// still the last failure of its key.
func (x *Failures[K]) Decide(f *Failure[K], age time.Duration) bool {
	f.Open, f.until = false, nanos.After(f.until, age)
	if age <= 0 {
		f.Err = nil
	}
	e := x.byKey[f.key]
	return e != nil && e.Value == f
}

// Find returns the failure of key if its error is cached or open, and otherwise nil.
func (x *Failures[K]) Find(key K, now int64) *Failure[K] {
	e := x.byKey[key]
	if e == nil {
		return nil
	}
	x.order.MoveToBack(e)
	if f := e.Value.(*Failure[K]); f.Open || f.Err != nil && now <= f.until {
		return f
	}
	return nil
}

// Forget drops the error and the count of key.
func (x *Failures[K]) Forget(key K) {
	e := x.byKey[key]
	if e == nil {
		return
	}
	x.order.Remove(e)
	delete(x.byKey, key)
	if x.peak > 64 && len(x.byKey) < x.peak/4 { // a built-in map never shrinks
		x.byKey, x.peak = maps.Collect(maps.All(x.byKey)), len(x.byKey)
	}
}

// Clear forgets every key.
func (x *Failures[K]) Clear() { *x = Failures[K]{} }
