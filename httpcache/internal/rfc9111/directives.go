package rfc9111

import (
	"net/http"
	"strings"
	"time"
)

// Directives are the Cache-Control of a request or a response (5.2).
type Directives struct {
	NoStore, NoCache, Private, Public bool
	MustRevalidate, ProxyRevalidate   bool
	MustUnderstand, OnlyIfCached      bool

	MaxAge, SMaxAge, MinFresh, MaxStale time.Duration // or absent
	StaleWhileRevalidate, StaleIfError  time.Duration // or absent
}

const absent time.Duration = -1

// None is what a message without Cache-Control says. It must not be changed.
var None = ParseDirectives(nil)

// RequireValidation reports whether a request takes no stored response as it is.
func (d *Directives) RequireValidation() bool { return d.NoCache || d.MaxAge == 0 }

// ParseDirectives reads Cache-Control or, if there is none, Pragma: no-cache.
//
// Where the RFC leaves a choice, it takes the one that reuses least. A number
// that is malformed or repeated allows no time, no-cache and private apply to
// the whole response even if they name fields, and what cannot be parsed at all
// may have been meant as no-store.
func ParseDirectives(h http.Header) Directives {
	d := Directives{
		MaxAge: absent, SMaxAge: absent, MinFresh: absent, MaxStale: absent,
		StaleWhileRevalidate: absent, StaleIfError: absent,
	}
	if !Has(h, "Cache-Control") {
		for member := range members(h["Pragma"]) {
			d.NoCache = d.NoCache || strings.EqualFold(member, "no-cache")
		}
	}
	malformed := false
	for member := range members(h["Cache-Control"]) {
		name, arg, hasArg := strings.Cut(member, "=")
		if n, closed := quotedLen(arg); closed && n == len(arg) {
			arg = arg[1 : n-1]
		} else if hasArg && !IsToken(arg) {
			malformed = true
		}
		malformed = malformed || !IsToken(name)
		d.set(strings.ToLower(name), arg, hasArg)
	}
	if malformed {
		d.NoStore, d.MustUnderstand = true, false
	}
	return d
}

func (d *Directives) set(name, arg string, hasArg bool) {
	seconds, valid := parseSeconds(arg)
	number := func(field *time.Duration, strictest time.Duration) {
		if !valid || *field != absent {
			seconds = strictest
		}
		*field = seconds
	}
	switch name {
	case "no-store":
		d.NoStore = true
	case "no-cache":
		d.NoCache = true
	case "private":
		d.Private = true
	case "public":
		d.Public = !hasArg
	case "must-revalidate":
		d.MustRevalidate = true
	case "proxy-revalidate":
		d.ProxyRevalidate = true
	case "must-understand":
		d.MustUnderstand = true
	case "only-if-cached":
		d.OnlyIfCached = true
	case "max-age":
		number(&d.MaxAge, 0)
	case "s-maxage":
		number(&d.SMaxAge, 0)
	case "min-fresh":
		number(&d.MinFresh, longest)
	case "max-stale":
		if !hasArg {
			seconds, valid = longest, true
		}
		number(&d.MaxStale, 0)
	case "stale-while-revalidate":
		number(&d.StaleWhileRevalidate, 0)
	case "stale-if-error":
		number(&d.StaleIfError, 0)
	}
}
