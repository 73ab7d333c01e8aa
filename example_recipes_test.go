package lrumap_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/lrumap/lrumap"
)

// Keep an OAuth token until shortly before it expires.
func Example_recipeToken() {
	ctx, mock := context.Background(), clock.NewMock()

	type token struct {
		bearer string
		expiry time.Time
	}
	issue := func(_ context.Context, scope string) (token, error) {
		fmt.Println("issuing for", scope)
		return token{"secret", mock.Now().Add(time.Hour)}, nil
	}
	tokens := lrumap.Must(lrumap.New(
		lrumap.WithCalcMaxAge(func(_ string, t token) time.Duration { return mock.Until(t.expiry) - time.Minute }),
		lrumap.WithClock(mock),
	))
	for range 3 {
		t, err := tokens.GetOrLoad(ctx, "billing", issue)
		fmt.Println("valid for", mock.Until(t.expiry), err)
		mock.Add(29*time.Minute + 45*time.Second)
	}
	// Output:
	// issuing for billing
	// valid for 1h0m0s <nil>
	// valid for 30m15s <nil>
	// issuing for billing
	// valid for 1h0m0s <nil>
}

// Ride out an outage of the upstream.
func Example_recipeOutage() {
	ctx, mock := context.Background(), clock.NewMock()

	rates := lrumap.Must(lrumap.New[string, float64](
		lrumap.WithRefreshAfter(time.Minute), lrumap.WithMaxAge(time.Hour), lrumap.WithClock(mock)))
	failures := make(chan error, 2)
	rates.OnLoadError(func(_ string, err error) { failures <- err }) // a service would log it
	down := func(context.Context, string) (float64, error) { return 0, errors.New("upstream is down") }
	_ = rates.Set("EUR", 1.08)

	mock.Add(30 * time.Minute)
	fmt.Println(rates.GetOrLoad(ctx, "EUR", down))
	fmt.Println("refresh:", <-failures)

	mock.Add(31 * time.Minute)
	fmt.Println(rates.GetOrLoad(ctx, "EUR", down))
	// Output:
	// 1.08 <nil>
	// refresh: upstream is down
	// 0 upstream is down
}

// Cache "not found" for a short time.
func Example_recipeNotFound() {
	ctx, mock := context.Background(), clock.NewMock()

	type answer struct {
		name  string
		found bool
	}
	table := map[int]string{1: "Ada"}
	find := func(_ context.Context, id int) (answer, error) {
		name, found := table[id]
		return answer{name, found}, nil
	}
	users := lrumap.Must(lrumap.New(
		lrumap.WithCalcMaxAge(func(_ int, a answer) time.Duration {
			if a.found {
				return time.Hour
			}
			return 10 * time.Second
		}),
		lrumap.WithMaxSize(10_000),
		lrumap.WithClock(mock),
	))
	fmt.Println(users.GetOrLoad(ctx, 2, find))
	table[2] = "Grace"
	fmt.Println(users.GetOrLoad(ctx, 2, find))
	mock.Add(11 * time.Second)
	fmt.Println(users.GetOrLoad(ctx, 2, find))
	// Output:
	// { false} <nil>
	// { false} <nil>
	// {Grace true} <nil>
}

// Look up many rows in one query.
func Example_recipeBatch() {
	ctx := context.Background()

	table := map[int]string{1: "Ada", 2: "Grace", 3: "Edsger"}
	query := func(_ context.Context, ids []int) (map[int]string, error) {
		fmt.Println("SELECT id, name FROM users WHERE id IN", ids)
		rows := map[int]string{}
		for _, id := range ids {
			if name, ok := table[id]; ok {
				rows[id] = name
			}
		}
		return rows, nil
	}
	users := lrumap.Must(lrumap.New[int, string](lrumap.WithMaxSize(10_000)))
	fmt.Println(users.GetOrLoadAll(ctx, []int{1, 2, 1}, query))
	fmt.Println(users.GetOrLoadAll(ctx, []int{2, 3, 4}, query))
	// Output:
	// SELECT id, name FROM users WHERE id IN [1 2]
	// map[1:Ada 2:Grace] <nil>
	// SELECT id, name FROM users WHERE id IN [3 4]
	// map[2:Grace 3:Edsger] <nil>
}

// Spread out the expiries of entries that were stored together.
func Example_recipeJitter() {
	mock := clock.NewMock()

	pages := lrumap.Must(lrumap.New(
		lrumap.WithCalcMaxAge(func(int, string) time.Duration { return 9*time.Minute + rand.N(time.Minute) }),
		lrumap.WithClock(mock),
	))
	for id := range 1000 {
		_ = pages.Set(id, "page")
	}
	mock.Add(9 * time.Minute)
	for range 3 {
		pages.ReapStale()
		fmt.Println("some stale:", pages.Len() < 1000, "all stale:", pages.Len() == 0)
		mock.Add(30 * time.Second)
	}
	// Output:
	// some stale: false all stale: false
	// some stale: true all stale: false
	// some stale: true all stale: true
}

// recipeConn stands for a connection to a host.
type recipeConn string

func (c recipeConn) Close() { fmt.Println("closed", string(c)) }

// Close a resource when it leaves the map.
func Example_recipeRelease() {
	conns := lrumap.Must(lrumap.New(
		lrumap.WithMaxSize(2),
		lrumap.WithOnRelease(func(_ string, conn recipeConn, why lrumap.Reason) {
			fmt.Print(why, ": ")
			conn.Close()
		}),
	))
	defer conns.Clear()

	for i, host := range []string{"a", "b", "a", "c"} {
		conn := recipeConn(fmt.Sprint(host, i))
		if _, loaded, err := conns.SetIfAbsent(host, conn); loaded || err != nil {
			fmt.Print("not stored: ")
			conn.Close()
		}
	}
	// Output:
	// not stored: closed a2
	// evicted: closed b1
	// deleted: closed a0
	// deleted: closed c3
}

// Save on shutdown, and start warm.
func Example_recipeShutdown() {
	dir, err := os.MkdirTemp("", "lrumap")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	path := filepath.Join(dir, "users.snapshot")
	run := func(serve func(*lrumap.LRUMap[int, string])) error {
		users := lrumap.Must(lrumap.New[int, string](lrumap.WithMaxAge(time.Hour)))
		if err := users.RestoreFile(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			log.Print("starting cold: ", err)
		}
		serve(users) // until SIGTERM, and http.Server.Shutdown has returned
		_ = users.Close()
		return users.SaveFile(path)
	}
	for range 2 {
		fmt.Println("saved:", run(func(users *lrumap.LRUMap[int, string]) {
			fmt.Println("warm:", users.Has(1))
			_ = users.Set(1, "Ada")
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
	refreshed := make(chan error, 1)
	flags.OnRelease(func(string, string, lrumap.Reason) { refreshed <- nil })
	flags.OnLoadError(func(_ string, err error) { refreshed <- err })
	load := func(context.Context, string) (string, error) { return "new", nil }
	_ = flags.Set("theme", "old")

	mock.Add(time.Minute + time.Nanosecond)
	fmt.Println(flags.GetOrLoad(ctx, "theme", load)) // starts the refresh
	fmt.Println("refreshed:", <-refreshed)
	fmt.Println(flags.Get("theme"))
	// Output:
	// old <nil>
	// refreshed: <nil>
	// new true
}
