package main

import (
	"context"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	demoRequests = 4000
	demoUsers    = 2000
	demoPopular  = 20
	demoWorkers  = 32
	demoDelay    = 10 * time.Millisecond

	rounds = 3 // requests for each given URL, in each pass
)

// A load is the requests of one pass.
type load struct {
	base    string   // of the URLs, if they are relative
	urls    []string // in the order they are sent
	popular []string // warmed before the pass with the cache
	workers int
}

// demoLoad asks for users by Zipf's law: a few often, most of them rarely.
// Its URLs are relative, so that a snapshot's keys outlive the API's port.
func demoLoad(base string, requests int) load {
	l := load{base: base, workers: demoWorkers}
	ids := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.1, 1, demoUsers-1) //nolint:gosec // the same load in every run
	for range requests {
		l.urls = append(l.urls, usersPath+strconv.FormatUint(ids.Uint64(), 10))
	}
	for id := range demoPopular {
		l.popular = append(l.popular, usersPath+strconv.Itoa(id))
	}
	return l
}

// politeLoad asks for each URL a few times, one request at a time, as the
// servers are someone else's.
func politeLoad(urls []string) load {
	distinct := slices.Compact(slices.Sorted(slices.Values(urls)))
	return load{urls: slices.Repeat(distinct, rounds), workers: 1}
}

// An outcome is how one request went.
type outcome struct {
	latency time.Duration
	err     error
}

// send makes every request through get.
func (l load) send(ctx context.Context, get getter) []outcome {
	outcomes := make([]outcome, len(l.urls))
	var group errgroup.Group
	group.SetLimit(l.workers)
	for i, url := range l.urls {
		group.Go(func() error {
			start := time.Now()
			_, err := get(ctx, url)
			outcomes[i] = outcome{time.Since(start), err}
			return nil
		})
	}
	_ = group.Wait() // errors are in the outcomes
	return outcomes
}
