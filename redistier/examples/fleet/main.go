// Fleet starts three nodes that share a cache, and shows one load serving them
// all, a delete reaching them all, and a refresh that outlasts an outage of the source.
//
// Usage, in the redistier folder:
//
//	go run ./examples/fleet [-addr host:port]
//
// With no address it runs on miniredis. On a real server it uses a namespace of
// its own, and leaves one small key there.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"

	"github.com/lrumap/lrumap/redistier"
)

const (
	key          = "greeting"
	refreshAfter = time.Second
)

func main() {
	log.SetFlags(0)
	addr := flag.String("addr", "", "`host:port` of a Redis server (default: miniredis, in this process)")
	flag.Parse()
	if flag.NArg() > 0 {
		log.Fatalf("fleet: unexpected argument %q: give an address with -addr", flag.Arg(0))
	}
	if err := run(context.Background(), *addr, os.Stdout); err != nil {
		log.Fatal("fleet: ", err)
	}
}

func run(ctx context.Context, addr string, out io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	say := log.New(out, "", 0).Printf
	if addr == "" {
		server, err := miniredis.Run()
		if err != nil {
			return err
		}
		defer server.Close()
		server.ClockTTL(true) // so that values age
		addr = server.Addr()
	}

	// Each node has its own client and cache, as it would in its own process.
	var failure atomic.Pointer[error]
	var nodes [3]*redistier.Cache[string]
	for i := range nodes {
		rdb := redis.NewClient(&redis.Options{Addr: addr})
		defer func() { _ = rdb.Close() }()
		node, err := redistier.New[string](rdb, "lrumap-example", redistier.WithMaxAge(time.Minute), redistier.WithRefreshAfter(refreshAfter),
			redistier.WithOnError(func(err error) { failure.Store(&err) }))
		if err != nil {
			return err
		}
		defer func() { _ = node.Close() }()
		nodes[i] = node
	}
	if err := invalidate(ctx, nodes[:]); err != nil { // an earlier run's value
		return fmt.Errorf("using Redis at %s: %w", addr, err)
	}

	var loads atomic.Int64
	var down atomic.Bool
	load := func(ctx context.Context, _ string) (string, error) {
		time.Sleep(100 * time.Millisecond) // a slow database
		if down.Load() {
			return "", errors.New("the database is down")
		}
		return fmt.Sprint("hello #", loads.Add(1)), ctx.Err()
	}
	// askUntil has all nodes ask at once, again and again until done accepts their values.
	askUntil := func(done func(values [3]string) bool) error {
		for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			var values [len(nodes)]string
			var errs [len(nodes)]error
			var wg sync.WaitGroup
			for i, node := range nodes {
				wg.Go(func() { values[i], errs[i] = node.GetOrLoad(ctx, key, load) })
			}
			wg.Wait()
			if err := errors.Join(errs[:]...); err != nil {
				return err
			}
			if done(values) {
				say("Three nodes ask at once and get %q. Loads so far: %d.", values, loads.Load())
				return nil
			}
		}
		return ctx.Err()
	}
	once := func([3]string) bool { return true }

	if err := askUntil(once); err != nil {
		return err
	}
	if err := invalidate(ctx, nodes[:]); err != nil {
		return err
	}
	say("One node deletes the key, and all three drop it.")
	if err := askUntil(once); err != nil {
		return err
	}

	say("The database goes down. After %v, one node tries to refresh the key.", refreshAfter)
	down.Store(true)
	if err := askUntil(func([3]string) bool { return failure.Load() != nil }); err != nil {
		return err
	}
	say("No caller saw its error: %v.", *failure.Load())
	say("The database comes back, and one node refreshes the key for all.")
	down.Store(false)
	return askUntil(func(values [3]string) bool { return !slices.Contains(values[:], "hello #2") })
}

// invalidate deletes the key on the first node, and waits until the others have
// heard of it.
func invalidate(ctx context.Context, nodes []*redistier.Cache[string]) error {
	heard := make([]uint64, len(nodes))
	for i, node := range nodes {
		heard[i] = node.Stats().Invalidations
	}
	if err := nodes[0].Delete(ctx, key); err != nil {
		return err
	}
	for i := 1; i < len(nodes); i++ {
		for s := nodes[i].Stats(); s.Connected && s.Invalidations == heard[i]; s = nodes[i].Stats() {
			select {
			case <-ctx.Done():
				return fmt.Errorf("node %d has not heard of the delete: %w", i, ctx.Err())
			case <-time.After(time.Millisecond):
			}
		}
	}
	return nil
}
