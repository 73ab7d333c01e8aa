package httpcache

import (
	"net/http"
	"time"
)

// A policy is the part of the configuration that the rules depend on. Its
// methods are pure functions, and section numbers are those of RFC 9111.
type policy struct {
	shared        bool
	defaultMaxAge time.Duration // 0 for the heuristic
	maxAge        time.Duration
}

// terms say how long a response may be reused, and by whom.
type terms struct {
	received   time.Time
	date       time.Time     // its Date, or else received
	initialAge time.Duration // its age when received
	lifetime   time.Duration

	// How far past the lifetime it may be served, by RFC 5861.
	whileRevalidating, onError time.Duration

	stated     bool // the lifetime comes from the origin
	forAll     bool // it may be shared between users
	noCache    bool // it needs validation before each use
	neverStale bool // it needs validation once it is stale
}

// assess returns the terms of a response with directives cc and header h, to a
// request that left at sent.
func (p policy) assess(status int, cc *directives, h http.Header, sent, received time.Time) terms {
	t := terms{
		received:          received,
		date:              received,
		whileRevalidating: cc.staleWhileRevalidate,
		onError:           cc.staleIfError,
		noCache:           cc.noCache,
		neverStale:        cc.mustRevalidate || p.shared && (cc.proxyRevalidate || cc.sMaxAge != absent),
	}
	date, dated := parseDate(h["Date"])
	if dated {
		t.date = date
	}

	// 4.2.3. Date is rounded down to a second, and that fraction is no age.
	apparentAge := clamp(received.Sub(t.date)).Truncate(time.Second)
	t.initialAge = max(apparentAge, parseAge(h["Age"])+clamp(received.Sub(sent)))

	// 4.2.1 and 4.2.2. What is malformed gives no lifetime.
	switch {
	case p.shared && cc.sMaxAge != absent:
		t.stated, t.lifetime = true, cc.sMaxAge
	case cc.maxAge != absent:
		t.stated, t.lifetime = true, cc.maxAge
	case has(h, "Expires"):
		t.stated = true
		if expires, ok := parseDate(h["Expires"]); ok && (dated || !has(h, "Date")) {
			t.lifetime = clamp(expires.Sub(t.date))
		}
	case p.defaultMaxAge > 0 && status == http.StatusOK:
		t.lifetime = p.defaultMaxAge
	default:
		if modified, ok := parseDate(h["Last-Modified"]); ok {
			t.lifetime = clamp(t.date.Sub(modified)) / 10
		}
	}
	t.lifetime = min(t.lifetime, p.maxAge)

	// Origins mark personal pages with "Expires: 0" and the like. Sharing those
	// would give them to anyone who sends max-stale.
	t.forAll = p.shared && t.stated && (t.lifetime > 0 || t.whileRevalidating > 0 || cc.public)
	return t
}

// storable reports whether e, a response to q with directives cc, may be stored
// (3) and could be of any use afterwards.
func (p policy) storable(q *query, e *entry, cc *directives) bool {
	status, t := e.code, &e.terms
	switch {
	case status < http.StatusOK, status == http.StatusPartialContent, status == http.StatusNotModified,
		status != http.StatusOK && has(q.header, "Range"):
		return false
	case cc.mustUnderstand && http.StatusText(status) == "", cc.noStore && !cc.mustUnderstand:
		return false
	case p.shared && cc.private:
		return false
	case p.shared && has(q.header, "Authorization") && !cc.public && !cc.mustRevalidate && cc.sMaxAge == absent:
		return false
	case !t.stated && !cc.public && !cc.private && !cacheableByDefault(status):
		return false
	}
	return !t.noCache && (t.stated || t.lifetime > 0 || t.whileRevalidating > 0 || t.onError > 0) || e.hasValidator()
}

// cacheableByDefault lists the heuristically cacheable codes of RFC 9110, 15.1.
func cacheableByDefault(status int) bool {
	switch status {
	case 200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501:
		return true
	}
	return false
}

// isOutage lists the codes that RFC 5861 counts as errors.
func isOutage(status int) bool {
	return status == 500 || status == 502 || status == 503 || status == 504
}

func (t *terms) age(now time.Time) time.Duration {
	return clamp(t.initialAge + clamp(now.Sub(t.received)))
}

func (t *terms) fresh(now time.Time) bool { return t.age(now) < t.lifetime }

// within reports whether t is stale by no more than a window, if there is one.
func (t *terms) within(window time.Duration, now time.Time) bool {
	return window > 0 && t.age(now)-t.lifetime <= window
}

// A verdict says what a stored response can do for a request.
type verdict int

const (
	forward         verdict = iota // nothing, until the origin confirms it
	serve                          // answer it
	serveAndRefresh                // answer it, and be validated in the background
)

// judge decides on a request with directives cc (4, 4.2.4 and 5.2.1).
func (p policy) judge(t *terms, cc *directives, now time.Time) verdict {
	switch {
	case !p.allows(t, now) || !cc.accepts(t, now):
		return forward
	case t.fresh(now):
		return serve
	case t.within(t.whileRevalidating, now):
		return serveAndRefresh
	case t.within(cc.maxStale, now):
		return serve
	}
	return forward
}

// servesOnError reports whether t may stand in for an origin that failed.
func (p policy) servesOnError(t *terms, cc *directives, now time.Time) bool {
	return p.allows(t, now) && (t.within(cc.staleIfError, now) || t.within(t.onError, now) && cc.accepts(t, now))
}

// allows reports whether any request could have t without validation.
func (p policy) allows(t *terms, now time.Time) bool {
	return !t.noCache && t.age(now) <= p.maxAge && (!t.neverStale || t.fresh(now))
}

// insists reports whether a request takes nothing without validation.
func (d *directives) insists() bool { return d.noCache || d.maxAge == 0 }

// accepts reports whether t is within the limits that a request sets.
func (d *directives) accepts(t *terms, now time.Time) bool {
	age := t.age(now)
	switch {
	case d.insists(), d.maxAge != absent && age > d.maxAge, d.minFresh != absent && t.lifetime-age < d.minFresh:
		return false
	case t.fresh(now):
		return true
	case d.maxStale != absent:
		return t.within(d.maxStale, now)
	}
	return d.maxAge == absent
}
