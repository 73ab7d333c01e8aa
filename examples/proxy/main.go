// Proxy is a caching reverse proxy for one origin.
//
// Usage:
//
//	go run ./examples/proxy [-listen address] [-dir folder] [-ignore header]... [-no-keep-alive] URL
//
// It listens on 127.0.0.1:8080 unless told otherwise, until it is interrupted.
// Each response says in Cache-Status what the cache did.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/signal"
	"time"

	"github.com/lrumap/lrumap/httpcache"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "proxy:", err)
		os.Exit(1)
	}
}

// run serves until ctx ends.
func run(ctx context.Context, args []string, stdout io.Writer) error {
	inner := http.DefaultTransport.(*http.Transport).Clone()
	inner.DisableCompression = true // encodings are for the client and the origin to agree on
	defer inner.CloseIdleConnections()

	opts := []httpcache.Option{httpcache.WithShared(), httpcache.WithTransport(inner)}
	flags := flag.NewFlagSet("proxy [flags] URL", flag.ContinueOnError)
	listen := flags.String("listen", "127.0.0.1:8080", "the `address` to listen on")
	flags.BoolVar(&inner.DisableKeepAlives, "no-keep-alive", false, "open a connection to the origin for each request")
	flags.Func("ignore", "a request `header` that does not tell users apart; may be repeated", func(name string) error {
		opts = append(opts, httpcache.WithIgnoredHeaders(name))
		return nil
	})
	flags.Func("dir", "a `folder` that keeps up to 1 GiB of responses between runs", func(path string) error {
		opts = append(opts, httpcache.WithDir(path, 1<<30))
		return nil
	})
	if err := flags.Parse(args); err != nil {
		return err
	}
	origin, err := url.Parse(flags.Arg(0))
	if err != nil || flags.NArg() != 1 || origin.Host == "" || origin.Scheme != "http" && origin.Scheme != "https" {
		return fmt.Errorf("want one origin, such as http://127.0.0.1:9000, and not %q", flags.Args())
	}

	cache, err := httpcache.New(opts...)
	if err != nil {
		return err
	}
	proxy := &httputil.ReverseProxy{
		Transport: cache,
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(origin)
			r.SetXForwarded()
			// The client chooses this, and a page built from it would be shared with all.
			r.Out.Header.Del("X-Forwarded-Host")
		},
	}

	listener, err := net.Listen("tcp", *listen)
	if err != nil {
		return err
	}
	_, _ = fmt.Fprintf(stdout, "listening on http://%s\n", listener.Addr())
	server := &http.Server{Handler: proxy, ReadHeaderTimeout: 10 * time.Second}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
