package httpcache

import (
	"fmt"
	"net/http"
	neturl "net/url"
)

// Invalidate drops every response to an absolute URL, of every variant and for
// every user, and keeps those on their way from being stored. URLs match whatever
// their host's case, default port, fragment or userinfo.
func (t *Transport) Invalidate(url string) error {
	u, err := neturl.Parse(url)
	if err != nil {
		return fmt.Errorf("httpcache: Invalidate: %w", err)
	}
	if u.Scheme == "" || u.Host == "" {
		return fmt.Errorf("httpcache: Invalidate(%q): the URL needs a scheme and a host", u.Redacted())
	}
	t.invalidate(u)
	return nil
}

// Clear drops every response, and keeps those on their way from being stored.
func (t *Transport) Clear() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.store.clear()
	clear(t.board.routes)
}

func (t *Transport) invalidate(u *neturl.URL) {
	url := urlDigest(u)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.store.removeURL(url)
	delete(t.board.routes, url)
}

// invalidateAfter drops what an unsafe request has changed (RFC 9111, 4.4).
func (t *Transport) invalidateAfter(req *http.Request, resp *http.Response) {
	switch req.Method {
	case "", http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return
	}
	if resp.StatusCode < http.StatusOK || resp.StatusCode >= http.StatusBadRequest {
		return
	}
	t.invalidate(req.URL)
	for _, name := range []string{"Location", "Content-Location"} {
		if !has(resp.Header, name) {
			continue
		}
		if u, err := req.URL.Parse(resp.Header.Get(name)); err == nil && sameOrigin(req, u) {
			u.Host = req.URL.Host
			t.invalidate(u)
		}
	}
}

// sameOrigin reports whether u is at the origin of req, which calls itself by the
// name in Host.
func sameOrigin(req *http.Request, u *neturl.URL) bool {
	host := authority(u.Scheme, u.Host)
	return u.Scheme == req.URL.Scheme && (host == authority(u.Scheme, req.URL.Host) || host == authority(u.Scheme, req.Host))
}
