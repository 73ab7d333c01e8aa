package httpcache

import (
	"fmt"
	"net/http"
	"reflect"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/lrumap/lrumap"
)

// An Option configures a [Transport]. The last of a repeated option wins, except
// for [WithIgnoredHeaders]. A limit or duration that is not positive, or a nil
// option, transport or clock, makes [New] fail with [lrumap.ErrInvalidOption].
type Option func(*config) error

type config struct {
	policy
	inner    http.RoundTripper
	clock    clock.Clock
	maxBytes int64
	maxBody  int64
	ignored  map[string]bool // by canonical name
}

// WithTransport sends the requests that the cache cannot answer through inner.
// The default is [http.DefaultTransport]. Credentials that inner adds do not
// keep users apart, because the cache never sees them.
func WithTransport(inner http.RoundTripper) Option {
	return func(c *config) error {
		c.inner = inner
		return checkNotNil("WithTransport", inner)
	}
}

// WithMaxBytes limits the heap that stored responses take, with their bodies,
// headers, keys, indexes and overhead. The least recently used are evicted
// first. The default is 64 MiB.
func WithMaxBytes(n int64) Option {
	return func(c *config) error {
		c.maxBytes = n
		return checkPositive("WithMaxBytes", n)
	}
}

// WithMaxBodyBytes lets a body of more than n bytes stream through uncached.
// The default is an eighth of [WithMaxBytes].
func WithMaxBodyBytes(n int64) Option {
	return func(c *config) error {
		c.maxBody = n
		return checkPositive("WithMaxBodyBytes", n)
	}
}

// WithDefaultMaxAge keeps a 200 to a GET fresh for d, if it states no freshness
// and does not forbid reuse. The default is the heuristic of RFC 9111: a tenth
// of the time since Last-Modified.
func WithDefaultMaxAge(d time.Duration) Option {
	return func(c *config) error {
		c.defaultMaxAge = d
		return checkPositive("WithDefaultMaxAge", d)
	}
}

// WithMaxAge serves nothing older than d without validation, whatever the origin
// or the request allows. Time spent in other caches counts.
func WithMaxAge(d time.Duration) Option {
	return func(c *config) error {
		c.maxAge = d
		return checkPositive("WithMaxAge", d)
	}
}

// WithClock takes ages from c, such as a [clock.Mock]. A Date that is ahead of c
// adds no age, so a mock at 1970 works with a real origin. Waits for another
// caller's request, and for a body at Close, stay in real time.
func WithClock(c clock.Clock) Option {
	return func(cfg *config) error {
		cfg.clock = c
		return checkNotNil("WithClock", c)
	}
}

// WithShared applies the rules of a shared cache, as a reverse proxy needs. A
// response whose freshness the origin stated is then shared by all requests
// with the same URL, Host and userinfo, subject to Vary. Any other is kept apart
// as in a private cache.
//
// A private response is not stored. Nor is one to a request with Authorization,
// unless it has public, s-maxage or must-revalidate.
func WithShared() Option {
	return func(c *config) error {
		c.shared = true
		return nil
	}
}

// WithIgnoredHeaders names more request headers that do not tell users apart,
// such as a timestamp. A response that lists one in Vary still varies by it. It
// may be repeated. These are always ignored:
//
//   - Accept, Accept-Charset, Accept-Encoding, Accept-Language and User-Agent;
//   - Cache-Control, Pragma, Range, If-Range, If-None-Match and
//     If-Modified-Since;
//   - Connection, Keep-Alive, Priority and TE;
//   - Traceparent, Tracestate, B3, X-B3-TraceId, X-B3-SpanId, X-B3-ParentSpanId,
//     X-B3-Sampled, X-B3-Flags, Request-Id, X-Request-Id, X-Correlation-Id,
//     Sentry-Trace, Uber-Trace-Id, X-Amzn-Trace-Id and X-Cloud-Trace-Context.
func WithIgnoredHeaders(names ...string) Option {
	return func(c *config) error {
		for _, name := range names {
			if !isToken(name) {
				return fmt.Errorf("%w: WithIgnoredHeaders(%q): not a header name", lrumap.ErrInvalidOption, name)
			}
			c.ignored[http.CanonicalHeaderKey(name)] = true
		}
		return nil
	}
}

var alwaysIgnored = WithIgnoredHeaders(
	"Accept", "Accept-Charset", "Accept-Encoding", "Accept-Language", "User-Agent",
	"Cache-Control", "Pragma", "Range", "If-Range", "If-None-Match", "If-Modified-Since",
	"Connection", "Keep-Alive", "Priority", "TE",
	"Traceparent", "Tracestate", "B3", "X-B3-TraceId", "X-B3-SpanId", "X-B3-ParentSpanId",
	"X-B3-Sampled", "X-B3-Flags", "Request-Id", "X-Request-Id", "X-Correlation-Id",
	"Sentry-Trace", "Uber-Trace-Id", "X-Amzn-Trace-Id", "X-Cloud-Trace-Context",
)

func newConfig(opts []Option) (config, error) {
	c := config{
		policy:   policy{maxAge: lrumap.Forever},
		inner:    http.DefaultTransport,
		clock:    clock.New(),
		maxBytes: 64 << 20,
		ignored:  map[string]bool{},
	}
	for i, opt := range append([]Option{alwaysIgnored}, opts...) {
		if opt == nil {
			return c, fmt.Errorf("%w: option %d is nil", lrumap.ErrInvalidOption, i-1)
		}
		if err := opt(&c); err != nil {
			return c, err
		}
	}
	if c.maxBody == 0 {
		c.maxBody = c.maxBytes / 8
	}
	c.maxBody = min(c.maxBody, c.maxBytes)
	return c, nil
}

func checkPositive[N ~int64](option string, n N) error {
	if n <= 0 {
		return fmt.Errorf("%w: %s(%v): must be positive", lrumap.ErrInvalidOption, option, n)
	}
	return nil
}

func checkNotNil(option string, arg any) error {
	v := reflect.ValueOf(arg)
	if arg == nil || (v.Kind() == reflect.Pointer || v.Kind() == reflect.Func) && v.IsNil() {
		return fmt.Errorf("%w: %s(nil)", lrumap.ErrInvalidOption, option)
	}
	return nil
}
