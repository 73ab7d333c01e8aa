package httpcache

import (
	"net/http"
	"strings"
	"time"
)

// directives are the Cache-Control of a request or a response (RFC 9111, 5.2).
type directives struct {
	noStore, noCache, private, public bool
	mustRevalidate, proxyRevalidate   bool
	mustUnderstand, onlyIfCached      bool

	maxAge, sMaxAge, minFresh, maxStale time.Duration // or absent
	staleWhileRevalidate, staleIfError  time.Duration // or absent
}

const absent time.Duration = -1

// parseDirectives reads Cache-Control or, if there is none, Pragma: no-cache.
//
// Where the RFC leaves a choice, it takes the one that reuses least. A number
// that is malformed or repeated allows no time, no-cache and private apply to
// the whole response even if they name fields, and what cannot be parsed at all
// may have been meant as no-store.
func parseDirectives(h http.Header) directives {
	d := directives{
		maxAge: absent, sMaxAge: absent, minFresh: absent, maxStale: absent,
		staleWhileRevalidate: absent, staleIfError: absent,
	}
	if !has(h, "Cache-Control") {
		for member := range members(h["Pragma"]) {
			d.noCache = d.noCache || strings.EqualFold(member, "no-cache")
		}
	}
	malformed := false
	for member := range members(h["Cache-Control"]) {
		name, arg, hasArg := strings.Cut(member, "=")
		if n, closed := quotedLen(arg); closed && n == len(arg) {
			arg = arg[1 : n-1]
		} else if hasArg && !isToken(arg) {
			malformed = true
		}
		malformed = malformed || !isToken(name)
		d.set(strings.ToLower(name), arg, hasArg)
	}
	if malformed {
		d.noStore, d.mustUnderstand = true, false
	}
	return d
}

func (d *directives) set(name, arg string, hasArg bool) {
	seconds, valid := parseSeconds(arg)
	number := func(field *time.Duration, strictest time.Duration) {
		if !valid || *field != absent {
			seconds = strictest
		}
		*field = seconds
	}
	switch name {
	case "no-store":
		d.noStore = true
	case "no-cache":
		d.noCache = true
	case "private":
		d.private = true
	case "public":
		d.public = !hasArg
	case "must-revalidate":
		d.mustRevalidate = true
	case "proxy-revalidate":
		d.proxyRevalidate = true
	case "must-understand":
		d.mustUnderstand = true
	case "only-if-cached":
		d.onlyIfCached = true
	case "max-age":
		number(&d.maxAge, 0)
	case "s-maxage":
		number(&d.sMaxAge, 0)
	case "min-fresh":
		number(&d.minFresh, longest)
	case "max-stale":
		if !hasArg {
			seconds, valid = longest, true
		}
		number(&d.maxStale, 0)
	case "stale-while-revalidate":
		number(&d.staleWhileRevalidate, 0)
	case "stale-if-error":
		number(&d.staleIfError, 0)
	}
}
