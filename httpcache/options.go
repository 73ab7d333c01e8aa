package httpcache

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

// An Option configures a [Transport]. The last of a repeated option wins, except
// for [WithIgnoredHeaders] and [WithIgnoredParams], which add up. A bad argument,
// such as nil or a limit that is not positive, makes [New] fail with
// [lrumap.ErrInvalidOption].
type Option func(*config) error

type config struct {
	policy   rfc9111.Policy
	inner    http.RoundTripper
	clock    clock.Clock
	maxBytes int64
	maxBody  int64
	dir      string // or empty
	dirBytes int64

	user           func(*http.Request) string // or nil
	ignoredHeaders map[string]bool            // by canonical name
	ignoredParams  map[string]bool
	salt           digest // stands for the options that change what a key means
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
// The default is an eighth of [WithMaxBytes], which also caps n. Both limits
// apply to [WithDir] too.
func WithMaxBodyBytes(n int64) Option {
	return func(c *config) error {
		c.maxBody = n
		return checkPositive("WithMaxBodyBytes", n)
	}
}

// WithDir keeps responses in a folder as well as in memory, so that they outlast
// the program. Its files take at most maxBytes, and the least recently used go first.
// Several processes may use one folder at once.
//
// A response is on disk once its caller has read the body to its end or closed it. A
// request with a deadline waits for the disk for at most half of its remaining time. Its
// write then stays in a queue of half of [WithMaxBytes], or is dropped if that is full.
// Request headers, URLs, cookies and responses that say no-store are never written.
//
// [New] makes the folder, for its owner alone, and fails if it cannot. On Unix it
// refuses a folder that another user owns, or that everyone can write. On Windows the
// folder inherits its access list. Later failures of the disk fail no request: they count
// in [Stats.DiskErrors].
//
// Credentials that the cache cannot see, such as those of an inner transport, need a
// folder each.
func WithDir(path string, maxBytes int64) Option {
	return func(c *config) error {
		c.dir, c.dirBytes = path, maxBytes
		if path == "" || maxBytes <= 0 {
			return fmt.Errorf("%w: WithDir(%q, %d): needs a path and a positive limit", lrumap.ErrInvalidOption, path, maxBytes)
		}
		return nil
	}
}

// WithDefaultMaxAge keeps a 200 to a GET fresh for d, if it states no freshness
// and does not forbid reuse. The default is the heuristic of RFC 9111: a tenth
// of the time since Last-Modified. Other statuses, such as 404, still get that
// guess, which [WithMaxHeuristicAge] caps.
func WithDefaultMaxAge(d time.Duration) Option {
	return func(c *config) error {
		c.policy.DefaultMaxAge = d
		return checkPositive("WithDefaultMaxAge", d)
	}
}

// WithForcedMaxAge keeps a 200 to a GET fresh for d from when it arrived, whatever
// its Cache-Control, Expires, Age and Date say. It is for an API that marks everything
// no-cache or no-store. A 304 starts d again. Vary, invalidation, [WithMaxAge], the
// request's own directives and the response's stale-while-revalidate and stale-if-error still
// apply. A response that says no-store stays in memory only. It cannot be combined with [WithShared].
//
// Use such a cache for one API only. Send Cache-Control: no-store with a request
// whose response must never be reused, such as one for a nonce.
func WithForcedMaxAge(d time.Duration) Option {
	return func(c *config) error {
		c.policy.ForcedMaxAge = d
		return checkPositive("WithForcedMaxAge", d)
	}
}

// WithMaxHeuristicAge caps a lifetime that is guessed from Last-Modified, and 0 turns
// guessing off. By default there is no cap, so a file that is a year old stays fresh
// for 36 days.
func WithMaxHeuristicAge(d time.Duration) Option {
	return func(c *config) error {
		if c.policy.MaxHeuristicAge = d; d < 0 {
			return fmt.Errorf("%w: WithMaxHeuristicAge(%v): must not be negative", lrumap.ErrInvalidOption, d)
		}
		return nil
	}
}

// WithStaleIfError serves a response for up to d after it has gone stale, if the
// origin fails and the response states no stale-if-error of its own. A failure is a
// transport error, the request's deadline, a 500, 502, 503 or 504, and with this
// option also a 429. What forbids stale responses, such as must-revalidate, still does.
func WithStaleIfError(d time.Duration) Option {
	return func(c *config) error {
		c.policy.StaleIfError = d
		return checkPositive("WithStaleIfError", d)
	}
}

// WithMaxAge makes the cache validate any response that is older than d, whatever the
// origin or the request allows. The time that it spent in other caches counts as age.
func WithMaxAge(d time.Duration) Option {
	return func(c *config) error {
		c.policy.MaxAge = d
		return checkPositive("WithMaxAge", d)
	}
}

// WithClock measures ages on c, such as a [clock.Mock]. A Date that is ahead of c adds
// no age, so a mock at 1970 works with a real origin. Waits stay in real time: those for
// another caller's request, and that for the rest of a body at Close.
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
// A private response is not stored. A response to a request with Authorization is stored
// only if it has public, s-maxage or must-revalidate. One that is stale from the start stays
// with its user, unless it has public or stale-while-revalidate. Both s-maxage and
// proxy-revalidate forbid serving a stale response.
func WithShared() Option {
	return func(c *config) error {
		c.policy.Shared = true
		return nil
	}
}

// WithUser tells users apart by what f returns, in place of their Authorization and
// Cookie headers. A renewed token or a rotating cookie then keeps its hits, even if
// Vary names it. Every other header still counts, and so do the URL, Host and userinfo.
// If f returns "", the user is unknown, and both headers count as usual.
//
// A hit never reaches the origin, so f must return an identity that it has verified.
// It must be safe for concurrent use, and must not modify the request. Only a hash of
// its result is kept. A 401 or 403 for a named user is not stored, and a 401 leaves the
// user's stored response in place. The option cannot be combined with [WithShared].
func WithUser(f func(*http.Request) string) Option {
	return func(c *config) error {
		c.user = f
		return checkNotNil("WithUser", f)
	}
}

// WithIgnoredParams names query parameters that do not change the response, such as
// a timestamp or a tracking ID. They are still sent, but lookups and invalidation leave
// them out. A name must match byte for byte as the URL has it, escapes included. The
// rest of the query counts byte for byte, and so does a pair that has a semicolon.
//
// Never name a credential, such as a signature: a request without it would then get
// the response.
func WithIgnoredParams(names ...string) Option {
	return func(c *config) error {
		for _, name := range names {
			if name == "" || strings.ContainsAny(name, "&=#") {
				return fmt.Errorf("%w: WithIgnoredParams(%q): not a parameter name", lrumap.ErrInvalidOption, name)
			}
			c.ignoredParams[name] = true
		}
		return nil
	}
}

// WithIgnoredHeaders names more request headers that do not tell users apart,
// such as a timestamp. A response that lists one in Vary still varies by it.
// The option may be repeated. Baggage is not ignored by default, because it can
// carry a user's identity.
//
// Never name a credential, such as Authorization: every caller would then get the
// first user's response. If a user's credential changes often, see [WithUser].
//
// These headers are always ignored:
//
//   - Accept, Accept-Charset, Accept-Encoding, Accept-Language and User-Agent;
//   - Cache-Control, Pragma, Range, If-Range, If-None-Match and
//     If-Modified-Since;
//   - Connection, Keep-Alive, Priority and TE;
//   - Traceparent, Tracestate, B3, X-B3-TraceId, X-B3-SpanId, X-B3-ParentSpanId,
//     X-B3-Sampled, X-B3-Flags, Request-Id, X-Request-Id, X-Correlation-Id,
//     Sentry-Trace, Uber-Trace-Id, X-Amzn-Trace-Id and X-Cloud-Trace-Context;
//   - X-Datadog-Trace-Id, X-Datadog-Parent-Id, X-Datadog-Sampling-Priority,
//     X-Datadog-Origin, X-Datadog-Tags, Newrelic, X-NewRelic-Id,
//     X-NewRelic-Transaction and Elastic-Apm-Traceparent;
//   - Client-Request-Id, X-Ms-Client-Request-Id, X-Ms-Correlation-Request-Id,
//     Amz-Sdk-Invocation-Id and Amz-Sdk-Request.
func WithIgnoredHeaders(names ...string) Option {
	return func(c *config) error {
		for _, name := range names {
			if !rfc9111.IsToken(name) {
				return fmt.Errorf("%w: WithIgnoredHeaders(%q): not a header name", lrumap.ErrInvalidOption, name)
			}
			c.ignoredHeaders[http.CanonicalHeaderKey(name)] = true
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
	"X-Datadog-Trace-Id", "X-Datadog-Parent-Id", "X-Datadog-Sampling-Priority",
	"X-Datadog-Origin", "X-Datadog-Tags", "Newrelic", "X-NewRelic-Id",
	"X-NewRelic-Transaction", "Elastic-Apm-Traceparent",
	"Client-Request-Id", "X-Ms-Client-Request-Id", "X-Ms-Correlation-Request-Id",
	"Amz-Sdk-Invocation-Id", "Amz-Sdk-Request",
)

func newConfig(opts []Option) (config, error) {
	c := config{
		policy:         rfc9111.Policy{MaxAge: lrumap.Forever, MaxHeuristicAge: lrumap.Forever},
		inner:          http.DefaultTransport,
		clock:          clock.New(),
		maxBytes:       64 << 20,
		ignoredHeaders: map[string]bool{},
		ignoredParams:  map[string]bool{},
	}
	for i, opt := range opts {
		if opt == nil {
			return c, fmt.Errorf("%w: option %d is nil", lrumap.ErrInvalidOption, i)
		}
		if err := opt(&c); err != nil {
			return c, err
		}
	}
	switch {
	case c.policy.Shared && c.policy.ForcedMaxAge > 0:
		return c, fmt.Errorf("%w: WithForcedMaxAge cannot be combined with WithShared", lrumap.ErrInvalidOption)
	case c.policy.Shared && c.user != nil:
		return c, fmt.Errorf("%w: WithUser cannot be combined with WithShared", lrumap.ErrInvalidOption)
	}
	if c.maxBody == 0 {
		c.maxBody = c.maxBytes / 8
	}
	c.maxBody = min(c.maxBody, c.maxBytes)

	// The salt leaves out the headers that are always ignored, so that list may grow.
	b := appendStrings(nil, strconv.FormatBool(c.policy.Shared))
	b = appendStrings(b, slices.Sorted(maps.Keys(c.ignoredHeaders))...)
	c.salt = sha256.Sum256(appendStrings(b, slices.Sorted(maps.Keys(c.ignoredParams))...))
	err := alwaysIgnored(&c)
	return c, err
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
