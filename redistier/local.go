package redistier

import (
	"reflect"
	"sync"
	"time"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier/internal/remote"
)

// An entry is a value as this process has it. The map holds a pointer, so a hit copies
// only the value.
type entry[V any] struct {
	value   V
	size    int64     // when encoded, or on the heap if that is more
	expires time.Time // zero for a value that must not be kept
	err     error     // in place of the value, if the codec refused it or a batch left it out; never kept

	// These are set if the value is in Redis, and will be refreshed.
	head string // of its record
	due  time.Time
}

// local holds this process's copies. The map of them also makes concurrent callers share one
// load, but a value enters it only through keep.
type local[V any] struct {
	copies   *lrumap.LRUMap[string, *entry[V]]
	bypasses *lrumap.LRUMap[string, *entry[V]] // shares the loads of beforeDeadline, and stores nothing

	mu      sync.Mutex // held for each change to the maps
	watched map[string]*watchedKey[V]
	flushes uint64
	closed  bool
}

type watchedKey[V any] struct {
	watchers, changes uint64

	// These let a caller with a deadline see that it is Redis that holds it up.
	asking  int       // jobs that wait for Redis
	askedAt time.Time // when the latest began to, or zero if that is its first lookup
	offered *entry[V] // what one of them is storing, or nil
	offerOf uint64    // the version that it was loaded for
}

// A watch tells whether a key's copy was invalidated or replaced since some moment.
type watch[V any] struct {
	key     string
	state   *watchedKey[V]
	version uint64
}

func newLocal[V any](cfg *config) *local[V] {
	overhead := lrumap.EntryOverhead[string, *entry[V]]() + int64(reflect.TypeFor[entry[V]]().Size())
	bypasses := lrumap.Must(lrumap.New[string, *entry[V]](
		lrumap.WithLoadTimeout(cfg.loadTimeout),
		lrumap.WithCalcMaxAge(func(string, *entry[V]) time.Duration { return 0 }),
	))
	return &local[V]{watched: map[string]*watchedKey[V]{}, bypasses: bypasses, copies: lrumap.Must(lrumap.New[string, *entry[V]](
		lrumap.WithMaxSize(cfg.localBytes),
		lrumap.WithLoadTimeout(cfg.loadTimeout),
		lrumap.WithCalcSize(func(key string, e *entry[V]) int64 { return int64(len(key)+len(e.head)) + e.size + overhead }),
		lrumap.WithCalcMaxAge(func(_ string, e *entry[V]) time.Duration { return time.Until(e.expires) }),
		lrumap.WithStats(),
	))}
}

// watch starts a watch, which unwatch must end. It keeps key, which must not be a caller's.
func (l *local[V]) watch(key string) watch[V] {
	l.mu.Lock()
	defer l.mu.Unlock()
	state := l.watched[key]
	if state == nil {
		state = new(watchedKey[V])
		l.watched[key] = state
	}
	state.watchers++
	return watch[V]{key, state, l.flushes + state.changes}
}

func (l *local[V]) unwatch(w watch[V]) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if w.state.watchers--; w.state.watchers == 0 {
		delete(l.watched, w.key)
	}
}

// watchAll returns a miss with a watch for each key.
func (l *local[V]) watchAll(keys []string) []*miss[V] {
	all, misses := make([]miss[V], len(keys)), make([]*miss[V], len(keys))
	for i, key := range keys {
		all[i].watch, misses[i] = l.watch(key), &all[i]
	}
	return misses
}

func (l *local[V]) unwatchAll(misses []*miss[V]) {
	for _, m := range misses {
		l.unwatch(m.watch)
	}
}

// keep makes e the copy of a key, and reports true, unless the key has changed since w
// began. If e has expired or is too large, the key is left with no copy.
func (l *local[V]) keep(w watch[V], e *entry[V]) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || l.flushes+w.state.changes != w.version {
		return false
	}
	w.state.changes++
	l.bypasses.Delete(w.key)
	if l.copies.Set(w.key, e) != nil {
		l.copies.Delete(w.key)
	}
	return true
}

// replace is keep for a value that this process has announced, and so will not hear of. If
// the key has changed meanwhile, the copy may be older than e, and it goes.
func (l *local[V]) replace(w watch[V], e *entry[V]) {
	if !l.keep(w, e) {
		l.invalidate(w.key)
	}
}

// invalidate drops the copy of a key, and keeps any that is on its way from being kept.
func (l *local[V]) invalidate(key string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if state := l.watched[key]; state != nil {
		state.changes++
	}
	l.bypasses.Delete(key)
	l.copies.Delete(key)
}

// invalidateRecord invalidates key if its copy is of the record with some head.
func (l *local[V]) invalidateRecord(key, head string) {
	if e, ok := l.copies.Peek(key); ok && e.head == head {
		l.invalidate(key)
	}
}

// distrust keeps the copy of key for at most StaleBound, if it is of the record with some head.
func (l *local[V]) distrust(key, head string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if e, ok := l.copies.Peek(key); ok && e.head == head && time.Until(e.expires) > remote.StaleBound {
		brief := *e
		brief.expires = time.Now().Add(remote.StaleBound)
		_ = l.copies.Set(key, &brief) // it is as large as e
	}
}

// flush invalidates every key.
func (l *local[V]) flush() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.flushes++
	l.bypasses.Clear()
	l.copies.Clear()
}

// close fails the pending loads, and keeps nothing afterwards.
func (l *local[V]) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	_, _ = l.bypasses.Close(), l.copies.Close() // always nil
}
