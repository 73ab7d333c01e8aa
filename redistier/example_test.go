package redistier_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"

	"github.com/lrumap/lrumap/redistier"
)

type User struct {
	ID   int
	Name string
}

func fetchUser(_ context.Context, id string) (User, error) {
	fmt.Println("loading user", id)
	return User{ID: 7, Name: "Ada"}, nil
}

// connect stands in for a service's own client.
func connect() (rdb *redis.Client, stop func()) {
	server, err := miniredis.Run()
	if err != nil {
		log.Fatal(err)
	}
	rdb = redis.NewClient(&redis.Options{Addr: server.Addr()})
	return rdb, func() {
		_ = rdb.Close()
		server.Close()
	}
}

func Example() {
	ctx := context.Background()
	rdb, stop := connect()
	defer stop()

	users, err := redistier.New[User](rdb, "users", redistier.WithMaxAge(5*time.Minute),
		redistier.WithOnError(func(err error) { log.Print(err) })) // or a wrong password goes unnoticed
	if err != nil {
		panic(err)
	}
	defer func() { _ = users.Close() }() // rdb stays open

	user, err := users.GetOrLoad(ctx, "7", fetchUser) // one process runs fetchUser
	if err != nil {
		panic(err)
	}
	fmt.Println(user.Name)

	if err := users.Delete(ctx, "7"); err != nil { // every process drops its copy
		panic(err)
	}

	_, ok, err := users.Get(ctx, "7")
	fmt.Println(ok, err)
	// Output:
	// loading user 7
	// Ada
	// false <nil>
}

func ExampleWithRefreshAfter() {
	rdb, stop := connect()
	defer stop()

	prices, err := redistier.New[int](rdb, "prices", redistier.WithRefreshAfter(time.Minute), redistier.WithMaxAge(time.Hour))
	if err != nil {
		panic(err)
	}
	defer func() { _ = prices.Close() }()

	// After a minute, this returns the old price at once, and one process runs the loader.
	fmt.Println(prices.GetOrLoad(context.Background(), "tea", func(context.Context, string) (int, error) { return 250, nil }))
	// Output: 250 <nil>
}

// JSON would store bytes as base64. This stores them as they are.
func ExampleWithCodec() {
	ctx := context.Background()
	rdb, stop := connect()
	defer stop()

	same := func(b []byte) ([]byte, error) { return b, nil }
	pages, err := redistier.New(rdb, "pages", redistier.WithCodec(same, same))
	if err != nil {
		panic(err)
	}
	defer func() { _ = pages.Close() }()

	if err := pages.Set(ctx, "/", []byte("<h1>Hello</h1>")); err != nil {
		panic(err)
	}
	page, _, err := pages.Get(ctx, "/")
	fmt.Println(string(page), err)
	// Output: <h1>Hello</h1> <nil>
}

func ExampleCache_GetOrLoadAll() {
	ctx := context.Background()
	rdb, stop := connect()
	defer stop()
	users, err := redistier.New[User](rdb, "users")
	if err != nil {
		panic(err)
	}
	defer func() { _ = users.Close() }()

	fetchUsers := func(_ context.Context, ids []string) (map[string]User, error) {
		fmt.Println("loading", ids)
		return map[string]User{"7": {Name: "Ada"}, "8": {Name: "Bob"}}, nil // there is no 9
	}
	for _, ids := range [][]string{{"7"}, {"7", "8", "9"}} {
		found, err := users.GetOrLoadAll(ctx, ids, fetchUsers)
		fmt.Println(len(found), err)
	}
	// Output:
	// loading [7]
	// 1 <nil>
	// loading [8 9]
	// 2 <nil>
}

// "Not found" is a value too, with a shorter life.
func ExampleWithCalcMaxAge() {
	ctx := context.Background()
	rdb, stop := connect()
	defer stop()

	users, err := redistier.New(rdb, "users", redistier.WithCalcMaxAge(func(_ string, user *User) time.Duration {
		if user == nil { // not found
			return 10 * time.Second
		}
		return 5 * time.Minute
	}))
	if err != nil {
		panic(err)
	}
	defer func() { _ = users.Close() }()

	for range 2 {
		fmt.Println(users.GetOrLoad(ctx, "9", func(context.Context, string) (*User, error) {
			fmt.Println("loading")
			return nil, nil
		}))
	}
	// Output:
	// loading
	// <nil> <nil>
	// <nil> <nil>
}
