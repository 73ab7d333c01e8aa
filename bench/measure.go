package main

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"
)

// A row is one measurement, made of every cache that takes its config.
type row struct {
	table, name string
	config      config
	prepare     func(round int) turn // makes the input that a round's turns share
}

// A turn measures one new cache, and closes it. It returns errors.ErrUnsupported
// for a cache that lacks the call.
type turn func(create func() *cache) (float64, error)

// A cell is where a row meets a cache.
type cell struct{ row, cache string }

// results holds one sample a round for each cell.
type results struct {
	rows    map[string][]string // by table, in order
	samples map[cell]samples
}

func newResults() *results {
	return &results{rows: map[string][]string{}, samples: map[cell]samples{}}
}

func (r *results) add(table string, at cell, sample float64) {
	if !slices.Contains(r.rows[table], at.row) {
		r.rows[table] = append(r.rows[table], at.row)
	}
	r.samples[at] = append(r.samples[at], sample)
}

func (r *results) of(row, cache string) samples { return r.samples[cell{row, cache}] }

// measure runs the chosen rows on the chosen caches. A round goes through every
// row, so a row's samples are spread over the run. Within a row the caches take
// turns in random order, one alive at a time, so they meet the same noise.
func (r *results) measure(o *options, title string, rows []row, rounds int, log io.Writer) error {
	rows = slices.DeleteFunc(rows, func(w row) bool { return !o.rows.MatchString(w.name) })
	for round := 0; round < rounds && len(rows) > 0; round++ {
		start := time.Now()
		for _, w := range rows {
			take := w.prepare(round)
			for _, i := range rand.Perm(len(contenders)) {
				c := contenders[i]
				if !o.caches.MatchString(c.name) || !c.runs(w.config) {
					continue
				}
				if earlier := r.of(w.name, c.name); w.config.replay && !c.random && earlier != nil {
					r.add(w.table, cell{w.name, c.name}, earlier[0]) // a replay would give the same
					continue
				}
				sample, err := take(func() *cache { return c.create(w.config) })
				if err == nil {
					r.add(w.table, cell{w.name, c.name}, sample)
				} else if !errors.Is(err, errors.ErrUnsupported) {
					return fmt.Errorf("%s on %s: %w", w.name, c.name, err)
				}
			}
		}
		say(log, "%s: round %d of %d took %.1f s", title, round+1, rounds, time.Since(start).Seconds())
	}
	return nil
}
