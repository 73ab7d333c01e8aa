package main

import (
	"fmt"
	"runtime"
	"time"

	"github.com/benbjohnson/clock"
)

// staleRows measure the slowest call, in milliseconds, from when every entry of a
// large map goes stale until Get or Set has reaped the last.
func staleRows(s scale) (rows []row) {
	limit, mock := 100*s.limit, clock.NewMock()
	cfg := config{limit: int64(limit), maxAge: time.Hour, clock: mock}
	for _, call := range []string{"Get", "Set"} {
		rows = append(rows, row{"stale", "stale/" + call, cfg, func(int) turn {
			k := makeKeys(2 * limit)
			return func(create func() *cache) (float64, error) {
				c := create()
				defer c.close()
				k.store(c, 0, limit)
				mock.Add(2 * cfg.maxAge)
				runtime.GC()
				slowest, err := drain(c, k, limit, call == "Set")
				return slowest.Seconds() * 1000, err
			}
		}})
	}
	return rows
}

// drain gets stale keys, or sets new ones, until no stale entry is left.
func drain(c *cache, k keys, limit int, set bool) (slowest time.Duration, err error) {
	fresh := 0
	for i := range limit {
		start := time.Now()
		if set {
			c.set(k.at(limit+i), 0)
			fresh++
		} else if _, ok := c.get(k.at(limit - 1 - i)); ok {
			return 0, fmt.Errorf("got the stale key %s", k.at(limit-1-i))
		}
		slowest = max(slowest, time.Since(start))
		if c.own.Len() == fresh {
			return slowest, nil
		}
	}
	return 0, fmt.Errorf("%d stale entries outlasted %d calls", c.own.Len()-fresh, limit)
}
