package lrumap_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/lrumap/lrumap"
)

// Keep API responses for a bounded time.
func Example() {
	fetch := func(_ context.Context, url string) (string, error) {
		fmt.Println("fetching", url)
		return `{"name":"Ada"}`, nil
	}
	cache := lrumap.Must(lrumap.New[string, string](lrumap.WithMaxSize(1000), lrumap.WithMaxAge(time.Minute)))
	for range 2 {
		fmt.Println(cache.GetOrLoad(context.Background(), "/users/1", fetch))
	}
	// Output:
	// fetching /users/1
	// {"name":"Ada"} <nil>
	// {"name":"Ada"} <nil>
}

// Keep a cache within a budget of heap.
func Example_byteBudget() {
	cache := lrumap.Must(lrumap.New[string, []byte](lrumap.WithMaxBytes(1 << 20)))
	_ = cache.Set("a", make([]byte, 600<<10))
	_ = cache.Set("b", make([]byte, 600<<10)) // evicts a
	err := cache.Set("c", make([]byte, 2<<20))
	fmt.Println(cache.Has("a"), cache.Has("b"), errors.Is(err, lrumap.ErrTooLarge))
	// Output: false true true
}

func ExampleWithCalcSize() {
	lines := lrumap.Must(lrumap.New(
		lrumap.WithMaxSize(3),
		lrumap.WithCalcSize(func(_, text string) int64 { return 1 + int64(strings.Count(text, "\n")) }),
		lrumap.WithOnEvict(func(name, _ string) { fmt.Println("evicted", name) }),
	))
	_ = lines.Set("a.txt", "one\ntwo")
	_ = lines.Set("b.txt", "three\nfour")
	// Output: evicted a.txt
}

func ExampleDeepSize() {
	type user struct {
		ID     int
		Avatar []byte
	}
	fmt.Println(lrumap.DeepSize(user{ID: 1}), lrumap.DeepSize(user{Avatar: make([]byte, 1000)}))
	// Output: 0 1024
}

func Example_mockClock() {
	mock := clock.NewMock() // github.com/benbjohnson/clock
	cache := lrumap.Must(lrumap.New[string, int](lrumap.WithMaxAge(time.Hour), lrumap.WithClock(mock)))
	_ = cache.Set("answer", 42)
	mock.Add(time.Hour)
	fmt.Println(cache.Get("answer"))
	mock.Add(time.Nanosecond)
	fmt.Println(cache.Get("answer"))
	// Output:
	// 42 true
	// 0 false
}

func ExampleLRUMap_Get() {
	ages := lrumap.Must(lrumap.New[string, int](lrumap.WithMaxSize(3)))
	_ = ages.Set("adam", 29)
	_ = ages.Set("john", 26)
	_ = ages.Set("angela", 24)
	ages.Get("adam")
	_ = ages.Set("bob", 48)
	fmt.Println(ages)
	// Output: angela:24 < adam:29 < bob:48
}

func ExampleLRUMap_SetIfNull() {
	var cache lrumap.LRUMap[string, string]
	ctx, reply := context.Background(), make(chan string)
	load := func(context.Context, string) (string, error) { return <-reply, nil }

	first := cache.SetIfNull(ctx, "motd", load)
	second := cache.SetIfNull(ctx, "motd", load) // joins the first
	_ = cache.Set("motd", "written")             // wins over the load
	reply <- "loaded"

	fmt.Println(first.Wait(ctx))
	fmt.Println(second.Wait(ctx))
	fmt.Println(cache.Get("motd"))
	// Output:
	// loaded <nil>
	// loaded <nil>
	// written true
}

func ExampleTimeout() {
	mock := clock.NewMock()
	cache := lrumap.Must(lrumap.New[string, int](lrumap.WithClock(mock)))
	hang := func(ctx context.Context, _ string) (int, error) {
		<-ctx.Done()
		return 0, ctx.Err()
	}
	future := cache.SetIfNull(context.Background(), "slow", hang, lrumap.Timeout(time.Second))
	mock.Add(time.Second)
	_, err := future.Wait(context.Background())
	fmt.Println(errors.Is(err, lrumap.ErrTimeout))
	// Output: true
}

func ExampleInline() {
	patterns := lrumap.Must(lrumap.New[string, *regexp.Regexp](lrumap.WithMaxSize(100)))
	compile := func(_ context.Context, pattern string) (*regexp.Regexp, error) { return regexp.Compile(pattern) }

	re, err := patterns.GetOrLoad(context.Background(), `\d+`, compile, lrumap.Inline())
	if err != nil {
		panic(err)
	}
	fmt.Println(re.FindString("room 101"))
	// Output: 101
}

func ExamplePreload() {
	upper := func(_ context.Context, key string) (string, error) { return strings.ToUpper(key), nil }
	cache := lrumap.Must(lrumap.New(lrumap.WithWarmer(lrumap.Preload([]string{"go", "js"}, upper, 4))))
	fmt.Println(cache.Warm(context.Background()))
	fmt.Println(cache.Get("go"))
	// Output:
	// <nil>
	// GO true
}

func ExampleLRUMap_Backward() {
	var ages lrumap.LRUMap[string, int]
	if err := json.Unmarshal([]byte(`[{"key":"adam","value":29},{"key":"john","value":26}]`), &ages); err != nil {
		fmt.Println(err)
	}
	for name, age := range ages.Backward() {
		fmt.Println(name, age)
	}
	// Output:
	// john 26
	// adam 29
}
