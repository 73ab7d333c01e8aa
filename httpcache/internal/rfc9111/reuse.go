package rfc9111

import (
	"net/http"
	"time"
)

// A Decision says what a stored response can do for a request.
type Decision int

// The decisions.
const (
	Forward         Decision = iota // nothing, until the origin confirms it
	Reuse                           // answer the request
	ReuseAndRefresh                 // answer it, and be validated in the background
)

// Bypasses reports whether a GET or a HEAD is for the origin alone. A cache may
// not evaluate If-Match or If-Unmodified-Since (4.3.2).
func Bypasses(request http.Header, cc *Directives) bool {
	return cc.NoStore || Has(request, "Upgrade") || Has(request, "If-Match") || Has(request, "If-Unmodified-Since")
}

// Decide says what a response of some age can do for a request with the
// directives cc (4, 4.2.4 and 5.2.1).
func (p *Policy) Decide(f *Freshness, age time.Duration, cc *Directives) Decision {
	switch {
	case !p.allows(f, age) || !cc.accept(f, age):
		return Forward
	case f.Fresh(age):
		return Reuse
	case f.within(f.StaleWhileRevalidate, age):
		return ReuseAndRefresh
	case f.within(cc.MaxStale, age):
		return Reuse
	}
	return Forward
}

// ReusableOnArrival reports whether a response could answer a second request
// when it was new.
func (p *Policy) ReusableOnArrival(f *Freshness) bool {
	return p.Decide(f, f.InitialAge, &None) != Forward
}

// ReusableOnError reports whether a response of some age may answer a request
// with the directives cc when the origin fails (RFC 5861, 4).
func (p *Policy) ReusableOnError(f *Freshness, age time.Duration, cc *Directives) bool {
	return p.allows(f, age) && (f.within(cc.StaleIfError, age) || f.within(f.StaleIfError, age) && cc.accept(f, age))
}

// IsError reports whether stale-if-error applies to a status (RFC 5861, 4).
func (p *Policy) IsError(status int) bool {
	switch status {
	case 500, 502, 503, 504:
		return true
	}
	return status == http.StatusTooManyRequests && p.StaleIfError > 0
}

// allows reports whether any request could have the response without validation.
func (p *Policy) allows(f *Freshness, age time.Duration) bool {
	return !f.NoCache && age <= p.MaxAge && (!f.MustRevalidate || f.Fresh(age))
}

// accept reports whether the response is within the limits that a request sets.
func (d *Directives) accept(f *Freshness, age time.Duration) bool {
	switch {
	case d.RequireValidation(), d.MaxAge != absent && age > d.MaxAge, d.MinFresh != absent && f.Lifetime-age < d.MinFresh:
		return false
	case f.Fresh(age):
		return true
	case d.MaxStale != absent:
		return f.within(d.MaxStale, age)
	}
	return d.MaxAge == absent
}

// within reports whether there is a window, and the response is stale by no more.
func (f *Freshness) within(window, age time.Duration) bool {
	return window > 0 && age-f.Lifetime <= window
}
