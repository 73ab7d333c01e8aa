// Apicache shows lrumap as a cache of API responses. It sends the same
// requests without the cache and with it, and prints what it counted.
//
// Usage:
//
//	go run ./examples/apicache [-budget size] [-max-age duration] [-refresh duration] [-snapshot file] [URL ...]
//
// With no URL it starts a slow JSON API on loopback, warms the popular paths
// and sends a skewed, concurrent load. Given URLs, it requests each three
// times in each pass, and follows no redirect. It exits with 1 if a request
// or the save failed, and with 2 for a bad command line.
//
// The cache holds the API's users as decoded structs, and any other body as it
// came. "bytes held" is the cache's own estimate. "heap measured" is how much
// the live heap shrinks when the cache is cleared at the end.
//
// Run it twice with -snapshot to see a warm start. A missing file is a cold
// start. So is one that cannot be restored, which is reported and left alone.
// A path that cannot be written is an error before the first request.
//
// The part to copy is cache.go. It keys on the URL alone and ignores
// Cache-Control, so it suits responses that are the same for every caller.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
)

func main() {
	os.Exit(run(context.Background(), os.Args[1:], os.Stdout, os.Stderr))
}

// run is the whole program, and returns its exit code.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	o, err := parseArgs(args)
	if errors.Is(err, flag.ErrHelp) {
		_, _ = io.WriteString(stdout, usage)
		return 0
	}
	if err != nil {
		_, _ = fmt.Fprintf(stderr, "apicache: %v\n\n%s", err, usage)
		return 2
	}
	if err := show(ctx, o, stdout, stderr); err != nil {
		_, _ = fmt.Fprintln(stderr, "apicache:", err)
		return 1
	}
	return 0
}

// show runs the comparison, saves the snapshot and prints the report.
func show(ctx context.Context, o options, stdout, stderr io.Writer) error {
	l := politeLoad(o.urls)
	if len(o.urls) == 0 {
		base, stop, err := startAPI(demoDelay)
		if err != nil {
			return err
		}
		defer stop()
		l = demoLoad(base, demoRequests)
	}
	direct, behind := newClient(l.base, l.workers), newClient(l.base, l.workers)
	defer direct.http.CloseIdleConnections()
	defer behind.http.CloseIdleConnections()
	c, err := newCache(behind.get, o.budget, o.maxAge, o.refresh, l.popular)
	if err != nil {
		return err
	}
	defer func() { _ = c.responses.Close() }() // ends the last refreshes
	if o.snapshot != "" {
		if err := c.checkSave(o.snapshot); err != nil {
			return fmt.Errorf("-snapshot cannot be saved: %w", err)
		}
	}
	save := o.snapshot != "" && c.restore(o.snapshot, stderr)

	if _, err := fmt.Fprintf(stdout, "Sending %d requests, %d at a time, without and then with a cache (max age %v).\n\n",
		len(l.urls), l.workers, o.maxAge); err != nil {
		return err
	}
	r, err := compare(ctx, l, direct, behind, c)
	if err != nil {
		return err
	}
	_ = c.responses.Close() // no refresh may store while the heap is measured
	var saveErr error
	if save {
		saveErr = c.responses.SaveFile(o.snapshot)
		r.end.Size = c.responses.Stats().Size // a save drops what is stale
	}
	r.heap = c.drain()

	report := r.table()
	if notes := r.notes(); notes != "" {
		report += "\n" + notes
	}
	if _, err := io.WriteString(stdout, report); err != nil {
		return err
	}
	if saveErr != nil {
		return fmt.Errorf("saving the snapshot: %w", saveErr)
	}
	if failed := len(r.direct.failures()) + len(r.cached.failures()); failed > 0 {
		return fmt.Errorf("%d of %d requests failed", failed, 2*len(l.urls))
	}
	return nil
}
