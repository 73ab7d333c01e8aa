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
	"github.com/lrumap/lrumap/internal/store"
)

// config is what options write to. It has no type parameters, so that no
// Setting needs type arguments.
type config struct {
	maxSize    int64 // 0 until it is given
	maxBytes   int64 // likewise
	policy     Policy
	maxAge     time.Duration
	sliding    bool
	clock      clock.Clock
	loads      loadLimits
	errorAge   func(error, int) time.Duration // or nil
	refresh    time.Duration                  // 0 for none
	jsonValues bool
	reapEvery  time.Duration // 0 for never
	stats      bool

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

func (c *config) err() error { return errors.Join(c.errs...) }

// apply applies option number i.
func (c *config) apply(i int, opt Setting) {
	if opt == nil {
		c.check(errNil(fmt.Sprint("option ", i)))
	} else {
		opt(c)
	}
}

// misfit records that opt is for another type of map than m.
func (c *config) misfit(opt typedOption, m any) {
	c.check(fmt.Errorf("%w: %s does not fit a %T", ErrInvalidOption, opt.name, m))
}

func (c *config) checkMaxBytes(hasCalcSize bool) {
	if c.maxBytes != 0 && c.maxSize != 0 {
		c.check(fmt.Errorf("%w: WithMaxBytes(%d) and WithMaxSize(%d) cannot be combined", ErrInvalidOption, c.maxBytes, c.maxSize))
	}
	if c.maxBytes != 0 && hasCalcSize {
		c.check(fmt.Errorf("%w: WithMaxBytes(%d) and WithCalcSize cannot be combined: use WithMaxSize", ErrInvalidOption, c.maxBytes))
	}
}

// limit returns the limit that was given, or 0.
func (c *config) limit() int64 { return cmp.Or(c.maxSize, c.maxBytes) }

func (c *config) store(clock nanos.Clock) store.Config {
	return store.Config{MaxSize: cmp.Or(c.limit(), Unlimited), MaxAge: c.maxAge,
		ResistScans: c.policy == ScanResistant, Sliding: c.sliding, MayGoBack: !clock.IsReal()}
}

var defaults = config{maxAge: Forever, loads: loadLimits{timeout: 10 * time.Second, maxLoads: math.MaxInt}}

// build makes a map from opts, and returns what they said.
func build[K comparable, V any](opts []Option[K, V]) (*LRUMap[K, V], *config, error) {
	m, c := new(LRUMap[K, V]), defaults
	for i, opt := range opts {
		c.apply(i, opt)
	}
	m.clock = nanos.NewClock(c.clock)
	m.init(&c)
	for _, opt := range c.typed {
		if apply, ok := opt.apply.(func(*LRUMap[K, V])); ok {
			apply(m)
		} else {
			c.misfit(opt, m)
		}
	}
	c.checkMaxBytes(m.calc != nil && m.calc.size != nil)
	if c.errs != nil {
		return nil, nil, c.err()
	}
	if c.loads != defaults.loads {
		m.loads.Store(newLoading(m, c.loads))
	}
	if c.errorAge != nil {
		m.loading().errors = &errorCache[K]{calcAge: c.errorAge}
	}
	m.refreshAfter, m.jsonValues = c.refresh, c.jsonValues
	if m.calc != nil && m.calc.refreshAfter != nil {
		m.refreshAfter = Forever
	}
	if c.maxBytes != 0 {
		calc := m.calculators()
		calc.size = deepSizes[K, V]
		calc.cost = newEntryCost(store.EntryBytes[K, V](c.store(m.clock)), calc.maxAge != nil, m.refreshAfter != 0)
	}
	if c.stats {
		m.stats = new(counters)
	}
	if c.reapEvery != 0 {
		m.reaper = m.newReaper(c.reapEvery)
	}
	return m, &c, nil
}

// init applies c. The first call to lock a zero LRUMap runs it too, so it must
// write nothing that is read without the lock, unless that is atomic.
func (m *LRUMap[K, V]) init(c *config) {
	m.now = unread
	m.store.Init(c.store(m.clock))
}
