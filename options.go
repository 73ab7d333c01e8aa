package lrumap

import (
	"errors"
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

	defaultLoadTimeout = 10 * time.Second
)

// An Option configures a map with keys K and values V. The last of a repeated
// option wins, except for [WithWarmer]. A limit or duration that is not
// positive, or a nil option, clock or function, makes [New] fail with
// [ErrInvalidOption].
type Option[K comparable, V any] func(*config)

// A Setting is an option that fits any map: it can be passed as an [Option] of
// any key and value type. To collect options, use a []Option[K, V].
type Setting = func(*config)

// config is what options write to. It has no type parameters, so that no
// Setting needs type arguments.
type config struct {
	maxSize     int64 // 0 until it is given
	maxAge      time.Duration
	sliding     bool
	clock       clock.Clock
	loadTimeout time.Duration

	typed []typedOption
	errs  []error
}

// A typedOption is the part of an Option that depends on K and V.
type typedOption struct {
	name  string // the option and its argument's type
	apply any    // a func(*LRUMap[K, V])
}

// WithMaxSize limits the total size of the entries to n. Without
// [WithCalcSize], that is their number. The default is [Unlimited].
func WithMaxSize(n int64) Setting {
	return func(c *config) {
		c.check(checkPositive("WithMaxSize", n))
		c.maxSize = n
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
func WithClock(c clock.Clock) Setting {
	return func(cfg *config) {
		if v := reflect.ValueOf(c); c == nil || v.Kind() == reflect.Pointer && v.IsNil() {
			cfg.check(errNil("the clock of WithClock"))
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

// WithCalcSize gives each entry the size that f returns, in place of 1. It is
// called once per store, outside the lock. For a budget in bytes of heap, add
// [EntryOverhead].
func WithCalcSize[K comparable, V any](f func(K, V) int64) Option[K, V] {
	return typed("WithCalcSize", f, func(m *LRUMap[K, V]) { m.calcSize = f })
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
	return typed("WithWarmer", w, func(m *LRUMap[K, V]) { m.warming.left = append(m.warming.left, w) })
}

// typed makes the option called name, whose argument is the function f.
func typed[K comparable, V any](name string, f any, apply func(*LRUMap[K, V])) Option[K, V] {
	return func(c *config) {
		if reflect.ValueOf(f).IsNil() {
			c.check(errNil("the function of " + name))
		}
		c.typed = append(c.typed, typedOption{fmt.Sprintf("%s(%T)", name, f), apply})
	}
}

func (c *config) check(err error) {
	if err != nil {
		c.errs = append(c.errs, err)
	}
}

func defaults() config {
	return config{maxAge: Forever, loadTimeout: defaultLoadTimeout}
}

// build makes a map from opts, and returns what they said.
func build[K comparable, V any](opts []Option[K, V]) (*LRUMap[K, V], *config, error) {
	m, c := new(LRUMap[K, V]), defaults()
	for i, opt := range opts {
		if opt == nil {
			c.check(errNil(fmt.Sprint("option ", i)))
			continue
		}
		opt(&c)
	}
	m.init(c)
	for _, opt := range c.typed {
		apply, ok := opt.apply.(func(*LRUMap[K, V]))
		if !ok {
			c.check(fmt.Errorf("%w: %s does not fit a %T", ErrInvalidOption, opt.name, m))
			continue
		}
		apply(m)
	}
	if err := errors.Join(c.errs...); err != nil {
		return nil, nil, err
	}
	m.clock = newTimeSource(c.clock)
	return m, &c, nil
}

// init applies c. The first call to lock a zero LRUMap runs it too, so it must
// write nothing that is read without the lock, unless that is atomic.
func (m *LRUMap[K, V]) init(c config) {
	m.maxSize = c.maxSize
	if m.maxSize == 0 {
		m.maxSize = Unlimited
	}
	m.now = math.MinInt64
	m.store.SetMaxAge(c.maxAge)
	m.sliding.Store(c.sliding)
	m.loads.timeout = c.loadTimeout
}

// A LoadOption configures one load.
type LoadOption func(loadConfig) loadConfig

// A loadConfig is passed by value, so that an option costs no allocation.
type loadConfig struct {
	timeout time.Duration // 0 for the map's
	err     error
}

// Timeout gives a load the timeout d, in place of [WithLoadTimeout]'s. A call
// that joins a pending load does not change that load's timeout.
func Timeout(d time.Duration) LoadOption {
	return func(c loadConfig) loadConfig {
		c.timeout, c.err = d, checkPositive("Timeout", d)
		return c
	}
}

func configureLoad(hasLoader bool, opts []LoadOption) (c loadConfig, err error) {
	if !hasLoader {
		return c, errNil("the loader")
	}
	for i, opt := range opts {
		if opt == nil {
			return c, errNil(fmt.Sprint("load option ", i))
		}
		if c = opt(c); c.err != nil {
			break
		}
	}
	return c, c.err
}
