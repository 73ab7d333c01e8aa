package lrumap

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/store"
)

// loading owns a map's loads: their limits, their calls and those who wait for them.
// A miss, a batch and a refresh all start in startLocked, run in run, and end in
// endLocked. This file has the start, and load.go has the rest. waiter.go has the callers
// who may not get a load's result, and errorcache.go has the errors that are cached.
//
// It uses the map's lock, so that a lookup and the start of its load are one step, and so
// are the end of a load and the storing of its value. It never touches the store:
// docs/architecture.md lists the methods through which it reaches the entries.
type loading[K comparable, V any] struct {
	m *LRUMap[K, V]
	loadLimits
	group     *load.Group[K, V]
	abandoned int            // loaders that still run after their call has ended
	errors    *errorCache[K] // nil without WithCalcErrorAge
}

// loadLimits say when a load may start, and how long it may take.
type loadLimits struct {
	timeout     time.Duration
	maxLoads    int
	refreshWait time.Duration // 0 for no wait
	closed      bool          // the only one that changes
}

func newLoading[K comparable, V any](m *LRUMap[K, V], limits loadLimits) *loading[K, V] {
	ld := &loading[K, V]{m: m, loadLimits: limits}
	ld.group = load.NewGroup(m.clock, &m.mu, ld.timeOut)
	return ld
}

// loading returns the owner of the map's loads, which it makes at the first use. It makes
// another if the map has moved, as encoding/json may move a map that it has filled.
func (m *LRUMap[K, V]) loading() *loading[K, V] {
	old, limits := m.loads.Load(), &defaults.loads
	if old != nil {
		if old.m == m {
			return old
		}
		limits = &old.loadLimits
	}
	m.loads.CompareAndSwap(old, newLoading(m, *limits))
	return m.loads.Load()
}

// A request holds what one caller supplies for loading its missing keys.
type request[K comparable, V any] struct {
	load.Caller[K, V]
	ended  error // of the caller's context
	inline bool
	reap   bool // the caller has not reaped yet
}

// newRequest runs the methods of ctx, which are user code, so it comes before the lock.
func (ld *loading[K, V]) newRequest(ctx context.Context, source load.Source[K, V], c loadConfig) request[K, V] {
	call := ld.group.NewCall(ctx, cmp.Or(c.timeout, ld.timeout))
	if !c.inline {
		call.Done() // makes the channel outside the lock
	}
	return request[K, V]{Caller: load.Caller[K, V]{Source: source, Call: call}, ended: ctx.Err(), inline: c.inline}
}

// own returns a key for a load to keep. A single key has been cloned before the lock, but most
// keys of a batch need no load.
func (r *request[K, V]) own(key load.Key[K]) load.Key[K] {
	if r.Source.Many != nil {
		key.Key = load.Clone(key.Key)
	}
	return key
}

func hashed[K comparable](key K) load.Key[K] { return load.Key[K]{Key: key, Hash: store.Hash(key)} }

// loadOne is join for a caller who has just missed one key.
func (ld *loading[K, V]) loadOne(ctx context.Context, key K, loader Loader[K, V], c loadConfig) *load.Future[V] {
	r, future := ld.newRequest(ctx, load.Source[K, V]{One: loader}, c), [1]*load.Future[V]{}
	if err := ld.join(&r, []load.Key[K]{hashed(load.Clone(key))}, future[:]); err != nil {
		return load.Failed[V](err)
	}
	return future[0]
}

// join sets a future for each of keys, which must differ. In one step, it takes the hits and
// the cached errors, and joins the pending loads. It starts one call for the remaining keys,
// and one for the hits that are due for refresh. If join fails, the keys that needed a load
// have no futures.
func (ld *loading[K, V]) join(r *request[K, V], keys []load.Key[K], futures []*load.Future[V]) error {
	own, err := ld.admit(r, keys, futures)
	switch {
	case own == nil:
	case r.inline:
		ld.run(own, r.Source, new(outcome[K, V]), true)
		loads := own.Loads
		for i := range futures {
			if futures[i] == nil {
				futures[i], loads = loads[0].Future(), loads[1:]
			}
		}
	default:
		ld.launch(own, r.Source)
	}
	return err
}

// admit is the part of join that needs the lock. It returns the call for the misses if that has
// yet to be run, because a goroutine is slow to start. For an inline request it always does, and
// the keys of that call get no futures, which would need a channel.
func (ld *loading[K, V]) admit(r *request[K, V], keys []load.Key[K], futures []*load.Future[V]) (own *load.Call[K, V], err error) {
	m := ld.m
	m.lockAt(m.clock.Now())
	defer m.unlock()
	if r.reap {
		m.reapKeysLocked(keys)
	}

	toLoad, toRefresh, found, joined := make([]load.Key[K], 0, 1), []load.Key[K](nil), 0, 0
	for i, key := range keys {
		if e := m.freshLocked(key.Key, key.Hash); e.Found() {
			found++
			futures[i] = load.Resolved(m.hitLocked(e))
			if m.dueLocked(e) && ld.mayRefreshLocked(key) {
				toRefresh = append(toRefresh, r.own(key))
			}
			continue
		}
		if cached := ld.errors.serve(key.Key, m.now, m.stats); cached != nil {
			futures[i] = load.Failed[V](cached)
			continue
		}
		if err == nil {
			err = ld.checkWaitLocked(r, key.Key)
		}
		if ld.group.Joinable(key, m.now) == nil {
			toLoad = append(toLoad, r.own(key))
		} else {
			joined++
		}
	}
	m.stats.add(hits, found)
	m.stats.add(misses, len(keys)-found)

	if err == nil && len(toLoad) > 0 {
		own, err = ld.startLocked(r.Caller, toLoad, load.Miss)
	}
	if own != nil && m.hasEventsLocked() { // a hook may wait for the result; an inline caller has none
		ld.launch(own, r.Source)
		own = nil
	}
	if toRefresh != nil {
		_, _ = ld.launchLocked(r.Caller, toRefresh, load.AutomaticRefresh) // if it cannot start, a later hit tries again
	}
	if err != nil {
		return nil, err
	}
	m.stats.add(coalesced, joined)
	for i, key := range keys {
		if futures[i] != nil {
			futures[i] = cmp.Or(ld.awaitRefreshLocked(r, key), futures[i])
		} else if l := ld.group.Pending(key); l.Call != own || !r.inline {
			futures[i] = ld.group.Join(l, r.Caller)
		}
	}
	return own, nil
}

// checkWaitLocked returns an error if r may not wait for a load of key.
func (ld *loading[K, V]) checkWaitLocked(r *request[K, V], key K) error {
	switch err := checkKey(key); {
	case err != nil:
		return err
	case ld.closed:
		return ErrClosed
	case r.ended != nil:
		return r.ended
	case r.Call.IsInside(key):
		return errorFor(key, ErrLoadCycle, "is needed by its own loader")
	}
	return nil
}

// checkLocked returns an error if no call may start beside so many that are running.
func (l *loadLimits) checkLocked(running int) error {
	switch {
	case l.closed:
		return ErrClosed
	case running >= l.maxLoads:
		return fmt.Errorf("%w: the limit is %d", ErrTooManyLoads, l.maxLoads)
	}
	return nil
}

// startLocked starts a call for keys, with the loader and the context of caller. Its loader
// has yet to be run.
func (ld *loading[K, V]) startLocked(caller load.Caller[K, V], keys []load.Key[K], purpose load.Purpose) (*load.Call[K, V], error) {
	if err := ld.checkLocked(ld.group.Running); err != nil {
		return nil, err
	}
	c := ld.group.Start(caller.Call, keys, purpose, ld.m.now)
	if purpose != load.Miss && caller.Source.One != nil {
		if e := ld.m.freshLocked(keys[0].Key, keys[0].Hash); e.Found() {
			previous := e.Value
			c.Context.SetPrevious(&previous)
		}
	}
	return c, nil
}

// launchLocked starts a call, and runs it on a goroutine of its own.
func (ld *loading[K, V]) launchLocked(caller load.Caller[K, V], keys []load.Key[K], purpose load.Purpose) (*load.Call[K, V], error) {
	c, err := ld.startLocked(caller, keys, purpose)
	if err == nil {
		ld.launch(c, caller.Source)
	}
	return c, err
}

// unresolved returns a channel for each call and each waiter that has not been resolved.
func (ld *loading[K, V]) unresolved(ctx context.Context) (done []<-chan struct{}, err error) {
	caller := ld.group.NewCall(ctx, 0)
	ld.m.lock()
	defer ld.m.unlock()
	if caller.IsNested() {
		return nil, errWaitInLoader
	}
	for _, c := range ld.group.Calls() {
		done = append(done, c.Done())
		for i := range c.Loads {
			for _, w := range c.Loads[i].Waiters {
				done = append(done, w.Future.Done())
			}
		}
	}
	return done, nil
}

var errWaitInLoader = fmt.Errorf("%w: WaitForLoads was called by a loader", ErrLoadCycle)

// awaitPending waits for the pending load of key, if there is one, or for ctx to end.
func (ld *loading[K, V]) awaitPending(ctx context.Context, key load.Key[K]) {
	ld.m.lock()
	l := ld.group.Pending(key)
	if l == nil {
		ld.m.unlock()
		return
	}
	done := l.Call.Done()
	ld.m.unlock()
	load.Await(ctx, done)
}

// The map tells loading of its writes through the methods below. Their receiver is nil
// if the map has never loaded.

// supersedeLocked makes a write to key win over its pending load and its cached error.
func (ld *loading[K, V]) supersedeLocked(key K, hash uint64) {
	if ld != nil && ld.group.Running > 0 {
		ld.group.Supersede(load.Key[K]{Key: key, Hash: hash})
	}
	ld.forgetErrorLocked(key)
}

func (ld *loading[K, V]) forgetErrorLocked(key K) {
	if ld != nil && ld.errors != nil {
		ld.errors.failures.Forget(key)
	}
}

// supersedeAllLocked supersedes every pending load, and forgets the cached errors if asked.
func (ld *loading[K, V]) supersedeAllLocked(forgetErrors bool) {
	if ld == nil {
		return
	}
	ld.group.SupersedeAll()
	if forgetErrors {
		ld.errors.clear()
	}
}

// invalidateLocked keeps out any result of a running call that has one of tags.
func (ld *loading[K, V]) invalidateLocked(tags []string) {
	if ld != nil {
		ld.group.Invalidate(tags)
	}
}
