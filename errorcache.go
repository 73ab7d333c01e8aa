package lrumap

import (
	"errors"
	"log/slog"
	"time"

	"github.com/lrumap/lrumap/internal/load"
)

// WithCalcErrorAge caches the errors of loads. Use it to remember that a key does
// not exist, and to stop hammering a source that is failing.
//
// When a load of a key fails, the map calls f outside the lock, before the hooks
// run and the callers wake. failures counts that key's loads that have failed in
// a row, from 1, also with ErrNotFound. The error is cached until more than the returned time has passed
// since the load ended. If that time is not positive, nothing is cached, but the
// count still grows.
//
// While an error is cached, a miss gets that same error at once. No loader runs,
// and OnLoadError does not run again. A hit still gets its value, but starts no
// automatic refresh. [LRUMap.Refresh] loads anyway.
//
// f hears whatever a loader returns, including [ErrNotFound], and also
// [ErrTimeout] and a *[PanicError]. It hears nothing of a load that a write has
// superseded, that could not start or that Close ended. A miss while f runs gets
// the error as if it had joined the load. If f panics, the load's callers get
// the *PanicError, and nothing is cached. In an automatic refresh, the panic is
// also logged.
//
// A successful load forgets the key's error and its count. So does any write to
// the key, even Delete of an absent one. Clear, Assign, Restore and Close forget
// them all.
//
// Errors are not entries: they take nothing from the limit, and are in no loop or
// snapshot. The map keeps them for 10,000 keys, or for as many as it has entries
// if that is more, and then drops the least recently used.
func WithCalcErrorAge(f func(err error, failures int) time.Duration) Setting {
	return func(c *config) {
		if f == nil {
			c.check(errNil("the function of WithCalcErrorAge"))
		}
		c.errorAge = f
	}
}

// An errorCache is the state of WithCalcErrorAge. The map's lock guards its failures. A nil one
// holds nothing.
type errorCache[K comparable] struct {
	calcAge  func(error, int) time.Duration
	failures load.Failures[K]
}

// An openError is a failure whose age has yet to be decided.
type openError[K comparable] struct {
	failure  *load.Failure[K]
	load     int // its index in the call
	ended    int64
	notFound bool

	age      time.Duration
	panicked error
}

func (x *errorCache[K]) has(key K, now int64) bool {
	return x != nil && x.failures.Find(key, now) != nil
}

// serve returns the error for a miss on key, if there is one, and counts it.
func (x *errorCache[K]) serve(key K, now int64, stats *counters) error {
	if x == nil {
		return nil
	}
	f := x.failures.Find(key, now)
	switch {
	case f == nil:
		return nil
	case f.Open:
		stats.add(coalesced, 1)
	default:
		stats.add(cachedErrors, 1)
	}
	return f.Err
}

func (x *errorCache[K]) clear() {
	if x != nil {
		x.failures.Clear()
	}
}

// ask calls calcAge for every one of open, even if it panics or calls Goexit. It needs no lock.
func (x *errorCache[K]) ask(open []openError[K]) {
	runAll(func() bool {
		if len(open) == 0 {
			return false
		}
		e := &open[0]
		open = open[1:]
		try(func() { e.age = x.calcAge(e.failure.Err, e.failure.Count) }, &e.panicked)
		return true
	})
}

// logErrorAgePanic logs the first panic among open, for a call that may have no caller to get it.
func logErrorAgePanic[K comparable](open []openError[K]) {
	for i := range open {
		if p := (*PanicError)(nil); errors.As(open[i].panicked, &p) {
			slog.Error("lrumap: the function of WithCalcErrorAge panicked", "panic", p.Value, "stack", string(p.Stack))
			return
		}
	}
}

// decideAndResolve is unlockAndResolve for a call with open errors. The hooks are held back
// until those are decided, so that a hook finds the map as the callers will.
func (ld *loading[K, V]) decideAndResolve(c *load.Call[K, V], open []openError[K], inline bool) {
	m := ld.m
	if c.Purpose == load.AutomaticRefresh {
		defer logErrorAgePanic(open)
	}
	held := m.hooks.hold()
	m.unlock()
	defer func() { // even after Goexit
		m.lock()
		m.hooks.putBack(held)
		for i := range open {
			e, l := &open[i], &c.Loads[open[i].load]
			if e.panicked != nil {
				l.ReplaceError(e.panicked)
			}
			if last := ld.errors.failures.Decide(e.failure, e.age); last && e.age <= 0 && !e.notFound {
				ld.backOffLocked(l.Key, e.ended)
			}
		}
		ld.unlockAndResolve(c, nil, inline)
	}()
	ld.errors.ask(open)
}
