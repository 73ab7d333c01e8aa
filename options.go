package lrumap

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/lrumap/lrumap/internal/nanos"
)

const (
	// Unlimited is the limit of a map that has none.
	Unlimited int64 = math.MaxInt64

	// Forever is a max age or timeout that never passes.
	Forever time.Duration = math.MaxInt64
)

// A Policy decides which entry is evicted to make room.
type Policy int

const (
	// LRU evicts the entry that was used least recently, exactly. It is the default.
	LRU Policy = iota

	// ScanResistant evicts entries that were used once before those used often,
	// so the keys in frequent use survive a scan of many others. A hit takes no
	// lock, unless it must reap or restart an age, its value is due for refresh, or
	// the table is being resized. So a read may miss an entry an instant before the
	// store that evicts it can be seen.
	//
	// Every promise holds but exact order: "oldest" and "newest" mean first and
	// last in the policy's queues, in which a hit does not move its entry and a new
	// key need not come last. A stored value is always admitted, and the same calls
	// give the same evictions. Each store allocates. The algorithm may change.
	ScanResistant
)

// String returns "LRU" or "ScanResistant".
func (p Policy) String() string {
	switch p {
	case LRU:
		return "LRU"
	case ScanResistant:
		return "ScanResistant"
	}
	return "Policy(" + strconv.Itoa(int(p)) + ")"
}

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
// If it fails, the old value stays until it is stale, and no automatic refresh of
// the key starts for min(d, 1s). If its result is refused, or its error matches
// [ErrNotFound], the old value is deleted. The default, [Forever], is no refresh.
func WithRefreshAfter(d time.Duration) Setting {
	return func(c *config) {
		c.check(checkPositive("WithRefreshAfter", d))
		c.refresh = d
	}
}

// WithRefreshWait serves the old value only when the source is slow or down. A hit
// that starts a refresh, or finds an automatic one pending, waits for it until d
// after that refresh began. d may be [Forever]. The caller then gets:
//
//   - the new value, if the refresh succeeds in time;
//   - the error, if the refresh returns [ErrNotFound] in time;
//   - the old value and no error, if the refresh fails, times out or is late;
//   - the old value at once, if no refresh can start.
//
// If the old value has gone stale by then, the caller is treated as a miss that
// joined the load. If its context ends while it waits, it gets that error. [LRUMap.Get]
// never waits, nor does a loader that asks for its own key, nor a caller whose context
// has already ended. The default is not to wait.
func WithRefreshWait(d time.Duration) Setting {
	return func(c *config) {
		c.check(checkPositive("WithRefreshWait", d))
		c.refreshWait = d
	}
}

// WithMaxPendingLoads sheds load. While n calls of loaders are unresolved, a
// miss that would start another fails at once with [ErrTooManyLoads], and a
// refresh is skipped. A batch counts as one, and a superseded load still counts.
// Automatic refreshes take at most half of n, rounded up, which leaves room for
// misses. The default is no limit.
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

// WithJSONSnapshots makes [LRUMap.Save] write values with encoding/json in place of
// gob. That suits decoded API responses, such as a pointer to false or JSON in an
// any, which gob cannot carry. The type of value must keep its name from one run to
// the next, but may gain or lose fields. Keys are still written with gob.
// [LRUMap.Restore] reads both kinds of snapshot, whatever the map's options.
//
// JSON loses these silently:
//
//   - unexported fields, fields tagged "-", and the empty ones of "omitempty";
//   - the types inside an interface, which come back as those of decoded JSON, so
//     that every number there is a float64;
//   - bytes of a string that are not UTF-8, which become U+FFFD, so that two
//     such keys of a map inside a value become one;
//   - the fields beside an embedded type that has a MarshalJSON, such as time.Time;
//   - the white space in a json.RawMessage;
//   - the name of a time.Time's zone, and what two pointers shared.
//
// Save fails for a value that JSON cannot write or read back, such as NaN.
func WithJSONSnapshots() Setting {
	return func(c *config) { c.jsonValues = true }
}

// WithCalcSize gives each entry the size that f returns, in place of 1. It is
// called once per store, outside the lock. For a budget in bytes of heap, add
// [EntryOverhead].
func WithCalcSize[K comparable, V any](f func(K, V) int64) Option[K, V] {
	return typed("WithCalcSize", f, func(m *LRUMap[K, V]) { m.calculators().size = f })
}

// WithCalcMaxAge gives each entry the max age that f returns, in place of the
// map's, as [LRUMap.SetWithMaxAge] does. It is called once per store, outside
// the lock. An age that is not positive is refused with [ErrInvalidMaxAge], so a
// loaded value that has already expired is returned and not kept.
func WithCalcMaxAge[K comparable, V any](f func(K, V) time.Duration) Option[K, V] {
	return typed("WithCalcMaxAge", f, func(m *LRUMap[K, V]) { m.calculators().maxAge = f })
}

// WithCalcRefreshAfter gives each entry the refresh time that f returns, in place
// of [WithRefreshAfter]'s. It is called once per store, outside the lock. A result
// that is not positive, or is [Forever], means no refresh. [LRUMap.Restore] calls it
// again, and counts from when the value was first stored.
func WithCalcRefreshAfter[K comparable, V any](f func(K, V) time.Duration) Option[K, V] {
	return typed("WithCalcRefreshAfter", f, func(m *LRUMap[K, V]) { m.calculators().refreshAfter = f })
}

// WithCalcTags gives each entry the tags that f returns, for [LRUMap.DeleteTagged].
// It is called once per store, outside the lock, and the map does not keep the slice.
// Any string is a tag, and repeats are ignored.
//
// An entry with tags takes 24 bytes, and 32 more for each. Each different tag takes
// about 100 bytes and a copy of its name, for as long as an entry has it.
// [EntryOverhead] counts none of this.
func WithCalcTags[K comparable, V any](f func(K, V) []string) Option[K, V] {
	return typed("WithCalcTags", f, func(m *LRUMap[K, V]) { m.calculators().tags = f })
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
	refreshWait time.Duration // 0 for none
	jsonValues  bool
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

var defaults = config{maxAge: Forever, loadTimeout: 10 * time.Second, maxLoads: math.MaxInt}

// build makes a map from opts, and returns what they said.
func build[K comparable, V any](opts []Option[K, V]) (*LRUMap[K, V], *config, error) {
	m, c := new(LRUMap[K, V]), defaults
	for i, opt := range opts {
		if opt == nil {
			c.check(errNil(fmt.Sprint("option ", i)))
			continue
		}
		opt(&c)
	}
	m.clock = nanos.NewClock(c.clock)
	m.init(&c)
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
	m.refreshAfter, m.refreshWait, m.jsonValues = c.refresh, c.refreshWait, c.jsonValues
	if m.calc != nil && m.calc.refreshAfter != nil {
		m.refreshAfter = Forever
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
	m.store.Init(cmp.Or(c.maxSize, Unlimited), c.maxAge, c.policy == ScanResistant)
	m.sliding.Store(c.sliding)
	m.loadTimeout, m.maxLoads = c.loadTimeout, c.maxLoads
}
