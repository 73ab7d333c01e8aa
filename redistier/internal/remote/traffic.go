package remote

import (
	"context"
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
// options, which a wrapper around the client shares.
var clients = struct {
	sync.Mutex
	traffic map[any]*traffic
}{traffic: map[any]*traffic{}}

// joinTraffic returns the traffic of client, and leaves it when life ends.
func joinTraffic(life context.Context, client redis.UniversalClient) *traffic {
	var key any = new(int)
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

// noteAnswers records that the nodes of cmds have answered.
func (n *Namespace) noteAnswers(cmds []redis.Cmder) {
	nodes, now := n.nodesOf(cmds), time.Now()
	n.traffic.mu.Lock()
	defer n.traffic.mu.Unlock()
	for _, node := range nodes {
		n.traffic.answered[node] = now
	}
}

// untilSilent returns how long it is until a node of cmds has given no answer for maxSilence.
func (n *Namespace) untilSilent(cmds []redis.Cmder) time.Duration {
	nodes, left := n.nodesOf(cmds), maxSilence
	n.traffic.mu.Lock()
	defer n.traffic.mu.Unlock()
	for _, node := range nodes {
		left = min(left, time.Until(n.traffic.answered[node].Add(maxSilence)))
	}
	return left
}
