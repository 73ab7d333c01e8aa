package httpcache

import (
	"cmp"
	"fmt"
	"net/http"
	neturl "net/url"

	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

// Invalidate drops every response to an absolute URL, of every variant and for
// every user, and keeps those on their way from being stored. URLs match whatever
// their host's case, default port, fragment, userinfo or ignored parameters.
//
// With [WithDir], it removes their files before it returns. A file that cannot be
// removed counts in [Stats.DiskErrors], and this cache does not serve it again.
func (t *Transport) Invalidate(url string) error {
	if t.isZero() {
		return errZeroTransport
	}
	u, err := neturl.Parse(url)
	if err != nil {
		return fmt.Errorf("httpcache: Invalidate: %w", err)
	}
	if u.Scheme == "" || u.Host == "" {
		return fmt.Errorf("httpcache: Invalidate(%q): the URL needs a scheme and a host", u.Redacted())
	}
	t.awaitChange(patient, t.state.invalidate(t.urlDigest(u)))
	return nil
}

// Clear drops every response, and keeps those on their way from being stored. With
// [WithDir], it removes every response in the folder too, as Invalidate does.
func (t *Transport) Clear() {
	if !t.isZero() {
		t.awaitChange(patient, t.state.clear())
	}
}

// invalidateAfter drops what an unsafe request has changed (RFC 9111, 4.4).
func (t *Transport) invalidateAfter(req *http.Request, resp *http.Response) {
	if rfc9111.IsSafe(cmp.Or(req.Method, http.MethodGet)) {
		return
	}
	if resp.StatusCode < http.StatusOK || resp.StatusCode >= http.StatusBadRequest {
		return
	}
	removed := t.state.invalidate(t.urlDigest(req.URL))
	for _, name := range []string{"Location", "Content-Location"} {
		if !rfc9111.Has(resp.Header, name) {
			continue
		}
		if u, err := req.URL.Parse(resp.Header.Get(name)); err == nil && sameOrigin(req, u) {
			u.Host = req.URL.Host
			removed = t.state.invalidate(t.urlDigest(u)) // removals end in their order
		}
	}
	t.awaitChange(callerOf(req), removed)
}

// sameOrigin reports whether u is at the origin of req, which calls itself by the
// name in Host.
func sameOrigin(req *http.Request, u *neturl.URL) bool {
	host := authority(u.Scheme, u.Host)
	return u.Scheme == req.URL.Scheme && (host == authority(u.Scheme, req.URL.Host) || host == authority(u.Scheme, req.Host))
}
