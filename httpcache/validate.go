package httpcache

import (
	"cmp"
	"maps"
	"net/http"
	"strconv"
	"strings"
)

func (e *entry) hasValidator() bool {
	return e.header.get("Etag") != "" || e.header.get("Last-Modified") != ""
}

// sameTag is the weak comparison of RFC 9110, 8.8.3.2.
func sameTag(a, b string) bool {
	return a != "" && strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/")
}

// addConditions makes the request with header h validate e (RFC 9111, 4.3.1).
func (e *entry) addConditions(h http.Header) {
	if tag := e.header.get("Etag"); tag != "" {
		h.Set("If-None-Match", tag)
	}
	if modified := e.header.get("Last-Modified"); modified != "" {
		h.Set("If-Modified-Since", modified)
	}
}

// confirmedBy reports whether a 304 with header h is about e (RFC 9111, 4.3.4).
// If it has no validator, it is about what the request asked. Tags are compared
// weakly, since a server that compresses may weaken a 200's and not a 304's.
func (e *entry) confirmedBy(h, asked http.Header) bool {
	if tag := cmp.Or(h.Get("Etag"), strings.Join(asked["If-None-Match"], ",")); tag != "" {
		return sameTag(tag, e.header.get("Etag"))
	}
	modified := cmp.Or(h.Get("Last-Modified"), asked.Get("If-Modified-Since"))
	return modified != "" && modified == e.header.get("Last-Modified")
}

// describedBy reports whether a 200 to a HEAD, with header h, is about e (RFC
// 9111, 4.3.5).
func (e *entry) describedBy(h http.Header) bool {
	agrees := func(name, stored string) bool { return !has(h, name) || h.Get(name) == stored }
	return e.code == http.StatusOK &&
		agrees("Etag", e.header.get("Etag")) &&
		agrees("Last-Modified", e.header.get("Last-Modified")) &&
		agrees("Content-Length", strconv.Itoa(len(e.body)))
}

// These fields describe the stored bytes, which an update does not replace.
var neverUpdated = []string{"Content-Digest", "Content-Encoding", "Content-Length", "Content-Md5", "Content-Range", "Etag"}

// updated returns e as a response to q, with the fields of h in place of its own
// (RFC 9111, 3.2).
func (e *entry) updated(q *query, h http.Header) *http.Response {
	resp := e.head(q)
	delete(resp.Header, "Age")
	delete(resp.Header, "Date")
	h = maps.Clone(h)
	for _, name := range neverUpdated {
		delete(h, name)
	}
	maps.Copy(resp.Header, h)
	return resp
}

// notModified reports whether the caller's own conditions show that it has e
// already (RFC 9111, 4.3.2).
func (e *entry) notModified(q *query) bool {
	if e.code != http.StatusOK {
		return false
	}
	if has(q.header, "If-None-Match") {
		for tag := range members(q.header["If-None-Match"]) {
			if tag == "*" || sameTag(tag, e.header.get("Etag")) {
				return true
			}
		}
		return false
	}
	since, ok := parseDate(q.header["If-Modified-Since"])
	if !ok {
		return false
	}
	modified, ok := parseDate([]string{cmp.Or(e.header.get("Last-Modified"), e.header.get("Date"))})
	return ok && !modified.After(since)
}

// wantsPart reports whether q has a Range that applies to e.
func (e *entry) wantsPart(q *query) bool {
	return has(q.header, "Range") && !q.head && e.code == http.StatusOK
}

// covers reports whether e holds the answer to q. Any Range but a single one that
// is in bounds, and any If-Range but e's strong tag, is left to the origin.
func (e *entry) covers(q *query) bool {
	if !e.wantsPart(q) {
		return true
	}
	if tag := q.header.Get("If-Range"); tag != "" && (tag[0] != '"' || tag != e.header.get("Etag")) {
		return false
	}
	_, _, ok := parseRange(q.header["Range"], len(e.body))
	return ok
}
