package redistier_test

import (
	"bufio"
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/lrumap/lrumap/redistier"
)

// workerEnv holds a server's address when the test binary is run as a worker.
const workerEnv = "REDISTIER_WORKER"

// workerOptions may be set by a file that comes earlier.
var workerOptions []redistier.Option[string]

// This file is also built against the releases, by itself.
func init() {
	if addr := os.Getenv(workerEnv); addr != "" {
		logging.Disable()
		work(addr)
		os.Exit(0)
	}
}

// work is a process that takes commands, one a line, until its input ends.
func work(addr string) {
	ctx := context.Background()
	cache, err := redistier.New[string](redis.NewClient(&redis.Options{Addr: addr}), "workers", append(workerOptions, redistier.WithLoadTimeout(time.Minute))...)
	if err != nil {
		log.Fatal(err)
	}
	results := make(chan string)
	for input := bufio.NewScanner(os.Stdin); input.Scan(); {
		switch command, arg, _ := strings.Cut(input.Text(), " "); command {
		case "connected":
			fmt.Println(cache.Stats().Connected)
		case "miss", "load": // 100 callers get a key; the loader of a miss waits for "return"
			var wg sync.WaitGroup
			var loads atomic.Int64
			var answers sync.Map
			for range 100 {
				wg.Go(func() {
					value, err := cache.GetOrLoad(ctx, arg, func(context.Context, string) (string, error) {
						loads.Add(1)
						if command == "load" {
							return "v", nil
						}
						return <-results, nil
					})
					answers.Store(fmt.Sprint(value, " ", err), true)
				})
			}
			go func() {
				wg.Wait()
				for answer := range answers.Range {
					fmt.Print(answer, "; ")
				}
				fmt.Println("loads:", loads.Load())
			}()
		case "read": // the key "k", for 3 s, with a source that has arg; it prints the last value
			var value string
			for end := time.Now().Add(3 * time.Second); time.Now().Before(end) && err == nil; <-time.After(5 * time.Millisecond) {
				value, err = cache.GetOrLoad(ctx, "k", func(context.Context, string) (string, error) {
					<-time.After(10 * time.Millisecond)
					return arg, map[string]error{"down": os.ErrClosed}[arg]
				})
			}
			fmt.Println(value, err)
		case "misses":
			fmt.Println(cache.Stats().RedisMisses)
		case "waiting":
			fmt.Println(cache.Stats().Local.Coalesced)
		case "loads":
			fmt.Println(cache.Stats().Loads)
		case "copies":
			fmt.Println(cache.Stats().Local.Len)
		case "errors":
			fmt.Println(cache.Stats().RedisErrors)
		case "get":
			value, _, _ := cache.Get(ctx, arg)
			fmt.Println(value)
		case "set":
			fmt.Println(cache.Set(ctx, "k", arg))
		case "delete":
			fmt.Println(cache.Delete(ctx, arg))
		case "clear":
			fmt.Println(cache.Clear(ctx))
		case "pause":
			<-time.After(4 * time.Second)
			fmt.Println("paused")
		case "return":
			go func() { results <- arg }()
		}
	}
}
