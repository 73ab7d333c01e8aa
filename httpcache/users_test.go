package httpcache_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/lrumap/lrumap/httpcache"
)

func TestFieldsForOneCallerReachNoOther(t *testing.T) {
	for _, name := range []string{"Set-Cookie", "Set-Cookie2", "set-cookie2", "Authentication-Info"} {
		r := handled(t, func(w http.ResponseWriter, req *http.Request) {
			if user := req.Header.Get("X-Key"); user != "E" {
				setFields(w, name+": "+user)
			}
			content(w, req)
		}, httpcache.WithShared())
		assert.Equal(t, "A", r.get("X-Key: A").Header.Get(name), name)
		assert.Empty(t, r.get("X-Key: B").Header.Get(name), name)
		r.clock.Add(time.Hour)
		assert.Equal(t, "C", r.get("X-Key: C").Header.Get(name), "%s on a 304", name)
		assert.Empty(t, r.get("X-Key: D").Header.Get(name), name)
		r.clock.Add(time.Hour)
		assert.Empty(t, r.get("X-Key: E").Header.Get(name), "%s after a 304 without it", name)
		assert.Empty(t, r.get("X-Key: E").Header.Get(name), name)
		assert.EqualValues(t, 3, r.calls.Load())
	}
}

// Middleware often answers a condition or a HEAD itself, with fields of its own.
func TestAnUpdateNeverGivesABodyToMoreUsers(t *testing.T) {
	for name, tt := range map[string]struct{ stored, update []string }{
		"a shorter Vary":    {[]string{fresh, "Vary: Cookie, Origin"}, []string{"Vary: Origin"}},
		"a hop-by-hop Vary": {[]string{fresh, "Vary: Cookie", "Connection: vary"}, nil},
		"a longer Vary":     {[]string{fresh}, []string{"Vary: Cookie"}},
		"a stated lifetime": {nil, []string{fresh}},
	} {
		for _, method := range []string{http.MethodGet, http.MethodHead} {
			t.Run(name+" to "+method, func(t *testing.T) {
				r := handled(t, func(w http.ResponseWriter, req *http.Request) {
					switch setFields(w, `Etag: "a"`); {
					case req.Method == http.MethodHead:
						setFields(w, tt.update...)
					case req.Header.Get("If-None-Match") != "":
						setFields(w, tt.update...)
						w.WriteHeader(http.StatusNotModified)
					default:
						write(w, req.Header.Get("Cookie"), tt.stored...)
					}
				}, httpcache.WithShared())
				r.get("Cookie: A")
				r.clock.Add(time.Hour)
				r.do(r.request(method, "/", "Cookie: A"))
				assert.Equal(t, "hit; ttl=60", r.get("Cookie: A").status)
				assert.Equal(t, "B", r.get("Cookie: B").body)
			})
		}
	}
}

func TestRequestIDsDoNotTellUsersApart(t *testing.T) {
	for _, name := range []string{
		"x-datadog-trace-id", "x-datadog-parent-id", "x-datadog-sampling-priority", "x-datadog-origin", "x-datadog-tags",
		"newrelic", "X-NewRelic-ID", "X-NewRelic-Transaction", "elastic-apm-traceparent",
		"x-ms-client-request-id", "client-request-id", "x-ms-correlation-request-id", "amz-sdk-invocation-id", "amz-sdk-request",
	} {
		r := handled(t, numbered(fresh))
		assert.Equal(t, "11", r.get(name+": a").body+r.get(name+": b").body, name)
	}
}
