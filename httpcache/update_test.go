package httpcache_test

import (
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/httpcache"
)

func TestAHeadThatIsRefusedSaysNothingOfTheStoredResponse(t *testing.T) {
	for _, code := range []int{http.StatusMethodNotAllowed, http.StatusNotFound, http.StatusForbidden, http.StatusFound, http.StatusNoContent} {
		p := newProgram(t, func(w http.ResponseWriter, req *http.Request) {
			if req.Method == http.MethodHead {
				w.WriteHeader(code)
			} else {
				content(w, req)
			}
		})
		r := p.run(0)
		r.get()
		assert.Equal(t, code, r.do(r.request(http.MethodHead, "/", "Cache-Control: no-cache")).StatusCode)
		assert.Equal(t, "hit; ttl=60", r.get().status, code)
		assert.Equal(t, "hit; ttl=60", p.run(0).get().status, code)
	}
}

func TestARedirectThatSetsACookieIsNotReused(t *testing.T) {
	for _, code := range []int{301, 302, 303, 307, 308} {
		for _, opts := range [][]httpcache.Option{nil, {httpcache.WithShared()}} {
			r := handled(t, func(w http.ResponseWriter, req *http.Request) {
				switch {
				case req.URL.Path == "/login":
					setFields(w, fresh, "Set-Cookie: session=1", "Location: /home")
					w.WriteHeader(code)
				case req.Header.Get("Cookie") == "":
					http.Redirect(w, req, "/login", http.StatusFound)
				}
			}, opts...)
			for range 2 {
				client := r.Client()
				client.Jar, _ = cookiejar.New(nil)
				got := read(client.Get(r.url + "/login")) //nolint:bodyclose // read closes it
				require.NoError(t, got.err, code)
				assert.Equal(t, http.StatusOK, got.StatusCode)
			}
		}
	}
}

func TestARedirectWhose304SetsACookieIsNotReused(t *testing.T) {
	p := newProgram(t, func(w http.ResponseWriter, req *http.Request) {
		if setFields(w, fresh, `Etag: "a"`, "Location: /home"); req.Header.Get("If-None-Match") == "" {
			w.WriteHeader(http.StatusTemporaryRedirect)
			return
		}
		setFields(w, "Set-Cookie: session=1")
		w.WriteHeader(http.StatusNotModified)
	})
	r := p.run(0)
	r.get()
	assert.Equal(t, "hit; ttl=60", r.get().status, "a redirect without a cookie is reused")
	r.clock.Add(time.Hour)
	got := r.get()
	assert.Equal(t, http.StatusTemporaryRedirect, got.StatusCode)
	assert.Equal(t, "session=1", got.Header.Get("Set-Cookie"))
	assert.Equal(t, "detail=only-if-cached", r.get("Cache-Control: only-if-cached").status)
	assert.Empty(t, responseFiles(t, p.dir))
}

func TestA304ConfirmsATagThatCompressionHasChanged(t *testing.T) {
	for tags, requests := range map[[2]string]int{
		{`"v1-gzip"`, `"v1"`}: 10, {`"v1-br"`, `"v1"`}: 10, {`"v1-zstd"`, `"v1"`}: 10, {`"v1-deflate"`, `"v1"`}: 10,
		{`W/"v1-gzip"`, `"v1"`}: 10, {`"v1-gzip"`, `W/"v1"`}: 10, {`v1-gzip`, `v1`}: 10, {`"v1"-gzip`, `"v1"`}: 10,
		{`"v1"`, `"v1-gzip"`}: 19, {`"v1-br"`, `"v1-gzip"`}: 19, {`"v1-other"`, `"v1"`}: 19, {`"v2-gzip"`, `"v1"`}: 19,
		{`"v1-gzip-gzip"`, `"v1"`}: 19, {`"v1gzip"`, `"v1"`}: 19,
	} {
		r := handled(t, func(w http.ResponseWriter, req *http.Request) {
			if req.Header.Get("If-None-Match") != tags[0] {
				write(w, "body", "Cache-Control: no-cache", "Etag: "+tags[0])
				return
			}
			setFields(w, "Etag: "+tags[1])
			w.WriteHeader(http.StatusNotModified)
		})
		for range 10 {
			got := r.get()
			assert.Equal(t, "body "+tags[0], got.body+" "+got.Header.Get("Etag"))
		}
		assert.EqualValues(t, requests, r.calls.Load(), tags)
	}
}

func TestRefreshesAreBounded(t *testing.T) {
	const pages, limit = 1100, 1024
	staged(t, func(t *testing.T, s *stage) {
		s.inbox = make(chan *call, pages)
		getAll := func(answer func()) {
			for page := range pages {
				got := make(chan reply)
				go func() { got <- s.try(s.request(http.MethodGet, fmt.Sprint("/", page))) }()
				answer()
				require.Equal(t, "old", (<-got).body)
			}
			require.NoError(t, elapse(t.Context(), ms))
		}
		getAll(func() { s.next().reply("old", "Cache-Control: max-age=1, stale-while-revalidate=600") })
		s.clock.Add(time.Minute)
		for _, want := range []int{limit, pages - limit} {
			getAll(func() {})
			require.Len(t, s.inbox, want)
			for range want {
				(<-s.inbox).reply("old", fresh)
			}
		}
	})
}
