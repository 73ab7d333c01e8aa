package main

import (
	"time"

	"github.com/lrumap/lrumap"
)

// This file has all that uses package lrumap, so that release.sh can copy it for a release.

func ourContenders() []contender {
	all := func(config) bool { return true }
	return []contender{
		{name: nameLRU, ours: true, create: newLRUMap(lrumap.LRU), takes: all},
		{name: nameScan, ours: true, create: newLRUMap(lrumap.ScanResistant), takes: all},
	}
}

func newLRUMap(policy lrumap.Policy) func(config) *cache {
	return func(cfg config) *cache {
		opts := []lrumap.Option[string, int64]{lrumap.WithPolicy(policy), lrumap.WithMaxSize(cfg.limit), lrumap.WithAccessUpdatesTimestamp(cfg.sliding)}
		if cfg.maxAge > 0 {
			opts = append(opts, lrumap.WithMaxAge(cfg.maxAge))
		}
		if cfg.bytes {
			opts = append(opts, lrumap.WithCalcSize(func(_ string, size int64) int64 { return size }))
		}
		if cfg.clock != nil {
			opts = append(opts, lrumap.WithClock(cfg.clock))
		}
		var loadOpts []lrumap.LoadOption
		if cfg.inline {
			loadOpts = append(loadOpts, lrumap.Inline())
		}
		c, loader := must(lrumap.New(opts...)), cfg.loader()
		return &cache{
			get: func(k string) (int64, bool) { v, ok := c.Get(k); return v, ok },
			set: func(k string, v int64) { _ = c.Set(k, v) },
			load: func(k string) (int64, bool) {
				v, err := c.GetOrLoad(caller, k, loader, loadOpts...)
				return v, err == nil
			},
			own: c,
			tinyMap: func(large bool) (any, error) {
				if large {
					return newTinyMap[[1024]byte](policy)
				}
				return newTinyMap[int64](policy)
			},
			usage: usage{"github.com/lrumap/lrumap", `
				c := lib.Must(lib.New[string, V](lib.WithMaxSize(10)))
				c.Set("a", V{})
				c.Get("a")
				c.GetOrLoad(ctx, "a", load)`},
		}
	}
}

func newTinyMap[V any](policy lrumap.Policy) (any, error) {
	m := must(lrumap.New[string, V](lrumap.WithPolicy(policy), lrumap.WithMaxAge(time.Hour)))
	for _, key := range []string{"a", "b", "c"} {
		if err := m.Set(key, *new(V)); err != nil {
			return nil, err
		}
	}
	return m, nil
}
