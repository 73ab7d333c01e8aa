package redistier

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/lrumap/lrumap"
)

// startPatience is how long New waits for its subscription.
const startPatience = 500 * time.Millisecond

// A Cache is one process's share of a namespace in Redis. It is safe for
// concurrent use. Make one with [New], and end it with [Cache.Close].
type Cache[V any] struct {
	// Fixed by New.
	*server
	reader, writer caller
	local          *lrumap.LRUMap[string, *entry[V]]
	trust          *trust
	codec          codec[V]
	maxAge         time.Duration
	stop           context.CancelFunc // ends life

	origin atomic.Uint64 // marks the messages that this process need not act on
	counters
}

// An entry is a local copy. The map holds a pointer, so a hit copies only the value.
type entry[V any] struct {
	value   V
	size    int       // when encoded
	expires time.Time // zero for a value that must not be kept
}

// New returns a cache that shares its values with every other of the same
// namespace on the same Redis. The client stays the caller's; it may be for a
// single server or a cluster, but not a [redis.Ring].
//
// New waits up to half a second for its subscription, but does not fail because
// Redis is down. If the client is nil or an option is bad, the error matches
// [lrumap.ErrInvalidOption] and names it.
func New[V any](client redis.UniversalClient, namespace string, opts ...Option[V]) (*Cache[V], error) {
	cfg := configure(opts)
	v := reflect.ValueOf(client)
	cfg.require(v.IsValid() && (v.Kind() != reflect.Pointer || !v.IsNil()), "the client is nil")
	_, ring := client.(*redis.Ring)
	cfg.require(!ring, "the client is a *redis.Ring, whose shards do not pass messages on")
	if cfg.err != nil {
		return nil, cfg.err
	}

	life, stop := context.WithCancel(context.Background())
	s := &server{client: client, root: rootName(namespace), life: life, onError: cfg.onError, suspects: make(chan string, 1)}
	local := newLocal[V](cfg)
	c := &Cache[V]{
		server: s,
		reader: caller{s, min(readPatience, cfg.loadTimeout/3)}, // leaves the loader time
		writer: caller{s, writePatience},
		local:  local,
		trust:  newTrust(local.Clear),
		codec:  cfg.codec.(codec[V]),
		maxAge: cfg.maxAge,
		stop:   stop,
	}
	c.origin.Store(rand.Uint64())
	c.start()
	return c, nil
}

func newLocal[V any](cfg *config) *lrumap.LRUMap[string, *entry[V]] {
	overhead := lrumap.EntryOverhead[string, *entry[V]]() + int64(reflect.TypeFor[entry[V]]().Size())
	return lrumap.Must(lrumap.New[string, *entry[V]](
		lrumap.WithMaxSize(cfg.localBytes),
		lrumap.WithLoadTimeout(cfg.loadTimeout),
		lrumap.WithCalcSize(func(key string, e *entry[V]) int64 { return int64(len(key)+e.size) + overhead }),
		lrumap.WithCalcMaxAge(func(_ string, e *entry[V]) time.Duration { return time.Until(e.expires) }),
		lrumap.WithStats(),
	))
}

// start subscribes and learns the generation, so that the first values are not
// flushed as soon as they are loaded, and the first hit is one round trip.
func (c *Cache[V]) start() {
	ctx, cancel := context.WithTimeout(c.life, startPatience)
	defer cancel()
	first, settled := context.WithCancel(ctx)
	go c.probe()
	go c.subscribe(settled)
	<-first.Done()
	if c.trust.holds() {
		_, _ = c.askGeneration(ctx, c.writer) // the first lookup asks again
	}
}

// GetOrLoad returns the value for key: this process's copy, or else the one in
// Redis, or else what load returns, which it stores in both. Of all the callers
// that miss a key at once, in all processes, one runs its loader.
//
// It treats ctx, the loader and its errors as [lrumap.LRUMap.GetOrLoad] does. An
// error is neither cached nor shared with other processes, which then run their
// own loaders in turn. A value that the codec refuses is an error. A failure of
// Redis is not: it goes to [WithOnError], and the loader answers.
func (c *Cache[V]) GetOrLoad(ctx context.Context, key string, load lrumap.Loader[string, V]) (value V, err error) {
	if load == nil {
		return value, fmt.Errorf("%w: the loader is nil", lrumap.ErrInvalidOption)
	}
	if e, ok := c.getLocal(key); ok {
		return e.value, nil
	}
	e, err := c.local.GetOrLoad(ctx, key, func(ctx context.Context, key string) (*entry[V], error) {
		e, err := c.fetchOrLoad(ctx, key, load)
		return &e, err
	})
	if err != nil {
		return value, err
	}
	return e.value, nil
}

// Get returns the value for key, from this process or else from Redis, and
// whether there is one. It does not wait for a load. It fails if it needs Redis
// and gets no answer, and then at once until Redis is back.
func (c *Cache[V]) Get(ctx context.Context, key string) (value V, ok bool, err error) {
	if e, ok := c.getLocal(key); ok {
		return e.value, true, nil
	}
	if c.life.Err() != nil {
		return value, false, lrumap.ErrClosed
	}
	var found finding[V]
	c.keep(key, func() entry[V] {
		found, err = c.fetch(ctx, key)
		return found.entry
	})
	if err == nil {
		c.countFetch(found.hit)
	}
	return found.value, found.hit, err
}

// Close ends the subscription and drops the local copies. Pending loads and all
// later calls but Stats fail with [lrumap.ErrClosed]. It leaves the client open
// and the values in Redis, and waits for neither: a command that is waiting for a
// server that hangs keeps its goroutine until the client's read timeout. It may be
// called again, and always returns nil.
func (c *Cache[V]) Close() error {
	_ = c.local.Close() // always nil
	c.stop()
	c.trust.revoke()
	c.trust.flush()
	return nil
}

func (c *Cache[V]) getLocal(key string) (*entry[V], bool) {
	c.trust.check()
	e, ok := c.local.Get(key)
	if ok {
		c.localHits.Add(1)
	} else {
		c.localMisses.Add(1)
	}
	return e, ok
}

var errNotKept = errors.New("redistier: not kept")

// keep calls f once, and makes its result the local copy of key. It reports
// false if that must not be kept, or key was written or invalidated meanwhile.
func (c *Cache[V]) keep(key string, f func() entry[V]) bool {
	called := false
	_, err := c.local.Compute(key, func(*entry[V], bool) (*entry[V], error) {
		var e entry[V]
		if !called {
			called, e = true, f()
		}
		if e.expires.IsZero() || c.life.Err() != nil {
			return nil, errNotKept
		}
		return &e, nil
	})
	return err == nil
}
