package httpcache_test

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/httpcache"
)

// These are the faults that users have reported against other HTTP caches.

func TestGetsWithBodiesEachGetTheirOwnReply(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		r := serve(func(w http.ResponseWriter, req *http.Request) {
			body, _ := io.ReadAll(req.Body)
			write(w, "for "+string(body), fresh)
		})
		for _, query := range []string{"a", "b", "", "a", ""} {
			req, err := http.NewRequest(http.MethodGet, r.url, strings.NewReader(query))
			require.NoError(t, err)
			assert.Equal(t, "for "+query, r.do(req).body)
		}
		assert.EqualValues(t, 4, r.calls.Load())
	})
}

func TestNobodyGetsA304UnaskedFor(t *testing.T) {
	for name, tt := range map[string]struct {
		stored, confirmed []string
		calls             int64
	}{
		"tag":              {[]string{`Etag: "a"`}, []string{`Etag: "a"`}, 2},
		"weakened tag":     {[]string{`Etag: W/"a"`}, []string{`Etag: "a"`}, 2},
		"tag not repeated": {[]string{`Etag: "a"`}, nil, 2},
		"date":             {[]string{"Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT"}, nil, 2},
		"no longer stored": {[]string{`Etag: "a"`}, []string{"Cache-Control: no-store"}, 2},
		"another tag":      {[]string{`Etag: "a"`}, []string{`Etag: "b"`}, 3},
	} {
		t.Run(name, func(t *testing.T) {
			overHTTP(t, func(t *testing.T, serve origin) {
				r := serve(func(w http.ResponseWriter, req *http.Request) {
					if req.Header.Get("If-None-Match")+req.Header.Get("If-Modified-Since") == "" {
						write(w, "whole", append(tt.stored, fresh)...)
						return
					}
					setFields(w, tt.confirmed...)
					w.WriteHeader(http.StatusNotModified)
				})
				r.get()
				r.clock.Add(time.Hour)
				got := r.get()
				assert.Equal(t, http.StatusOK, got.StatusCode)
				assert.Equal(t, "whole", got.body)
				assert.Equal(t, tt.calls, r.calls.Load())
			})
		})
	}
}

func TestNoUserSeesAnothersReply(t *testing.T) {
	for _, name := range []string{"Authorization", "Cookie", "X-Api-Key", "private-token"} {
		t.Run(name, func(t *testing.T) {
			overHTTP(t, func(t *testing.T, serve origin) {
				release := make(chan struct{})
				r := serve(func(w http.ResponseWriter, req *http.Request) {
					<-release
					write(w, req.Header.Get(name), "Cache-Control: public, max-age=60")
				})
				users := strings.Split("ABABABAB", "")
				var replies []<-chan reply
				for _, user := range users {
					replies = append(replies, r.start(t.Context(), name+": "+user))
				}
				r.awaitMisses(8)
				close(release)
				for i, user := range users {
					assert.Equal(t, user, (<-replies[i]).body)
				}
				for _, user := range users {
					assert.Equal(t, user, r.get(name+": "+user).body)
				}
				assert.EqualValues(t, 2, r.calls.Load())
				assert.Empty(t, r.get().body)
			})
		})
	}
}

func TestVaryKeepsVariants(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		r := serve(func(w http.ResponseWriter, req *http.Request) {
			write(w, req.Header.Get("Accept-Language"), fresh, "Vary: Accept-Language")
		})
		for _, step := range [][2]string{{"en", "fwd=uri-miss"}, {"en", "hit"}, {"fr", "fwd=vary-miss"}, {"en", "hit"}} {
			got := r.get("Accept-Language: " + step[0])
			assert.Equal(t, step[0], got.body)
			assert.Equal(t, step[1]+"; ttl=60", got.status)
		}
	})
}

// content serves ten digits, with ranges and conditions.
func content(w http.ResponseWriter, req *http.Request) {
	setFields(w, fresh, `Etag: "a"`)
	http.ServeContent(w, req, "", time.Date(2001, 1, 1, 0, 0, 0, 0, time.UTC), strings.NewReader("0123456789"))
}

func TestAPartIsNeverServedAsTheWhole(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		r := serve(content)
		assert.Equal(t, "012", r.get("Range: bytes=0-2").body)
		assert.Equal(t, http.StatusRequestedRangeNotSatisfiable, r.get("Range: bytes=20-").StatusCode)
		got := r.get()
		assert.Equal(t, http.StatusOK, got.StatusCode)
		assert.Equal(t, "0123456789", got.body)
	})
}

func TestAnEndlessBodyStreamsInBoundedMemory(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		begin := make(chan struct{})
		r := serve(func(w http.ResponseWriter, req *http.Request) {
			setFields(w, fresh)
			flush(w)
			<-begin
			for req.Context().Err() == nil {
				write(w, strings.Repeat("0123456789", 1000))
			}
		}, httpcache.WithMaxBodyBytes(32<<10))
		body := r.open(t.Context(), "/")
		close(begin)
		chunk := make([]byte, 1000)
		for range 1000 {
			_, err := io.ReadFull(body, chunk)
			require.NoError(t, err)
			require.Equal(t, strings.Repeat("0123456789", 100), string(chunk))
			require.LessOrEqual(t, r.ReadAhead(), int64(40<<10))
		}
		assert.Zero(t, r.ReadAhead())
		require.NoError(t, body.Close())
		assert.Zero(t, r.Stats().Store.Len)
	})
}

func TestDecodingOneValueAndClosingStoresTheBody(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		r := serve(func(w http.ResponseWriter, _ *http.Request) {
			write(w, `{"n":1}`, fresh)
			flush(w)
			write(w, "\n")
		})
		// A busy machine may miss the 100 ms, which TestCloseDrainsBriefly pins.
		require.Eventually(t, func() bool {
			body := r.open(t.Context(), "/")
			var value struct{ N int }
			assert.NoError(t, json.NewDecoder(body).Decode(&value))
			assert.NoError(t, body.Close())
			return r.Stats().Store.Len == 1
		}, longEnough, poll)
		got := r.get()
		assert.Equal(t, "hit; ttl=60", got.status)
		assert.Equal(t, "{\"n\":1}\n", got.body)
	})
}

func TestACutBodyIsNeverStored(t *testing.T) {
	for _, framing := range []string{"Content-Length: 100", "X-Length: unknown"} {
		overHTTP(t, func(t *testing.T, serve origin) {
			cut := make(chan struct{})
			r := serve(func(w http.ResponseWriter, _ *http.Request) {
				write(w, "part", fresh, framing)
				flush(w)
				<-cut
				panic(http.ErrAbortHandler)
			})
			for _, readOn := range []bool{true, false} {
				body, part := r.open(t.Context(), "/"), make([]byte, 4)
				_, err := io.ReadFull(body, part)
				require.NoError(t, err)
				assert.Equal(t, "part", string(part))
				cut <- struct{}{}
				if readOn {
					_, err = io.ReadAll(body)
					require.Error(t, err)
				}
				require.NoError(t, body.Close())
				r.settle()
				assert.Zero(t, r.Stats().Store.Len)
			}
		})
	}
}

func TestNoDirectiveIsMissed(t *testing.T) {
	for name, lines := range map[string][]string{
		"odd case":           {"Cache-Control: max-age=60, No-Store"},
		"two lines":          {fresh, "Cache-Control: no-cache"},
		"zero beats a guess": {"Cache-Control: max-age=0", "Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT"},
		"upstream age":       {fresh, "Age: 60"},
		"a malformed Vary":   {fresh, "Vary: a b"},
		"vary on everything": {fresh, "Vary: Accept, *"},
	} {
		t.Run(name, func(t *testing.T) {
			overHTTP(t, func(t *testing.T, serve origin) {
				r := serve(numbered(lines...), httpcache.WithDefaultMaxAge(time.Hour))
				assert.Equal(t, "1", r.get().body)
				assert.Equal(t, "2", r.get().body)
			})
		})
	}
}
