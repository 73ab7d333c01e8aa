package lrumap

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"reflect"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/lrumap/lrumap/internal/nanos"
)

// config is what options write to. It has no type parameters, so that no
// Setting needs type arguments.
type config struct {
	maxSize     int64 // 0 until it is given
	policy      Policy
	maxAge      time.Duration
	sliding     bool
	clock       clock.Clock
	loadTimeout time.Duration
	maxLoads    int
	refresh     time.Duration // 0 for none
	reapEvery   time.Duration // 0 for never
	stats       bool

	typed []typedOption
	errs  []error
}

// A typedOption is the part of an Option that depends on K and V.
type typedOption struct {
	name  string // the option and its argument's type
	apply any    // a func(*LRUMap[K, V])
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
	return config{maxAge: Forever, loadTimeout: 10 * time.Second, maxLoads: math.MaxInt}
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
	m.clock = nanos.NewClock(c.clock)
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
	m.refreshAfter = c.refresh
	if c.stats {
		m.stats = new(counters)
	}
	if c.reapEvery != 0 {
		m.reaper = m.newReaper(c.reapEvery)
	}
	return m, &c, nil
}

//go:noinline
func (m *LRUMap[K, V]) initZero() { m.init(defaults()) }

// init applies c. The first call to lock a zero LRUMap runs it too, so it must
// write nothing that is read without the lock, unless that is atomic.
func (m *LRUMap[K, V]) init(c config) {
	m.now = unread
	m.store.Init(cmp.Or(c.maxSize, Unlimited), c.maxAge, c.policy == ScanResistant)
	m.sliding.Store(c.sliding)
	m.loadTimeout, m.maxLoads = c.loadTimeout, c.maxLoads
	m.loads.Init(m.clock, &m.mu, m.timeOutCall)
}
