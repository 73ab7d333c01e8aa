package lrumap_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/lrumap/lrumap"
)

// Renew an OAuth token in the background, at 80% of its life.
func Example_recipeToken() {
	ctx, mock := context.Background(), clock.NewMock()

	type token struct {
		bearer string
		expiry time.Time
	}
	issue := func(context.Context, string) (*token, error) { return &token{"secret", mock.Now().Add(time.Hour)}, nil }
	tokens := lrumap.Must(lrumap.New(
		lrumap.WithCalcRefreshAfter(func(_ string, t *token) time.Duration { return mock.Until(t.expiry) * 8 / 10 }),
		lrumap.WithCalcMaxAge(func(_ string, t *token) time.Duration { return mock.Until(t.expiry) - time.Minute }),
		lrumap.WithClock(mock),
	))
	for range 4 {
		t, err := tokens.GetOrLoad(ctx, "billing", issue)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("valid for", mock.Until(t.expiry))
		_ = tokens.WaitForLoads(ctx)
		mock.Add(25 * time.Minute)
	}
	// Output:
	// valid for 1h0m0s
	// valid for 35m0s
	// valid for 10m0s
	// valid for 35m0s
}

// Ride out an outage of the upstream.
func Example_recipeOutage() {
	ctx, mock := context.Background(), clock.NewMock()

	prices := lrumap.Must(lrumap.New[string, int](
		lrumap.WithRefreshAfter(time.Minute), lrumap.WithMaxAge(time.Hour), lrumap.WithClock(mock)))
	failures := make(chan error, 2)
	prices.OnLoadError(func(_ string, err error) { failures <- err }) // a service would log it
	down := func(context.Context, string) (int, error) { return 0, errors.New("upstream is down") }
	_ = prices.Set("tea", 3)

	mock.Add(30 * time.Minute)
	fmt.Println(prices.GetOrLoad(ctx, "tea", down))
	fmt.Println("refresh:", <-failures)

	mock.Add(31 * time.Minute)
	fmt.Println(prices.GetOrLoad(ctx, "tea", down))
	// Output:
	// 3 <nil>
	// refresh: upstream is down
	// 0 upstream is down
}

// Remember that a key does not exist, and back off while a source is failing.
func Example_recipeErrors() {
	ctx, mock := context.Background(), clock.NewMock()
	users := lrumap.Must(lrumap.New[string, string](
		lrumap.WithCalcErrorAge(func(err error, failures int) time.Duration {
			if errors.Is(err, lrumap.ErrNotFound) {
				return 10 * time.Second
			}
			if busy := new(busyError); errors.As(err, &busy) { // an error type of your own
				return busy.retryAfter
			}
			return min(time.Second<<min(failures, 10), time.Minute) // 2 s, 4 s, 8 s and so on
		}),
		lrumap.WithClock(mock),
	))
	calls := map[string]int{}
	find := func(_ context.Context, login string) (string, error) {
		if calls[login]++; login == "nobody" {
			return "", lrumap.ErrNotFound
		}
		return "", &busyError{retryAfter: 30 * time.Second} // from a 429's Retry-After
	}
	for range 60 {
		_, _ = users.GetOrLoad(ctx, "nobody", find)
		_, _ = users.GetOrLoad(ctx, "ada", find)
		mock.Add(time.Second)
	}
	fmt.Println("calls in a minute:", calls)
	// Output: calls in a minute: map[ada:2 nobody:6]
}

// A busyError says that a source wants to be left alone for a while.
type busyError struct{ retryAfter time.Duration }

func (e *busyError) Error() string { return "retry after " + e.retryAfter.String() }

// Set X-Cache and Age headers.
func Example_recipeHeaders() {
	mock := clock.NewMock()

	pages := lrumap.Must(lrumap.New[string, string](lrumap.WithMaxAge(time.Minute), lrumap.WithClock(mock)))
	render := func(context.Context, string) (string, error) { return "hello", nil }
	serve := func(w http.ResponseWriter, r *http.Request) {
		page, err := pages.GetOrLoadEntry(r.Context(), r.URL.Path, render)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		w.Header().Set("X-Cache", "HIT")
		if page.FromLoader {
			w.Header().Set("X-Cache", "MISS")
		}
		w.Header().Set("Age", strconv.Itoa(int(page.Age.Seconds())))
		_, _ = io.WriteString(w, page.Value)
	}
	for range 2 {
		w := httptest.NewRecorder()
		serve(w, httptest.NewRequest(http.MethodGet, "/", nil))
		fmt.Println(w.Header().Get("X-Cache"), w.Header().Get("Age"))
		mock.Add(15 * time.Second)
	}
	// Output:
	// MISS 0
	// HIT 15
}

// Turn the cache off in the configuration.
func Example_recipeOff() {
	ctx, configured := context.Background(), time.Duration(0)

	maxAge := configured
	if maxAge == 0 {
		maxAge = lrumap.NoStore
	}
	users := lrumap.Must(lrumap.New[string, string](lrumap.WithMaxAge(maxAge)))
	find := func(context.Context, string) (string, error) { return "Ada", nil }
	fmt.Println(users.GetOrLoad(ctx, "ada", find))
	fmt.Println(users.Len())
	// Output:
	// Ada <nil>
	// 0
}

type transactionKey struct{}

// withoutValues has the deadline and the cancellation of a context, but none of its values.
type withoutValues struct{ context.Context }

func (withoutValues) Value(any) any { return nil }

// This keeps a request's values from a loader.
func ExampleLoader() {
	ctx := context.WithValue(context.Background(), transactionKey{}, "tx 1")

	users := lrumap.Must(lrumap.New[string, string]())
	find := func(ctx context.Context, _ string) (string, error) {
		fmt.Println("the loader's transaction:", ctx.Value(transactionKey{}))
		return "Ada", nil
	}
	fmt.Println(users.GetOrLoad(withoutValues{ctx}, "ada", find))
	// Output:
	// the loader's transaction: <nil>
	// Ada <nil>
}

// A fakeClock is the little that lrumap needs of another library's clock, such as clockwork's.
type fakeClock interface{ Now() time.Time }

// An adaptedClock takes its time from a fakeClock, and its timers from the embedded Clock.
type adaptedClock struct {
	clock.Clock
	fake fakeClock
}

func (c adaptedClock) Now() time.Time { return c.fake.Now() }

// An otherClock stands for another library's fake clock.
type otherClock struct{ elapsed atomic.Int64 }

func (c *otherClock) Now() time.Time          { return time.Unix(0, c.elapsed.Load()) }
func (c *otherClock) Advance(d time.Duration) { c.elapsed.Add(int64(d)) }

// Follow another library's fake clock.
func Example_recipeOtherClock() {
	fake := new(otherClock)

	users := lrumap.Must(lrumap.New[string, string](
		lrumap.WithMaxAge(time.Hour), lrumap.WithClock(adaptedClock{clock.New(), fake})))
	_ = users.Set("ada", "Ada")
	fake.Advance(2 * time.Hour)
	fmt.Println(users.Has("ada"))
	// Output: false
}

// Look up many rows in one query.
func Example_recipeBatch() {
	ctx := context.Background()

	table := map[string]string{"u1": "Ada", "u2": "Grace", "u3": "Edsger"}
	query := func(_ context.Context, ids []string) (map[string]string, error) {
		fmt.Println("SELECT id, name FROM users WHERE id IN", ids)
		rows := map[string]string{}
		for _, id := range ids {
			if name, ok := table[id]; ok {
				rows[id] = name
			}
		}
		return rows, nil
	}
	users := lrumap.Must(lrumap.New[string, string](lrumap.WithMaxSize(10_000)))
	fmt.Println(users.GetOrLoadAll(ctx, []string{"u1", "u2", "u1"}, query))
	fmt.Println(users.GetOrLoadAll(ctx, []string{"u2", "u3", "u4"}, query))
	// Output:
	// SELECT id, name FROM users WHERE id IN [u1 u2]
	// map[u1:Ada u2:Grace] <nil>
	// SELECT id, name FROM users WHERE id IN [u3 u4]
	// map[u2:Grace u3:Edsger] <nil>
}

// Entries that are stored together become due together. A random interval spreads their reloads.
// Keep the longest one below the max age.
func ExampleWithCalcRefreshAfter() {
	pages := lrumap.Must(lrumap.New(
		lrumap.WithCalcRefreshAfter(func(string, string) time.Duration { return 8*time.Minute + rand.N(time.Minute) }),
		lrumap.WithMaxAge(10*time.Minute),
	))
	fmt.Println(pages.Set("/home", "page"))
	// Output: <nil>
}

// Save on shutdown, and start warm.
func Example_recipeShutdown() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "lrumap")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	path := filepath.Join(dir, "users.snapshot")
	run := func(serve func(*lrumap.LRUMap[string, string])) error {
		users := lrumap.Must(lrumap.New[string, string](lrumap.WithMaxAge(time.Hour)))
		if err := users.RestoreFile(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			log.Print("starting cold: ", err)
		}
		serve(users) // until SIGTERM, and http.Server.Shutdown has returned

		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second) // the signal has ended ctx
		defer cancel()
		return errors.Join(users.WaitForLoads(ctx), users.SaveFile(path))
	}
	for range 2 {
		fmt.Println("saved:", run(func(users *lrumap.LRUMap[string, string]) {
			fmt.Println("warm:", users.Has("u1"))
			_ = users.Set("u1", "Ada")
		}))
	}
	// Output:
	// warm: false
	// saved: <nil>
	// warm: true
	// saved: <nil>
}

// Test a refresh without sleeping.
func Example_recipeTestRefresh() {
	ctx, mock := context.Background(), clock.NewMock()

	flags := lrumap.Must(lrumap.New[string, string](lrumap.WithRefreshAfter(time.Minute), lrumap.WithClock(mock)))
	load := func(context.Context, string) (string, error) { return "new", nil }
	_ = flags.Set("theme", "old")

	mock.Add(time.Minute + time.Nanosecond)
	fmt.Println(flags.GetOrLoad(ctx, "theme", load)) // starts the refresh
	fmt.Println("refreshed:", flags.WaitForLoads(ctx))
	fmt.Println(flags.Get("theme"))
	// Output:
	// old <nil>
	// refreshed: <nil>
	// new true
}

// Allow three attempts a minute.
func Example_recipeRateLimit() {
	mock := clock.NewMock()

	logins := lrumap.Must(lrumap.New[string, int](lrumap.WithMaxAge(time.Minute), lrumap.WithClock(mock)))
	for range 5 {
		attempts, _, err := logins.Update("ada", func(n int, _ bool) (int, lrumap.Action) { return n + 1, lrumap.ActionSetKeepAge })
		fmt.Println("allowed:", err == nil && attempts <= 3)
		mock.Add(16 * time.Second)
	}
	// Output:
	// allowed: true
	// allowed: true
	// allowed: true
	// allowed: false
	// allowed: true
}

// Drop everything that belongs to one user.
func Example_recipeTags() {
	type post struct{ author, title string }
	posts := lrumap.Must(lrumap.New(
		lrumap.WithCalcTags(func(_ string, p *post) []string { return []string{"user:" + p.author} })))
	for _, p := range []*post{{"ada", "Notes"}, {"grace", "Compilers"}, {"ada", "Loops"}} {
		_ = posts.Set(p.title, p)
	}
	fmt.Println(posts.DeleteTagged("user:ada"), "deleted; left:", posts)
	// Output: 2 deleted; left: Compilers:&{grace Compilers}
}

// Reload a key when a webhook says that it has changed.
func Example_recipeWebhook() {
	ctx := context.Background()

	prices := lrumap.Must(lrumap.New[string, int]())
	_ = prices.Set("tea", 3)
	fetch := func(context.Context, string) (int, error) { return 4, nil }
	webhook := func(w http.ResponseWriter, r *http.Request) {
		prices.Refresh(context.WithoutCancel(r.Context()), r.FormValue("item"), fetch) // even if the sender has hung up
		w.WriteHeader(http.StatusAccepted)
	}
	webhook(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/changed?item=tea", nil))
	_ = prices.WaitForLoads(ctx)
	fmt.Println(prices.Get("tea"))
	// Output: 4 true
}

// Refresh with a conditional request.
func ExamplePrevious() {
	ctx := context.Background()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"v1"`)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader("hello"))
	}))
	defer server.Close()

	type page struct{ etag, body string }
	fetch := func(ctx context.Context, url string) (*page, error) {
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
		if err != nil {
			return nil, err
		}
		old, refreshing := lrumap.Previous[*page](ctx)
		if refreshing {
			req.Header.Set("If-None-Match", old.etag)
		}
		resp, err := http.DefaultClient.Do(req)
		if err != nil {
			return nil, err
		}
		defer func() { _ = resp.Body.Close() }()
		switch fmt.Println(resp.Status); resp.StatusCode {
		case http.StatusNotModified:
			return old, nil
		case http.StatusOK:
			body, err := io.ReadAll(resp.Body)
			return &page{resp.Header.Get("ETag"), string(body)}, err
		}
		return nil, errors.New(resp.Status)
	}
	pages := lrumap.Must(lrumap.New[string, *page]())
	fmt.Println(pages.GetOrLoad(ctx, server.URL, fetch))
	fmt.Println(pages.Refresh(ctx, server.URL, fetch).Wait(ctx))
	// Output:
	// 200 OK
	// &{"v1" hello} <nil>
	// 304 Not Modified
	// &{"v1" hello} <nil>
}

// Serve the old value only while the source is down or slow.
func Example_recipeRefreshWait() {
	ctx, mock := context.Background(), clock.NewMock()

	prices := lrumap.Must(lrumap.New[string, int](lrumap.WithRefreshAfter(time.Minute),
		lrumap.WithRefreshWait(time.Second), lrumap.WithMaxAge(time.Hour), lrumap.WithClock(mock)))
	up := func(context.Context, string) (int, error) { return 4, nil }
	down := func(context.Context, string) (int, error) { return 0, errors.New("upstream is down") }
	_ = prices.Set("tea", 3)

	mock.Add(2 * time.Minute)
	fmt.Println(prices.GetOrLoad(ctx, "tea", up))
	mock.Add(2 * time.Minute)
	fmt.Println(prices.GetOrLoad(ctx, "tea", down))
	// Output:
	// 4 <nil>
	// 4 <nil>
}

// Save decoded API responses.
func ExampleWithJSONSnapshots() {
	type repo struct {
		Private *bool
		License any
	}
	repos := lrumap.Must(lrumap.New[string, *repo](lrumap.WithJSONSnapshots()))
	_ = repos.Set("lrumap", &repo{new(bool), map[string]any{"key": "mit"}})

	var saved bytes.Buffer
	fmt.Println(repos.Save(&saved), repos.Restore(&saved))
	r, _ := repos.Get("lrumap")
	fmt.Println(*r.Private, r.License)
	// Output:
	// <nil> <nil>
	// false map[key:mit]
}
