package redistier

import (
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/internal/jsontext"
)

// An Option configures a cache of values V. The last of a repeated option wins.
// A limit or duration that is not positive, or a nil option or function, makes
// [New] fail with [lrumap.ErrInvalidOption].
type Option[V any] func(*config)

// A Setting is an option that fits any cache: it can be passed as an [Option] of
// any value type. To collect options, use a []Option[V].
type Setting = func(*config)

// WithMaxAge limits how long a value lives after it was loaded or set, in Redis
// and in every process. Where processes differ, the shorter of the writer's and
// the reader's counts. The default is 5 minutes.
func WithMaxAge(d time.Duration) Setting {
	return func(c *config) {
		c.require(d > 0, "WithMaxAge(%v): must be positive", d)
		c.maxAge = d
	}
}

// WithCalcMaxAge gives a value the max age that f returns, such as a token's own life,
// a short one for "not found", or one with jitter. [WithMaxAge] stays the ceiling. f runs
// once, in the process that stores the value, and the age holds in Redis and in every
// process. It must be safe for concurrent use.
//
// If the age is not positive, a loaded value is returned and not kept. [Cache.Set] then
// fails with [lrumap.ErrInvalidMaxAge], and leaves the old value.
func WithCalcMaxAge[V any](f func(key string, value V) time.Duration) Option[V] {
	return func(c *config) {
		c.require(f != nil, "the function of WithCalcMaxAge is nil")
		c.calcMaxAge = f
	}
}

// WithRefreshAfter refreshes a value in the background once it is older than d, so that no
// caller waits at its expiry, and an outage of the source costs nothing until its max age.
//
// [Cache.GetOrLoad] and [Cache.GetOrLoadAll] return such a value at once. One process of the
// fleet then runs that call's loader, with the values of its context and the load timeout. When the
// new value is stored, every process drops its copy. A write wins over a refresh that began earlier.
//
// If the refresh fails, the old value stays and [WithOnError] hears of it. The whole fleet then
// leaves that key alone for a second, and twice as long after each further failure, but never
// for longer than d. [lrumap.ErrNotFound] deletes the value, and so do a key that a batch leaves out
// and a max age that is not positive.
//
// A cache runs at most 256 refreshes at once, and none while Redis cannot be reached.
func WithRefreshAfter(d time.Duration) Setting {
	return func(c *config) {
		c.require(d > 0, "WithRefreshAfter(%v): must be positive", d)
		c.refreshAfter = d
	}
}

// WithLocalBytes limits this process's copies to n bytes, with their keys and overhead. A
// value counts for its encoded size or its [lrumap.DeepSize], whichever is larger. One
// that does not fit is served from Redis each time. The default is 64 MiB.
func WithLocalBytes(n int64) Setting {
	return func(c *config) {
		c.require(n > 0, "WithLocalBytes(%d): must be positive", n)
		c.localBytes = n
	}
}

// WithLoadTimeout fails a miss with [lrumap.ErrTimeout] after d, which may be
// [lrumap.Forever]. The default is 10 seconds.
//
// Any wait counts towards d, so waits are limited. A miss runs its loader if a round trip
// to Redis takes a third of the time that is left, or if another process has not loaded the
// key within two thirds of d. Make d at least three times what a load takes.
func WithLoadTimeout(d time.Duration) Setting {
	return func(c *config) {
		c.require(d > 0, "WithLoadTimeout(%v): must be positive", d)
		c.loadTimeout = d
	}
}

// WithOnError sets a function to hear the errors that no caller gets. They are failures
// of Redis during a load, failed refreshes, lost subscriptions, and data that cannot be read.
//
// f may be called from several goroutines at once, and may call the cache. The work that
// met the error waits for it. A panic in f is logged through [log/slog].
func WithOnError(f func(error)) Setting {
	return func(c *config) {
		c.require(f != nil, "the function of WithOnError is nil")
		c.onError = f
	}
}

// WithCodec sets how values are stored, in place of JSON. All processes of a
// namespace must use the same one. decode may keep the slice that it is given.
func WithCodec[V any](encode func(V) ([]byte, error), decode func([]byte) (V, error)) Option[V] {
	return func(c *config) {
		c.require(encode != nil, "the encode function of WithCodec is nil")
		c.require(decode != nil, "the decode function of WithCodec is nil")
		c.codec = codec[V]{encode, decode}
	}
}

// config is what options write to. It has no type parameter, so that no Setting
// needs a type argument.
type config struct {
	maxAge, loadTimeout time.Duration
	refreshAfter        time.Duration // or 0
	localBytes          int64
	onError             func(error)
	codec               any // a codec[V]
	calcMaxAge          any // a func(string, V) time.Duration

	err error
}

func (c *config) require(ok bool, format string, args ...any) {
	if !ok {
		c.err = errors.Join(c.err, fmt.Errorf("%w: %s", lrumap.ErrInvalidOption, fmt.Sprintf(format, args...)))
	}
}

func configure[V any](opts []Option[V]) *config {
	c := &config{
		maxAge:      5 * time.Minute,
		loadTimeout: 10 * time.Second,
		localBytes:  64 << 20,
		onError:     func(error) {},
		calcMaxAge:  (func(string, V) time.Duration)(nil),
	}
	for i, opt := range opts {
		c.require(opt != nil, "option %d is nil", i)
		if opt != nil {
			opt(c)
		}
	}
	if c.codec == nil {
		err := jsontext.CheckType(reflect.TypeFor[V]())
		c.require(err == nil, "%v, or use WithCodec", err)
		c.codec = jsonCodec[V]()
	}
	_, fits := c.codec.(codec[V])
	c.require(fits, "WithCodec: a %T does not fit a %T", c.codec, (*Cache[V])(nil))
	_, fits = c.calcMaxAge.(func(string, V) time.Duration)
	c.require(fits, "WithCalcMaxAge: a %T does not fit a %T", c.calcMaxAge, (*Cache[V])(nil))
	return c
}
