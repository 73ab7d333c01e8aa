package httpcache_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache"
)

// A program is an origin and a folder. Each of its runs is a new cache.
type program struct {
	t        *testing.T
	dir      string
	maxBytes int64
	handler  http.HandlerFunc
}

func newProgram(t *testing.T, handler http.HandlerFunc) *program {
	return &program{t, filepath.Join(t.TempDir(), "cache"), 1 << 20, handler}
}

// run starts a cache at some time after the first run.
func (p *program) run(later time.Duration, opts ...httpcache.Option) *rig {
	r := handled(p.t, p.handler, append(opts, httpcache.WithDir(p.dir, p.maxBytes))...)
	r.clock.Set(r.clock.Now().Add(later))
	return r
}

func (r *rig) page(prefix string, i int, lines ...string) *http.Request {
	return r.request(http.MethodGet, fmt.Sprint(prefix, i), lines...)
}

// getPages gets n pages, one after the other, and returns how many were hits.
func (r *rig) getPages(prefix string, n int, lines ...string) (hits int) {
	for i := range n {
		if strings.HasPrefix(r.do(r.page(prefix, i, lines...)).status, "hit") {
			hits++
		}
	}
	return hits
}

// files returns the contents of each file under dir, by its path.
func files(t *testing.T, dir string) map[string]string {
	all := map[string]string{}
	require.NoError(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		all[path] = string(data)
		return err
	}))
	return all
}

func bytesIn(t *testing.T, dir string) (total int64) {
	for _, data := range files(t, dir) {
		total += int64(len(data))
	}
	return total
}

func responseFiles(t *testing.T, dir string) []string {
	paths, err := filepath.Glob(filepath.Join(dir, "lrumap-http", "*", "*-*"))
	require.NoError(t, err)
	return paths
}

func TestALaterRunGoesOnWhereTheLastStopped(t *testing.T) {
	p := newProgram(t, content)
	for _, step := range []struct {
		later    time.Duration
		status   string
		diskHits uint64
	}{
		{0, "fwd=uri-miss; ttl=60", 0},
		{45 * time.Second, "hit; ttl=15", 1},
		{time.Hour, "fwd=stale; fwd-status=304; ttl=60", 1},
		{time.Hour + time.Second, "hit; ttl=59", 1},
		{0, "fwd=stale; fwd-status=304; ttl=60", 1}, // the clock was set back
	} {
		r := p.run(step.later)
		got := r.get()
		assert.Equal(t, "0123456789", got.body)
		assert.Equal(t, step.status, got.status)
		r.get()
		assert.Equal(t, step.diskHits, r.Stats().DiskHits)
		assert.Zero(t, r.Stats().DiskErrors)
	}
	assert.Equal(t, "hit; ttl=60", p.run(0).get("Cache-Control: only-if-cached").status)
}

func TestAResponseFromDiskIsTheOneFromMemory(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		dir := httpcache.WithDir(t.TempDir(), 1<<20)
		first := serve(func(w http.ResponseWriter, _ *http.Request) {
			setFields(w, fresh, "Age: 7", "X-List: b", "X-List: a", "X-Empty: ", "Trailer: X-Sum")
			w.WriteHeader(http.StatusNotFound)
			write(w, "\x00\xff")
			w.Header().Set("X-Sum", "7")
		}, dir)
		first.get()
		want, got := first.get(), newRig(t, first.url, recorded(http.NotFound), dir).get()
		assert.Equal(t, "hit; ttl=53", got.status)
		assert.Equal(t, want, got)
	})
}

func TestAResponseIsOnDiskOnceItsCallerIsDone(t *testing.T) {
	for name, finish := range map[string]func(io.ReadCloser) error{
		"read":   func(body io.ReadCloser) error { _, err := io.ReadAll(body); return err },
		"closed": io.ReadCloser.Close,
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := newProgram(t, numbered(fresh))
				r := p.run(0)
				for i := range 20 {
					require.NoError(t, finish(r.open(t.Context(), fmt.Sprint("/", i))))
					require.Len(t, responseFiles(t, p.dir), i+1)
				}
			})
		})
	}
}

func TestAResponseIsOnDiskOnceItsDeclaredLengthIsRead(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		dir := t.TempDir()
		r := serve(func(w http.ResponseWriter, _ *http.Request) {
			write(w, "body", fresh, "Content-Length: 4")
			flush(w)
		}, httpcache.WithDir(dir, 1<<20))
		for i := range 30 {
			body := r.open(t.Context(), fmt.Sprint("/", i))
			_, err := io.ReadFull(body, make([]byte, 4))
			assert.Len(t, responseFiles(t, dir), i+1)
			require.NoError(t, errors.Join(err, body.Close()))
		}
	})
}

func TestUsersAndVariantsStayApartOnDisk(t *testing.T) {
	p := newProgram(t, numbered(fresh, "Vary: Accept"))
	for range 2 {
		for i, lines := range [][]string{{"X-Key: a"}, {"X-Key: b"}, {"X-Key: a", "Accept: a"}, {}} {
			assert.Equal(t, fmt.Sprint(i+1), p.run(0).get(lines...).body)
		}
	}
}

func TestCachesWithOtherOptionsShareAFolder(t *testing.T) {
	const private = "Cache-Control: private, max-age=60"
	type options = []httpcache.Option
	for name, tt := range map[string]struct {
		writer, reader       options
		response             string
		stored, asked, query string
		served               bool
	}{
		"the same user":     {options{byToken}, options{byToken}, fresh, "Authorization: a.1", "Authorization: a.2", "", true},
		"no longer named":   {options{byToken}, nil, fresh, "Authorization: a.1", "", "", false},
		"shared by both":    {options{httpcache.WithShared()}, options{httpcache.WithShared()}, fresh, "Cookie: a", "Cookie: b", "", true},
		"shared by one":     {options{httpcache.WithShared()}, nil, fresh, "Cookie: a", "Cookie: b", "", false},
		"private":           {nil, options{httpcache.WithShared()}, private, "Cookie: a", "Cookie: a", "", false},
		"an ignored header": {options{httpcache.WithIgnoredHeaders("X-Key")}, nil, fresh, "X-Key: a", "", "", false},
		"an ignored param":  {options{httpcache.WithIgnoredParams("key")}, nil, fresh, "", "", "?key=a", false},
		"forced":            {options{httpcache.WithForcedMaxAge(time.Hour)}, nil, "Cache-Control: no-cache", "", "", "", false},
		"a default age":     {options{httpcache.WithDefaultMaxAge(time.Hour)}, nil, "", "", "", "", false},
		"a lower max age":   {nil, options{httpcache.WithMaxAge(time.Second)}, fresh, "", "", "", false},
		"a lower limit":     {nil, options{httpcache.WithMaxBytes(100)}, fresh, "", "", "", false},
	} {
		p := newProgram(t, numbered(tt.response))
		writer := p.run(0, tt.writer...)
		writer.do(writer.request(http.MethodGet, "/"+tt.query, tt.stored))
		require.Len(t, responseFiles(t, p.dir), 1, name)
		assert.Equal(t, tt.served, p.run(2*time.Second, tt.reader...).get(tt.asked).body == "1", name)
	}
}

func TestAReaderLeavesOutABodyOverItsOwnLimit(t *testing.T) {
	p := newProgram(t, content)
	p.run(0).get()
	assert.Equal(t, "hit; ttl=60", p.run(0, httpcache.WithMaxBodyBytes(10)).get().status)
	assert.Equal(t, "fwd=uri-miss", p.run(0, httpcache.WithMaxBodyBytes(9)).get().status)
}

func TestTheTimeThatARequestTookStillCountsAsAge(t *testing.T) {
	var first *rig
	p := newProgram(t, func(w http.ResponseWriter, _ *http.Request) {
		first.clock.Add(10 * time.Second)
		write(w, "body", fresh)
	})
	first = p.run(0)
	assert.Equal(t, "fwd=uri-miss; ttl=50", first.get().status)
	assert.Equal(t, "hit; ttl=50", p.run(10*time.Second).get().status)
}

func TestRemovalsReachTheDisk(t *testing.T) {
	for name, remove := range map[string]func(*rig){
		"Invalidate": func(r *rig) { require.NoError(t, r.Invalidate(r.url)) },
		"Clear":      func(r *rig) { r.Clear() },
		"PUT":        func(r *rig) { r.do(r.request(http.MethodPut, "/")) },
	} {
		p := newProgram(t, numbered(fresh, "Vary: Accept"))
		p.run(0).get("X-Key: a")
		p.run(0, httpcache.WithShared()).get("Accept: b")
		require.Len(t, responseFiles(t, p.dir), 2)
		foreign := []string{filepath.Join(p.dir, "notes"), responseFiles(t, p.dir)[0] + ".bak"}
		for _, path := range foreign {
			require.NoError(t, os.WriteFile(path, nil, 0o600))
		}
		remove(p.run(0))
		assert.Equal(t, foreign[1:], responseFiles(t, p.dir), name)
		assert.FileExists(t, foreign[0])
	}
}

func TestWhatTheOriginOutdatesLeavesTheDisk(t *testing.T) {
	for name, tt := range map[string]struct {
		method string
		answer http.HandlerFunc
		later  string
	}{
		"a 404":      {http.MethodGet, http.NotFound, "detail=only-if-cached"},
		"a 503":      {http.MethodGet, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }, "hit; ttl=60"},
		"no-store":   {http.MethodGet, numbered("Cache-Control: no-store"), "detail=only-if-cached"},
		"a variant":  {http.MethodGet, numbered("Cache-Control: max-age=9", "Vary: Accept"), "hit; ttl=9"},
		"a weak tag": {http.MethodHead, numbered(`Etag: W/"a"`), "hit; ttl=0"},
	} {
		p := newProgram(t, content)
		p.run(0).get()
		p.handler = tt.answer
		r := p.run(0)
		r.do(r.request(tt.method, "/", "Cache-Control: no-cache"))
		assert.Equal(t, tt.later, p.run(0).get("Cache-Control: only-if-cached, max-stale").status, name)
	}
}

func TestAResponseOvertakenByAnInvalidationIsNotWritten(t *testing.T) {
	dir := t.TempDir()
	staged(t, func(t *testing.T, s *stage) {
		got, c := s.start(t.Context()), s.next()
		require.NoError(t, s.Invalidate(s.url))
		c.reply("old", fresh)
		assert.Equal(t, "old", (<-got).body)
		assert.Empty(t, responseFiles(t, dir))
	}, httpcache.WithDir(dir, 1<<20))
}

func TestTheFolderStaysWithinItsLimit(t *testing.T) {
	p := newProgram(t, func(w http.ResponseWriter, _ *http.Request) { write(w, strings.Repeat("x", 4000), fresh) })
	p.maxBytes = 50_000
	get := func(r *rig, page int) string { return r.do(r.request(http.MethodGet, fmt.Sprint("/", page))).status }
	r := p.run(0)
	for page := range 50 {
		get(r, page)
		get(r, 0)        // from memory
		get(p.run(0), 1) // from disk
		require.LessOrEqual(t, bytesIn(t, p.dir), p.maxBytes)
	}
	assert.Greater(t, bytesIn(t, p.dir), p.maxBytes*3/4)
	r = p.run(0)
	for _, page := range []int{0, 1, 49, 48} {
		assert.Contains(t, get(r, page), "hit", page)
	}
	assert.Contains(t, get(r, 2), "miss")
}

func TestFilesFromTheFutureAreEvictedFirst(t *testing.T) {
	for _, vary := range []string{"", "Vary: Accept"} {
		p := newProgram(t, func(w http.ResponseWriter, _ *http.Request) { write(w, strings.Repeat("x", 1000), fresh, vary) })
		p.maxBytes = 200_000
		p.run(0).getPages("/old", 200)
		for path := range files(t, p.dir) {
			require.NoError(t, os.Chtimes(path, time.Time{}, time.Now().Add(24*time.Hour)))
		}
		p.run(0).getPages("/new", 100)
		assert.Equal(t, 100, p.run(0).getPages("/new", 100))
		left := len(responseFiles(t, p.dir)) - 100
		assert.Positive(t, left)
		assert.Equal(t, left, p.run(0).getPages("/old", 200, "Cache-Control: only-if-cached"), "each still has its index")
	}
}

func TestTheFolderHoldsNoSecret(t *testing.T) {
	p := newProgram(t, func(w http.ResponseWriter, _ *http.Request) {
		write(w, "body", fresh, "Vary: X-Key", "Set-Cookie: secret", "Set-Cookie2: secret", "Authorization: secret",
			"Authentication-Info: secret", "Proxy-Authentication-Info: secret")
		setFields(w, http.TrailerPrefix+"Set-Cookie2: secret")
	})
	r := p.run(0, byToken)
	req := r.request(http.MethodGet, "/secret?secret", "X-Key: secret", "Authorization: secret.secret", "Cookie: secret")
	req.URL.User, req.Host = url.UserPassword("secret", "secret"), "secret.test"
	r.do(req)
	require.Len(t, responseFiles(t, p.dir), 1)
	for path, data := range files(t, p.dir) {
		assert.NotContains(t, strings.TrimPrefix(path, p.dir)+data, "secret")
		assert.NotContains(t, data, "api.test")
	}
	if runtime.GOOS != "windows" {
		require.NoError(t, filepath.Walk(p.dir, func(path string, info fs.FileInfo, err error) error {
			assert.Equal(t, map[bool]fs.FileMode{true: 0o700, false: 0o600}[info.IsDir()], info.Mode().Perm(), path)
			return err
		}))
	}
}

func TestNoStoreNeverReachesTheDisk(t *testing.T) {
	for _, controls := range [][2]string{{"no-store", "max-age=60"}, {"max-age=60", "no-store"}, {"no-store, must-understand", "public"}} {
		p := newProgram(t, func(w http.ResponseWriter, req *http.Request) {
			if req.Header.Get("If-None-Match") == "" {
				write(w, "body", "Cache-Control: "+controls[0], `Etag: "a"`)
				return
			}
			setFields(w, "Cache-Control: "+controls[1])
			w.WriteHeader(http.StatusNotModified)
		})
		r := p.run(0, httpcache.WithForcedMaxAge(time.Minute))
		r.get()
		assert.Equal(t, controls[0] == "max-age=60", len(responseFiles(t, p.dir)) == 1)
		r.get("Cache-Control: no-cache")
		assert.Empty(t, responseFiles(t, p.dir), controls)
		assert.Equal(t, "hit; ttl=60", r.get().status)
	}
}

func TestNewRefusesABadFolder(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(file, nil, 0o600))
	bad := []string{file, filepath.Join(file, "under")}
	if runtime.GOOS != "windows" {
		open, others := t.TempDir(), t.TempDir()
		require.NoError(t, os.Chmod(open, 0o777|fs.ModeSticky))
		if bad = append(bad, open); os.Chown(others, os.Geteuid()+1, -1) == nil { // only root may
			bad = append(bad, others)
		}
	}
	for _, dir := range bad {
		_, err := httpcache.New(httpcache.WithDir(dir, 1<<20))
		require.ErrorIs(t, err, lrumap.ErrInvalidOption)
		require.ErrorContains(t, err, fmt.Sprintf("WithDir(%q)", dir))
	}
	for _, dir := range bad[2:] {
		_, err := httpcache.New(httpcache.WithDir(dir, 1<<20))
		require.ErrorContains(t, err, "use a subfolder")
		_, err = httpcache.New(httpcache.WithDir(filepath.Join(dir, "cache"), 1<<20))
		require.NoError(t, err)
	}
}

func TestADamagedFileIsAMiss(t *testing.T) {
	p, random := newProgram(t, numbered(fresh)), rand.New(rand.NewPCG(1, 0))
	p.run(0).get()
	for i := range 100 {
		path := responseFiles(t, p.dir)[0]
		data := []byte(files(t, p.dir)[path])
		if at := random.IntN(len(data)); i%2 == 0 {
			data = data[:at]
		} else {
			data[at] ^= 1 << random.IntN(8)
		}
		require.NoError(t, os.WriteFile(path, data, 0o600))
		r := p.run(0)
		assert.Equal(t, fmt.Sprint(i+2), r.get().body)
		assert.EqualValues(t, 1, r.Stats().DiskErrors)
		assert.Equal(t, fmt.Sprint(i+2), p.run(0).get().body, "the new response has replaced it")
	}
}

func TestAFailingDiskFailsNoRequest(t *testing.T) {
	for name, tt := range map[string]struct {
		damage   func(dir string) error
		recovers bool
	}{
		"vanished": {os.RemoveAll, true},
		"replaced by a file": {func(dir string) error {
			_ = os.RemoveAll(dir)
			return os.WriteFile(dir, nil, 0o600)
		}, false},
		"no file can be made": {func(dir string) error {
			return os.MkdirAll(filepath.Join(dir, "lrumap-http", "tmp", "in the way"), 0o700)
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProgram(t, numbered(fresh))
			r := p.run(0)
			require.NoError(t, tt.damage(p.dir))
			assert.Equal(t, "11", r.get().body+r.get().body)
			assert.Positive(t, r.Stats().DiskErrors)
			assert.Equal(t, tt.recovers, len(responseFiles(t, p.dir)) == 1)
			r.do(r.request(http.MethodPost, "/"))
			require.NoError(t, r.Invalidate(r.url))
			r.Clear()
			assert.Equal(t, "33", r.get().body+r.get().body)
		})
	}
}

func TestConcurrentMissesReadAFileOnce(t *testing.T) {
	p := newProgram(t, numbered(fresh))
	p.run(0).get()
	r := p.run(0)
	for _, got := range r.burst(20, longEnough) {
		assert.Equal(t, "1", got.body)
	}
	assert.EqualValues(t, 1, r.Stats().DiskHits)
}

// The fixture was written when format 1 was fixed. It must never be written again.
func TestFormat1StillOpens(t *testing.T) {
	p := newProgram(t, func(http.ResponseWriter, *http.Request) { t.Error("the origin was asked") })
	require.NoError(t, os.Mkdir(p.dir, 0o700))
	require.NoError(t, os.Mkdir(filepath.Join(p.dir, "lrumap-http"), 0o700))
	require.NoError(t, os.CopyFS(p.dir, os.DirFS("testdata/format1")))
	for _, tt := range fixtures {
		r := p.run(15*time.Second, tt.opts...)
		got := r.do(r.request(http.MethodGet, tt.path, tt.request...))
		assert.Equal(t, "hit; ttl=40", got.status, tt.path)
		assert.Equal(t, "200 OK", got.Status)
		assert.Equal(t, "body of "+tt.path, got.body)
		assert.Equal(t, []string{"b", "a"}, got.Header["X-List"])
		assert.Equal(t, http.Header{"X-Sum": {"7"}}, got.Trailer)
	}
}

var fixtures = []struct {
	path    string
	opts    []httpcache.Option
	request []string
	vary    string
}{
	{"/plain", nil, []string{"X-Key: a"}, ""},
	{"/variant", nil, []string{"Accept-Language: en, DE", "Accept: a"}, "Accept-Language, accept, Origin"},
	{"/shared", []httpcache.Option{httpcache.WithShared()}, []string{"Cookie: a"}, ""},
	{"/named", []httpcache.Option{byToken}, []string{"Authorization: ada.1"}, "Authorization"},
	{"/ignored?a=1&t=2", []httpcache.Option{httpcache.WithIgnoredHeaders("X-Stamp"), httpcache.WithIgnoredParams("t")}, nil, ""},
}
