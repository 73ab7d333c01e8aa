// Apicache shows lrumap as a cache of API responses. It sends the same
// requests without the cache and with it, and prints what it counted.
//
// Usage:
//
//	go run ./examples/apicache [-budget size] [-max-age duration] [URL ...]
//
// With no URL it starts a slow JSON API on loopback, warms the popular paths
// and sends a skewed, concurrent load. Given URLs, it requests each three
// times in each pass, and follows no redirect. It exits with 1 if a request
// failed, and with 2 for a bad command line.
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
	if err := show(ctx, o, stdout); err != nil {
		_, _ = fmt.Fprintln(stderr, "apicache:", err)
		return 1
	}
	return 0
}

// show runs the comparison and prints it.
func show(ctx context.Context, o options, w io.Writer) error {
	l := politeLoad(o.urls)
	if len(o.urls) == 0 {
		base, stop, err := startAPI(demoDelay)
		if err != nil {
			return err
		}
		defer stop()
		l = demoLoad(base, demoRequests)
	}
	if _, err := fmt.Fprintf(w, "Sending %d requests, %d at a time, without and then with a cache (max age %v).\n\n",
		len(l.urls), l.workers, o.maxAge); err != nil {
		return err
	}
	r, err := compare(ctx, l, o.budget, o.maxAge)
	if err != nil {
		return err
	}
	report := r.table()
	if notes := r.notes(); notes != "" {
		report += "\n" + notes
	}
	if _, err := io.WriteString(w, report); err != nil {
		return err
	}
	if failed := len(r.direct.failures()) + len(r.cached.failures()); failed > 0 {
		return fmt.Errorf("%d of %d requests failed", failed, 2*len(l.urls))
	}
	return nil
}
