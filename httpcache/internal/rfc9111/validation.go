package rfc9111

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// Validators are the ETag and Last-Modified of a stored response. Either may be
// empty.
type Validators struct{ ETag, LastModified string }

// weakMatch is the weak comparison of RFC 9110, 8.8.3.2.
func weakMatch(a, b string) bool {
	return a != "" && strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/")
}

// sameOrCompressed reports whether two tags match weakly, or stored only adds the name of a coding
// to tag. A server that compresses may mark the tag of a 200 in either way, and not that of a 304.
func sameOrCompressed(tag, stored string) bool {
	if tag == "" || weakMatch(tag, stored) {
		return tag != ""
	}
	open, quoted := strings.CutSuffix(tag, `"`)
	return slices.ContainsFunc([]string{"-gzip", "-br", "-zstd", "-deflate"}, func(coding string) bool {
		return weakMatch(tag+coding, stored) || quoted && weakMatch(open+coding+`"`, stored)
	})
}

// IsConditional reports whether a request validates a copy of the caller's own.
func IsConditional(request http.Header) bool {
	return Has(request, "If-None-Match") || Has(request, "If-Modified-Since")
}

// AddConditions makes a request validate the stored response (4.3.1).
func (v Validators) AddConditions(request http.Header) {
	if v.ETag != "" {
		request.Set("If-None-Match", v.ETag)
	}
	if v.LastModified != "" {
		request.Set("If-Modified-Since", v.LastModified)
	}
}

// ConfirmedBy reports whether a 304 with header h is about the stored response
// (4.3.4). If the 304 has no validator, it is about what the request asked.
func (v Validators) ConfirmedBy(h, request http.Header) bool {
	if tag := h.Get("Etag"); tag != "" {
		return sameOrCompressed(tag, v.ETag)
	}
	if tag := strings.Join(request["If-None-Match"], ","); tag != "" {
		return weakMatch(tag, v.ETag)
	}
	modified := cmp.Or(h.Get("Last-Modified"), request.Get("If-Modified-Since"))
	return modified != "" && modified == v.LastModified
}

// MatchHead compares a stored 200, whose body has some length, with the header h
// of a 200 to a HEAD (4.3.5). An exact match updates the stored response. One that
// is only equivalent, because a tag is weak or names a coding, makes it stale.
func (v Validators) MatchHead(h http.Header, length int) (exact, equivalent bool) {
	agrees := func(name, stored string) bool { return !Has(h, name) || h.Get(name) == stored }
	exact = agrees("Etag", v.ETag) && agrees("Last-Modified", v.LastModified) && agrees("Content-Length", strconv.Itoa(length))
	tag := h.Get("Etag")
	return exact, sameOrCompressed(tag, v.ETag) && (tag != v.ETag || strings.HasPrefix(tag, "W/"))
}

// These fields describe the stored bytes, which an update does not replace.
var neverUpdated = []string{"Content-Digest", "Content-Encoding", "Content-Length", "Content-Md5", "Content-Range", "Etag"}

// Update gives a stored header the fields of a 304, or of a 200 to a HEAD (3.2).
func Update(stored, h http.Header) {
	delete(stored, "Age")
	delete(stored, "Date")
	for name, values := range h {
		if !slices.Contains(neverUpdated, name) {
			stored[name] = values
		}
	}
}

// NotModified reports whether a request's own conditions show that its caller has
// the stored 200 already (4.3.2). The date is that response's Date.
func (v Validators) NotModified(request http.Header, date string) bool {
	if Has(request, "If-None-Match") {
		for tag := range members(request["If-None-Match"]) {
			if tag == "*" || weakMatch(tag, v.ETag) {
				return true
			}
		}
		return false
	}
	since, ok := parseDate(request["If-Modified-Since"])
	if !ok {
		return false
	}
	modified, ok := parseDate([]string{cmp.Or(v.LastModified, date)})
	return ok && !modified.After(since)
}

// Range returns the part of a stored body of some length that a request asks for,
// as a slice's bounds (RFC 9110, 14.2). It fails unless there is one range, which
// is in bounds, and any If-Range is the response's strong tag.
func (v Validators) Range(request http.Header, length int) (from, to int, ok bool) {
	if tag := request.Get("If-Range"); tag != "" && (tag[0] != '"' || tag != v.ETag) {
		return 0, 0, false
	}
	return parseRange(request["Range"], length)
}
