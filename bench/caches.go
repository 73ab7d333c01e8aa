package main

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"iter"
	"math/bits"
	"regexp"
	"runtime"
	"time"

	"github.com/Yiling-J/theine-go"
	"github.com/benbjohnson/clock"
	"github.com/elastic/go-freelru"
	golanglru "github.com/hashicorp/golang-lru/v2"
	"github.com/hashicorp/golang-lru/v2/expirable"
	"github.com/jellydator/ttlcache/v3"
	"github.com/maypok86/otter/v2"
	phuslu "github.com/phuslu/lru"

	"github.com/lrumap/lrumap/hashlru"
)

// A config says what a row needs of a cache.
type config struct {
	limit   int64
	maxAge  time.Duration // 0 for none
	bytes   bool          // each value is its entry's size, and limit is their total
	loads   bool          // the row calls load
	misses  bool          // and expects some of those calls to run the loader
	inline  bool          // lrumap runs the loader on the caller's goroutine, as its peers always do
	formats bool          // the loader formats a string
	sliding bool          // a hit restarts the entry's age
	only    string        // a regexp for the only caches that the row is for
	replay  bool          // evictions must be complete when a call returns
	large   bool          // the row is slow, and has no time for a second otter
	unused  bool          // the cache must hold no memory from an earlier turn
	clock   clock.Clock   // in place of the real one
}

// A cache is one library behind closures, so that a call costs every library
// one indirect jump. None is a method value, which could add a second.
type cache struct {
	get, load func(key string) (int64, bool)
	set       func(key string, value int64)

	settle func() // finishes deferred work; may be nil
	stop   func() // ends goroutines; may be nil

	usage usage // for the row compile; may be empty

	// These are nil for other libraries. tinyMap makes a map that holds three entries, with
	// values of 8 bytes or else 1 KiB.
	own     ownMap
	tinyMap func(large bool) (any, error)
}

// An ownMap has the methods that only rows about lrumap itself call.
type ownMap interface {
	Peek(string) (int64, bool)
	Has(string) bool
	Len() int
	All() iter.Seq2[string, int64]
	OnEvict(func(string, int64))
}

func (c *cache) finish() {
	if c.settle != nil {
		c.settle()
	}
}

func (c *cache) close() {
	c.finish()
	if c.stop != nil {
		c.stop()
	}
}

// A contender is a library, set up in one way.
type contender struct {
	name   string
	ours   bool
	exact  bool                // a peer that keeps exact LRU order
	random bool                // its evictions differ from run to run
	takes  func(config) bool   // whether it has the features
	create func(config) *cache // only for a config that it takes
}

const (
	nameLRU     = "LRU"
	nameScan    = "ScanResistant"
	nameHashLRU = "hashlru"
	nameOtter   = "otter"
	nameFreeLRU = "freelru"
)

var contenders = append(ourContenders(), []contender{
	{name: nameHashLRU, ours: true, create: newHashLRU, takes: func(c config) bool { return basic(c) && c.maxAge == 0 }},
	{name: "golang-lru", exact: true, create: newGolangLRU, takes: basic},
	{name: "ttlcache", exact: true, create: newTTLCache, takes: func(c config) bool { return c.clock == nil && !c.loads }},
	{name: nameFreeLRU, exact: true, create: newFreeLRU, takes: basic},
	{name: "phuslu", random: true, create: newPhuslu, takes: basic},
	{name: nameOtter, random: true, create: newOtter(0), takes: func(c config) bool { return c.clock == nil }},
	{name: "otter-coarse", random: true, create: newOtter(time.Second), takes: func(c config) bool { return c.clock == nil && c.maxAge > 0 && !c.large }},
	{name: "theine", random: true, create: newTheine, takes: func(c config) bool { return c.misses }},
}...)

// runs reports whether c has a turn on a row with cfg.
func (c contender) runs(cfg config) bool {
	return c.takes(cfg) && regexp.MustCompile(cfg.only).MatchString(c.name)
}

func basic(c config) bool { return c.clock == nil && !c.bytes && !c.loads }

// must is for constructors, which fail only on a limit that no row asks for.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// caller is the context of every load. It could be cancelled, as a request's can.
var caller, _ = context.WithCancel(context.Background())

// loader returns a loader that answers at once. In a row of hits it gives a value
// that no key has, so that a load does not pass for a hit.
func (c config) loader() func(context.Context, string) (int64, error) {
	if c.formats {
		return func(_ context.Context, key string) (int64, error) {
			url := fmt.Sprintf("https://%s%s", "example.com", key)
			return numberOf(url[len(url)-keyLen:]), nil
		}
	}
	if c.misses {
		return func(_ context.Context, key string) (int64, error) { return numberOf(key), nil }
	}
	return func(context.Context, string) (int64, error) { return -1, nil }
}

// newHashLRU gives each of the two generations half of the limit.
func newHashLRU(cfg config) *cache {
	c := must(hashlru.New[string, int64](int(cfg.limit+1) / 2))
	return &cache{
		get: func(k string) (int64, bool) { v, ok := c.Get(k); return v, ok },
		set: func(k string, v int64) { c.Set(k, v) },
	}
}

// An expirable LRU cannot be stopped. Its goroutine wakes 100 times in a max age
// and keeps the cache's maps alive, so turns share one cache and empty it.
var expirables = map[config]*expirable.LRU[string, int64]{}

func newGolangLRU(cfg config) *cache {
	if cfg.maxAge == 0 {
		c := must(golanglru.New[string, int64](int(cfg.limit)))
		return &cache{
			get: func(k string) (int64, bool) { v, ok := c.Get(k); return v, ok },
			set: func(k string, v int64) { c.Add(k, v) },
		}
	}
	if expirables[cfg] == nil || cfg.unused {
		expirables[cfg] = expirable.NewLRU[string, int64](int(cfg.limit), nil, cfg.maxAge)
	}
	c := expirables[cfg]
	return &cache{
		get:  func(k string) (int64, bool) { v, ok := c.Get(k); return v, ok },
		set:  func(k string, v int64) { c.Add(k, v) },
		stop: c.Purge,
	}
}

// newTTLCache turns off touch-on-hit: no other cache here restarts an age on a
// read, and it would cost ttlcache a heap update.
func newTTLCache(cfg config) *cache {
	limit := ttlcache.WithCapacity[string, int64](uint64(cfg.limit))
	if cfg.bytes {
		limit = ttlcache.WithMaxCost(uint64(cfg.limit), func(item ttlcache.CostItem[string, int64]) uint64 {
			return uint64(item.Value)
		})
	}
	c := ttlcache.New(limit, ttlcache.WithTTL[string, int64](cfg.maxAge), ttlcache.WithDisableTouchOnHit[string, int64]())
	adapter := &cache{
		get: func(k string) (int64, bool) {
			if item := c.Get(k); item != nil {
				return item.Value(), true
			}
			return 0, false
		},
		set: func(k string, v int64) { c.Set(k, v, ttlcache.DefaultTTL) },
	}
	if cfg.maxAge > 0 {
		ended := make(chan struct{})
		go func() { c.Start(); close(ended) }()
		adapter.stop = func() {
			for {
				c.Stop() // does nothing if Start has yet to begin
				select {
				case <-ended:
					return
				default:
					runtime.Gosched()
				}
			}
		}
	}
	return adapter
}

// newFreeLRU rounds the table up to a power of two, as freelru advises for
// speed, and hashes as lrumap does.
func newFreeLRU(cfg config) *cache {
	seed := maphash.MakeSeed()
	hash := func(k string) uint32 { return uint32(maphash.Comparable(seed, k)) }
	limit := uint32(cfg.limit)
	c := must(freelru.NewSyncedWithSize[string, int64](limit, 1<<bits.Len32(limit-1), hash))
	c.SetLifetime(cfg.maxAge)
	return &cache{
		get: func(k string) (int64, bool) { v, ok := c.Get(k); return v, ok },
		set: func(k string, v int64) { c.Add(k, v) },
	}
}

// newPhuslu keeps the default of 16 shards a core, unless a shard would get under
// 128 entries. Such shards overflow while the cache is half empty, and their
// rounding adds to the limit. The clock of a TTLCache is one goroutine for the
// process, which cannot be stopped and wakes ten times a second.
func newPhuslu(cfg config) *cache {
	most := 1 << bits.Len64(uint64(cfg.limit/256))
	shards := phuslu.WithShards[string, int64](uint32(min(16*runtime.GOMAXPROCS(0), most)))
	if cfg.maxAge == 0 {
		c := phuslu.NewLRUCache(int(cfg.limit), shards)
		return &cache{
			get: func(k string) (int64, bool) { v, ok := c.Get(k); return v, ok },
			set: func(k string, v int64) { c.Set(k, v) },
		}
	}
	c, maxAge := phuslu.NewTTLCache(int(cfg.limit), shards), cfg.maxAge
	return &cache{
		get: func(k string) (int64, bool) { v, ok := c.Get(k); return v, ok },
		set: func(k string, v int64) { c.Set(k, v, maxAge) },
	}
}

// newOtter uses otter's default clock, or its coarse one if given a resolution.
// Eviction runs in the background, except in a replay, where the cache would
// then exceed its limit and drop records of reads.
func newOtter(resolution time.Duration) func(config) *cache {
	return func(cfg config) *cache {
		opts := &otter.Options[string, int64]{MaximumSize: int(cfg.limit), InitialCapacity: int(cfg.limit)}
		if cfg.bytes {
			opts = &otter.Options[string, int64]{
				MaximumWeight: uint64(cfg.limit),
				Weigher:       func(_ string, size int64) uint32 { return uint32(size) },
			}
		}
		if cfg.sliding {
			opts.ExpiryCalculator = otter.ExpiryAccessing[string, int64](cfg.maxAge)
		} else if cfg.maxAge > 0 {
			opts.ExpiryCalculator = otter.ExpiryWriting[string, int64](cfg.maxAge)
		}
		if cfg.replay {
			opts.Executor = func(task func()) { task() }
		}
		stopClock := func() {}
		if resolution > 0 {
			coarse := otter.NewCoarseClock(resolution)
			opts.Clock, stopClock = coarse, coarse.Stop
		}
		c, loader := otter.Must(opts), otter.LoaderFunc[string, int64](cfg.loader())
		return &cache{
			get: func(k string) (int64, bool) { v, ok := c.GetIfPresent(k); return v, ok },
			set: func(k string, v int64) { c.Set(k, v) },
			load: func(k string) (int64, bool) {
				v, err := c.Get(caller, k, loader)
				return v, err == nil
			},
			usage: usage{"github.com/maypok86/otter/v2", `
				c := lib.Must(&lib.Options[string, V]{MaximumSize: 10})
				c.Set("a", V{})
				c.GetIfPresent("a")
				c.Get(ctx, "a", lib.LoaderFunc[string, V](load))`},
			settle: c.CleanUp,
			stop:   func() { c.StopAllGoroutines(); stopClock() },
		}
	}
}

// newTheine makes a loading cache, which has no Get that does not load. So get
// passes a context for which the loader fails.
func newTheine(cfg config) *cache {
	lookOnly, loader, errAbsent := context.TODO(), cfg.loader(), errors.New("absent")
	c := must(theine.NewBuilder[string, int64](cfg.limit).BuildWithLoader(
		func(ctx context.Context, k string) (theine.Loaded[int64], error) {
			if ctx == lookOnly {
				return theine.Loaded[int64]{}, errAbsent
			}
			v, err := loader(ctx, k)
			return theine.Loaded[int64]{Value: v, Cost: 1, TTL: cfg.maxAge}, err
		}))
	return &cache{
		get:    func(k string) (int64, bool) { v, err := c.Get(lookOnly, k); return v, err == nil },
		set:    func(k string, v int64) { c.SetWithTTL(k, v, 1, cfg.maxAge) },
		load:   func(k string) (int64, bool) { v, err := c.Get(caller, k); return v, err == nil },
		settle: c.Wait,
		stop:   c.Close,
	}
}
