package lrumap

import (
	"fmt"
	"math"
	"reflect"
	"time"

	"github.com/benbjohnson/clock"
)

const (
	// Unlimited is the limit of a map that has none.
	Unlimited int64 = math.MaxInt64

	// Forever is a max age or timeout that never passes.
	Forever time.Duration = math.MaxInt64
)

// An Option configures a map with keys K and values V. The last of a repeated
// option wins, except for [WithWarmer]. A limit or duration that is not
// positive, or a nil option, clock or function, makes [New] fail with
// [ErrInvalidOption].
type Option[K comparable, V any] func(*config)

// A Setting is an option that fits any map: it can be passed as an [Option] of
// any key and value type. To collect options, use a []Option[K, V].
type Setting = func(*config)

// WithMaxSize limits the total size of the entries to n. Without
// [WithCalcSize], that is their number. The default is [Unlimited].
//
// Whatever the limit, a map holds at most 1,000,000,000 entries, and evicts when
// it reaches that number.
func WithMaxSize(n int64) Setting {
	return func(c *config) {
		c.check(checkPositive("WithMaxSize", n))
		c.maxSize = n
	}
}

// WithPolicy chooses which entries are evicted. The default is [LRU].
func WithPolicy(p Policy) Setting {
	return func(c *config) {
		if p != LRU && p != ScanResistant {
			c.check(fmt.Errorf("%w: WithPolicy(%v) is neither LRU nor ScanResistant", ErrInvalidOption, p))
		}
		c.policy = p
	}
}

// WithMaxAge makes an entry stale once its age is greater than d. The default
// is [Forever].
func WithMaxAge(d time.Duration) Setting {
	return func(c *config) {
		c.check(checkPositive("WithMaxAge", d))
		c.maxAge = d
	}
}

// WithAccessUpdatesTimestamp makes each use of an entry restart its age, so
// that the max age limits how long it may stay idle. By default only a store
// restarts it.
func WithAccessUpdatesTimestamp(on bool) Setting {
	return func(c *config) { c.sliding = on }
}

// WithClock makes the map take all time from c, such as a [clock.Mock]. The
// default is the monotonic clock, which may pause while the machine sleeps.
// The map follows c for 292 years either side of its time at [New].
func WithClock(c clock.Clock) Setting {
	return func(cfg *config) {
		if v := reflect.ValueOf(c); c == nil || v.Kind() == reflect.Pointer && v.IsNil() {
			cfg.check(errNil("the clock of WithClock"))
			return
		}
		cfg.clock = c
	}
}

// WithLoadTimeout fails a load with [ErrTimeout] after d, which may be
// [Forever]. The default is 10 seconds. [Timeout] overrides it for one load.
func WithLoadTimeout(d time.Duration) Setting {
	return func(c *config) {
		c.check(checkPositive("WithLoadTimeout", d))
		c.loadTimeout = d
	}
}

// WithRefreshAfter reloads values in use before they go stale. A hit through
// [LRUMap.SetIfNull], [LRUMap.GetOrLoad] or [LRUMap.GetOrLoadAll] on a value that
// was stored more than d ago returns it at once, and starts one reload with that
// call's loader. The reload is an ordinary pending load.
//
// If it fails, the old value stays until it is stale, and no refresh of the key
// starts for min(d, 1s). If its result is refused, or its error matches
// [ErrNotFound], the old value is deleted. The default, [Forever], is no refresh.
func WithRefreshAfter(d time.Duration) Setting {
	return func(c *config) {
		c.check(checkPositive("WithRefreshAfter", d))
		c.refresh = d
	}
}

// WithMaxPendingLoads sheds load. While n calls of loaders are unresolved, a
// miss that would start another fails at once with [ErrTooManyLoads], and a
// refresh is skipped. A batch counts as one, and a superseded load still counts.
// The default is no limit.
func WithMaxPendingLoads(n int) Setting {
	return func(c *config) {
		c.check(checkPositive("WithMaxPendingLoads", n))
		c.maxLoads = n
	}
}

// WithReapInterval reaps all stale entries every d, so that a map that is not
// being called frees memory and runs its hooks. It uses a timer on the map's
// clock, skips the ticks at which nothing is stale, and holds the lock only in
// short turns. It stops at [LRUMap.Close], or when the map is collected.
func WithReapInterval(d time.Duration) Setting {
	return func(c *config) {
		c.check(checkPositive("WithReapInterval", d))
		c.reapEvery = d
	}
}

// WithStats makes the map keep the counters of [Stats].
func WithStats() Setting {
	return func(c *config) { c.stats = true }
}

// WithCalcSize gives each entry the size that f returns, in place of 1. It is
// called once per store, outside the lock. For a budget in bytes of heap, add
// [EntryOverhead].
func WithCalcSize[K comparable, V any](f func(K, V) int64) Option[K, V] {
	return typed("WithCalcSize", f, func(m *LRUMap[K, V]) { m.calcSize = f })
}

// WithCalcMaxAge gives each entry the max age that f returns, in place of the
// map's, as [LRUMap.SetWithMaxAge] does. It is called once per store, outside
// the lock. An age that is not positive is refused with [ErrInvalidMaxAge], so a
// loaded value that has already expired is returned and not kept.
func WithCalcMaxAge[K comparable, V any](f func(K, V) time.Duration) Option[K, V] {
	return typed("WithCalcMaxAge", f, func(m *LRUMap[K, V]) { m.calcMaxAge = f })
}

// WithOnEvict sets the hook of [LRUMap.OnEvict].
func WithOnEvict[K comparable, V any](f func(K, V)) Option[K, V] {
	return typed("WithOnEvict", f, func(m *LRUMap[K, V]) { m.OnEvict(f) })
}

// WithOnStale sets the hook of [LRUMap.OnStale].
func WithOnStale[K comparable, V any](f func(K, V)) Option[K, V] {
	return typed("WithOnStale", f, func(m *LRUMap[K, V]) { m.OnStale(f) })
}

// WithOnRemove sets the hook of [LRUMap.OnRemove].
func WithOnRemove[K comparable, V any](f func(K, V)) Option[K, V] {
	return typed("WithOnRemove", f, func(m *LRUMap[K, V]) { m.OnRemove(f) })
}

// WithOnRelease sets the hook of [LRUMap.OnRelease].
func WithOnRelease[K comparable, V any](f func(K, V, Reason)) Option[K, V] {
	return typed("WithOnRelease", f, func(m *LRUMap[K, V]) { m.OnRelease(f) })
}

// WithWarmer adds a warmer for [LRUMap.Warm] to run. It may be repeated.
func WithWarmer[K comparable, V any](w Warmer[K, V]) Option[K, V] {
	return typed("WithWarmer", w, func(m *LRUMap[K, V]) { m.addWarmer(w) })
}
