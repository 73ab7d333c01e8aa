package rfc9111

import (
	"net/http"
	"time"
)

// A Policy holds the choices that the RFC leaves to a cache, and those in which
// the cache's owner overrides it.
type Policy struct {
	Shared bool

	MaxAge          time.Duration // the age past which every response needs validation
	MaxHeuristicAge time.Duration // the longest lifetime that is guessed from Last-Modified

	// Each of these is unused if it is 0.
	DefaultMaxAge time.Duration // the lifetime of a 200 that states none
	ForcedMaxAge  time.Duration // the lifetime of every 200
	StaleIfError  time.Duration // for a response that states none
}

// Freshness says how long a response may be reused, and by whom.
type Freshness struct {
	ResponseTime  time.Time     // when its header arrived
	ResponseDelay time.Duration // how long after the request that was
	Date          time.Time     // its Date, or else ResponseTime
	InitialAge    time.Duration // its age at ResponseTime
	Lifetime      time.Duration

	// How long after its lifetime it may be served (RFC 5861).
	StaleWhileRevalidate, StaleIfError time.Duration

	Explicit       bool // the origin stated its lifetime
	ForAll         bool // it may be shared between users
	NoCache        bool // it needs validation before each use
	MustRevalidate bool // it needs validation once it is stale
}

// Freshness works out the freshness of a response, whose header h has the
// directives cc (4.2).
func (p *Policy) Freshness(status int, h http.Header, cc *Directives, requestTime, responseTime time.Time) Freshness {
	f := Freshness{
		ResponseTime:         responseTime,
		ResponseDelay:        elapsed(requestTime, responseTime),
		Date:                 responseTime,
		StaleWhileRevalidate: cc.StaleWhileRevalidate,
		StaleIfError:         cc.StaleIfError,
	}
	if f.StaleIfError == absent {
		f.StaleIfError = p.StaleIfError
	}
	if p.forces(status) {
		f.Lifetime = min(p.ForcedMaxAge, p.MaxAge)
		return f
	}
	f.NoCache = cc.NoCache
	f.MustRevalidate = cc.MustRevalidate || p.Shared && (cc.ProxyRevalidate || cc.SMaxAge != absent)
	date, dated := parseDate(h["Date"])
	if dated {
		f.Date = date
	}

	// 4.2.3. Date is rounded down to a second, and that fraction is no age.
	apparentAge := clamp(responseTime.Sub(f.Date)).Truncate(time.Second)
	f.InitialAge = max(apparentAge, parseAge(h["Age"])+f.ResponseDelay)

	// 4.2.1 and 4.2.2. What is malformed gives no lifetime.
	switch {
	case p.Shared && cc.SMaxAge != absent:
		f.Explicit, f.Lifetime = true, cc.SMaxAge
	case cc.MaxAge != absent:
		f.Explicit, f.Lifetime = true, cc.MaxAge
	case Has(h, "Expires"):
		f.Explicit = true
		if expires, ok := parseDate(h["Expires"]); ok && (dated || !Has(h, "Date")) {
			f.Lifetime = clamp(expires.Sub(f.Date))
		}
	case p.DefaultMaxAge > 0 && status == http.StatusOK:
		f.Lifetime = p.DefaultMaxAge
	default:
		if modified, ok := parseDate(h["Last-Modified"]); ok {
			f.Lifetime = min(clamp(f.Date.Sub(modified))/10, p.MaxHeuristicAge)
		}
	}
	f.Lifetime = min(f.Lifetime, p.MaxAge)

	// Origins mark personal pages with "Expires: 0" and the like. Sharing those
	// would give them to anyone who sends max-stale.
	f.ForAll = p.Shared && f.Explicit && (f.Lifetime > 0 || f.StaleWhileRevalidate > 0 || cc.Public)
	return f
}

func (p *Policy) forces(status int) bool { return p.ForcedMaxAge > 0 && status == http.StatusOK }

// Age returns the response's current age (4.2.3).
func (f *Freshness) Age(now time.Time) time.Duration {
	return clamp(f.InitialAge + elapsed(f.ResponseTime, now))
}

// Fresh reports whether the response is fresh at an age (4.2).
func (f *Freshness) Fresh(age time.Duration) bool { return age < f.Lifetime }

// elapsed returns the time between two readings of a clock. The monotonic clock
// stops while the machine sleeps, and the wall clock can be set back, so it takes
// the one that has moved further.
func elapsed(from, to time.Time) time.Duration {
	return clamp(max(to.Sub(from), to.Round(0).Sub(from)))
}
