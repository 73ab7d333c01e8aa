package remote

import (
	"context"
	"reflect"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

// traffic records when each node last answered one client. All the caches on that client share
// it, because they share its pool: a command that waits there shows nothing about Redis.
type traffic struct {
	mu       sync.Mutex
	answered map[string]time.Time // by nodeOf
	caches   int                  // guarded by clients
}

// clients holds the traffic of each client that has an open cache. The key is the client's
// options, which a wrapper that embeds its concrete type shares, or else the client itself.
var clients = struct {
	sync.Mutex
	traffic map[any]*traffic
}{traffic: map[any]*traffic{}}

// joinTraffic returns the traffic of client, and leaves it when life ends.
func joinTraffic(life context.Context, client redis.UniversalClient) *traffic {
	var key any = new(int)
	if reflect.ValueOf(client).Comparable() {
		key = client
	}
	switch c := client.(type) {
	case interface{ Options() *redis.Options }:
		key = c.Options()
	case interface{ Options() *redis.ClusterOptions }:
		key = c.Options()
	}
	clients.Lock()
	defer clients.Unlock()
	t := clients.traffic[key]
	if t == nil {
		t = &traffic{answered: map[string]time.Time{}}
		clients.traffic[key] = t
	}
	t.caches++
	context.AfterFunc(life, func() {
		clients.Lock()
		defer clients.Unlock()
		if t.caches--; t.caches == 0 {
			delete(clients.traffic, key)
		}
	})
	return t
}

// noteAnswers records that nodes have answered.
func (t *traffic) noteAnswers(nodes []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, node := range nodes {
		t.answered[node] = time.Now()
	}
}

// untilSilent returns how long it is until one of nodes has given no answer for maxSilence.
func (t *traffic) untilSilent(nodes []string) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	left := maxSilence
	for _, node := range nodes {
		left = min(left, time.Until(t.answered[node].Add(maxSilence)))
	}
	return left
}
