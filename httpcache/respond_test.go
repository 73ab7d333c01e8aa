package httpcache_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/lrumap/lrumap/httpcache"
)

func TestAPrivateCacheSaysThatABodyIsFromIt(t *testing.T) {
	for want, opts := range map[string][]httpcache.Option{"1": nil, "": {httpcache.WithShared()}} {
		r := handled(t, content, opts...)
		from := func(lines ...string) string { return r.get(lines...).Header.Get("X-From-Cache") }
		assert.Empty(t, from(), "a miss")
		assert.Equal(t, want, from(), "a hit")
		assert.Equal(t, want, from("Range: bytes=0-1"), "a part")
		assert.Equal(t, want, from("Cache-Control: no-cache"), "after a 304")
		assert.Empty(t, from("Cache-Control: no-cache", `If-None-Match: "a"`), "the caller's own 304")
		assert.Empty(t, from("Cache-Control: no-store"), "a bypass")
		r.clock.Add(time.Hour)
		assert.Equal(t, want, from("Cache-Control: max-stale"), "a stale hit")
	}
}

func TestOnlyTheWholeHasTheDigestOfTheWhole(t *testing.T) {
	r := handled(t, func(w http.ResponseWriter, req *http.Request) {
		setFields(w, "Content-Digest: sha-256=:a:", "Content-Md5: b", "Repr-Digest: sha-256=:c:")
		content(w, req)
	})
	r.get()
	digests := func(got reply) [3]string {
		return [3]string{got.Header.Get("Content-Digest"), got.Header.Get("Content-Md5"), got.Header.Get("Repr-Digest")}
	}
	assert.Equal(t, [3]string{"", "", "sha-256=:c:"}, digests(r.get("Range: bytes=0-1")))
	assert.Equal(t, [3]string{"", "b", "sha-256=:c:"}, digests(r.do(r.request(http.MethodHead, "/"))))
	assert.Equal(t, [3]string{"", "b", "sha-256=:c:"}, digests(r.get(`If-None-Match: "a"`)))
	assert.Equal(t, [3]string{"sha-256=:a:", "b", "sha-256=:c:"}, digests(r.get()))
	assert.EqualValues(t, 1, r.calls.Load())
}
