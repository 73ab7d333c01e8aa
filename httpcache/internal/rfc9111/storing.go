package rfc9111

import (
	"iter"
	"net/http"
	"slices"
	"time"
)

// Storable reports whether a response to a GET may be stored (3), and could be of
// any use afterwards. Its header h has the directives cc and the freshness f.
func (p *Policy) Storable(request http.Header, status int, h http.Header, cc *Directives, f *Freshness) bool {
	switch {
	case p.forces(status):
		return true
	case status < http.StatusOK, status == http.StatusPartialContent, status == http.StatusNotModified,
		status != http.StatusOK && Has(request, "Range"):
		return false
	case status/100 == 3 && Has(h, "Set-Cookie"): // without the cookie, its target may redirect back for good
		return false
	case cc.MustUnderstand && http.StatusText(status) == "", cc.NoStore && !cc.MustUnderstand:
		return false
	case p.Shared && cc.Private:
		return false
	case p.Shared && Has(request, "Authorization") && !cc.Public && !cc.MustRevalidate && cc.SMaxAge == absent:
		return false
	case !f.Explicit && !cc.Public && !cc.Private && !heuristicallyCacheable(status):
		return false
	}
	reusable := !f.NoCache && (f.Explicit || f.Lifetime > 0 || f.StaleWhileRevalidate > 0 || f.StaleIfError > 0)
	return reusable || h.Get("Etag") != "" || h.Get("Last-Modified") != ""
}

// heuristicallyCacheable lists the codes of RFC 9110, 15.1.
func heuristicallyCacheable(status int) bool {
	switch status {
	case 200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501:
		return true
	}
	return false
}

// IsFailure reports whether a status is about the state of the server, and says
// nothing of the resource.
func IsFailure(status int) bool {
	return status >= http.StatusInternalServerError || status == http.StatusTooManyRequests
}

// Outdates reports whether a response that is not stored shows that the stored one
// is out of date.
func Outdates(status int) bool {
	return !IsFailure(status) && status != http.StatusPartialContent && status != http.StatusNotModified
}

// FailureReplaces reports whether a storable failure takes the place of a good
// response of some age (4.3.3). It does only if it can answer requests itself, and
// the good one no longer can, even as a stale response.
func (p *Policy) FailureReplaces(failure, good *Freshness, age time.Duration) bool {
	return p.ReusableOnArrival(failure) && p.Decide(good, age, &None) == Forward && !p.ReusableOnError(good, age, &None)
}

// PersonalFields are for the caller whose request produced them, and no other.
var PersonalFields = []string{"Set-Cookie", "Authentication-Info"}

// StoredFields yields the fields of h that may be stored. The others belong to one
// connection, proxy or caller (3.1).
func StoredFields(h http.Header) iter.Seq2[string, []string] {
	return func(yield func(string, []string) bool) {
		var hopByHop []string
		for name := range members(h["Connection"]) {
			hopByHop = append(hopByHop, http.CanonicalHeaderKey(name))
		}
		slices.Sort(hopByHop)
		for name, values := range h {
			_, skip := slices.BinarySearch(hopByHop, name)
			switch name {
			case "Connection", "Keep-Alive", "Proxy-Connection", "Te", "Transfer-Encoding", "Upgrade",
				"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization":
				skip = true
			case "Age", "Cache-Control", "Date", "Expires", "Pragma":
				// These limit reuse, so Connection may not name them (RFC 9110, 7.6.1).
				skip = false
			}
			if !skip && !slices.Contains(PersonalFields, name) && !yield(name, values) {
				return
			}
		}
	}
}

// IsSafe reports whether IANA's registry lists a method as safe. Every other
// method invalidates (4.4).
func IsSafe(method string) bool {
	switch method {
	case "GET", "HEAD", "OPTIONS", "PRI", "PROPFIND", "QUERY", "REPORT", "SEARCH", "TRACE":
		return true
	}
	return false
}
