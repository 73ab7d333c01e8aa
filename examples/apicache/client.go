package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"
)

const (
	maxBody      = 16 << 20
	fetchTimeout = 5 * time.Second // below the map's load timeout of 10 s
)

// client fetches bodies over HTTP.
type client struct {
	base  string // goes before each URL
	http  http.Client
	calls atomic.Int64 // requests written to a server
}

func newClient(base string, connections int) *client {
	return &client{base: base, http: http.Client{
		Timeout:   fetchTimeout,
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: connections},
		// Only the URLs that were asked for are fetched.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// get fetches the body at url, and decodes it.
func (c *client) get(ctx context.Context, url string) (response, error) {
	body, err := c.fetch(ctx, url)
	if err != nil {
		return response{}, err
	}
	return decode(url, body), nil
}

// fetch returns the body of a 200 reply. Anything else is an error that names
// the URL.
func (c *client) fetch(ctx context.Context, url string) ([]byte, error) {
	url = c.base + url
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteHeaders: func() { c.calls.Add(1) }})
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return nil, err
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()

	if resp.StatusCode != http.StatusOK {
		status := fmt.Sprint(resp.StatusCode, " ", http.StatusText(resp.StatusCode))
		if to, err := resp.Location(); err == nil {
			status += fmt.Sprintf(", to %q", to)
		}
		return nil, fmt.Errorf("%s: status %s", url, status)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxBody+1))
	if err != nil {
		return nil, fmt.Errorf("%s: reading the body: %w", url, err)
	}
	if len(body) > maxBody {
		return nil, fmt.Errorf("%s: the body is over the limit of %d bytes", url, maxBody)
	}
	return body, nil
}
