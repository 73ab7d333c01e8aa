package lrumap_test

import (
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// A trial sends the same random calls to a map and to a model.
type trial struct {
	*rig
	rng   *rand.Rand
	hand  *handClock
	m     *intMap
	o     *model
	loads []*trialLoad // running

	step  int
	key   string // arguments for this step
	value int
}

type trialLoad struct {
	*modelLoad
	gate    *gate
	futures []*lrumap.Future[int]
}

const trialTimeout = 40 * time.Nanosecond

func TestRandomCallsMatchTheModel(t *testing.T) {
	for seed := range uint64(30) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			run(t, func(r *rig) {
				t := newTrial(r, seed)
				calls := slices.Concat(t.reads(), t.writes(), t.writes(), t.writes(), t.loops(), t.changes(), t.loading())
				for ; t.step < 1500; t.step++ {
					t.key, t.value = t.randomKey(), t.rng.IntN(1000)
					calls[t.rng.IntN(len(calls))]()
					t.compare()
				}
				for len(t.loads) > 0 {
					t.finishLoad()
				}
				require.NoError(t, t.m.Check())
			})
		})
	}
}

func newTrial(r *rig, seed uint64) *trial {
	t := &trial{rig: r, rng: rand.New(rand.NewPCG(seed, 0)), hand: newHandClock()}
	t.o = &model{maxSize: 30, maxAge: 30, loads: map[string]*modelLoad{}}
	hook := func(name string) func(string, int) {
		return func(key string, value int) { t.record("%s", text(name, key, value)) }
	}
	t.m = newMap(r, lrumap.WithClock(t.hand), lrumap.WithMaxSize(t.o.maxSize), lrumap.WithMaxAge(t.o.maxAge),
		lrumap.WithCalcSize(modelSize), lrumap.WithLoadTimeout(trialTimeout),
		lrumap.WithOnRemove(hook("OnRemove")), lrumap.WithOnEvict(hook("On evicted")), lrumap.WithOnStale(hook("On stale")),
		lrumap.WithOnRelease(func(key string, value int, why lrumap.Reason) { t.record("%s", text("OnRelease", key, value, why)) }))
	return t
}

func (t *trial) randomKey() string { return string(rune('a' + t.rng.IntN(14))) }

// results prints a call's results, with each error cut down to its kind.
func results(values ...any) string {
	for i, value := range values {
		if err, ok := value.(error); ok {
			for errors.Unwrap(err) != nil {
				err = errors.Unwrap(err)
			}
			values[i] = err
		}
	}
	return text(values...)
}

func (t *trial) same(call, want, got string) {
	t.Helper()
	if want != got {
		require.Equal(t, want, got, "step %d: %s, with key %s and value %d", t.step, call, t.key, t.value)
	}
}

// compare checks order, totals, sizes, ages and hook calls, without reaping.
func (t *trial) compare() {
	t.Helper()
	var want, got []string
	for _, e := range t.o.entries {
		want = append(want, text(e.key, e.size(), t.o.age(e)))
	}
	for _, key := range t.m.Order() {
		size, _ := t.m.SizeOf(key)
		age, _ := t.m.AgeOf(key)
		got = append(got, text(key, size, age))
	}
	t.same("contents", text(want), text(got))
	t.same("totals", text(len(want), t.o.total()), text(t.m.Len(), t.m.CurrentSize()))
	t.same("settings", text(t.o.maxSize, t.o.maxAge, t.o.sliding), text(t.m.MaxSize(), t.m.MaxAge(), t.m.AccessUpdatesTimestamp()))
	t.same("hooks", text(t.o.log), text(t.log))
	t.o.log, t.log = nil, nil
}

func (t *trial) reads() []func() {
	m, o := t.m, t.o
	get := func() { t.same("Get", text(o.get(t.key)), text(m.Get(t.key))) }
	return []func(){
		get, get, get,
		func() { t.same("Peek", text(o.peek(t.key)), text(m.Peek(t.key))) },
		func() { _, ok := o.peek(t.key); t.same("Has", text(ok), text(m.Has(t.key))) },
		func() { t.same("Oldest", text(o.end(false)), text(m.Oldest())) },
		func() { t.same("Newest", text(o.end(true)), text(m.Newest())) },
		func() { t.same("ReapStale", text(o.reap()), text(m.ReapStale())) },
		func() {
			fits, total := o.refusal(t.value) == nil, o.total()+modelSize(t.key, t.value)
			if e := o.find(t.key); e != nil {
				total -= e.size()
			}
			t.same("Fits, WouldCauseEviction", text(fits, fits && total > o.maxSize),
				text(m.Fits(t.key, t.value), m.WouldCauseEviction(t.key, t.value)))
		},
	}
}

func (t *trial) writes() []func() {
	m, o := t.m, t.o
	return []func(){
		func() {
			_, _, err := o.swap(t.key, t.value)
			t.same("Set", results(err), results(m.Set(t.key, t.value)))
		},
		func() { t.same("Swap", results(o.swap(t.key, t.value)), results(m.Swap(t.key, t.value))) },
		func() {
			t.same("SetIfAbsent", results(o.setIfAbsent(t.key, t.value)), results(m.SetIfAbsent(t.key, t.value)))
		},
		func() {
			switch n := t.rng.IntN(20); {
			case n < 10:
				t.same("Delete", text(o.delete(t.key)), text(m.Delete(t.key)))
			case n < 16:
				key, value, ok := o.end(false)
				o.delete(key)
				t.same("Shift", text(key, value, ok), text(m.Shift()))
			case n < 17:
				m.Clear()
				require.NoError(t, o.assign(nil, nil))
			default:
				t.assign()
			}
		},
	}
}

func (t *trial) assign() {
	var keys, pairs, items []string
	var values []int
	for range t.rng.IntN(8) {
		key, value := t.randomKey(), t.rng.IntN(1000)
		keys, values = append(keys, key), append(values, value)
		pairs, items = append(pairs, fmt.Sprint(key, ":", value)), append(items, jsonItem(key, value))
	}
	want := results(t.o.assign(keys, values))
	if t.value%2 == 0 {
		t.same("Assign", want, results(t.m.Assign(entries(strings.Join(pairs, " ")))))
	} else {
		t.same("UnmarshalJSON", want, results(t.m.UnmarshalJSON([]byte("["+strings.Join(items, ",")+"]"))))
	}
}

func jsonItem(key string, value int) string { return fmt.Sprintf(`{"key":%q,"value":%d}`, key, value) }

func (t *trial) loops() []func() {
	m, o := t.m, t.o
	join := func(seq iter.Seq2[string, int]) string {
		var parts []string
		for key, value := range seq {
			parts = append(parts, fmt.Sprint(key, ":", value))
		}
		return strings.Join(parts, " < ")
	}
	column := func(restarts bool, cell func(*modelEntry) string) (cells []string) {
		o.loop(false, restarts)
		for _, e := range o.entries {
			cells = append(cells, cell(e))
		}
		return cells
	}
	return []func(){
		func() { t.same("All", o.loop(false, true), join(m.All())) },
		func() { t.same("Backward", o.loop(true, true), join(m.Backward())) },
		func() { t.same("String", o.loop(false, false), m.String()) },
		func() {
			t.same("Keys", text(column(false, func(e *modelEntry) string { return e.key })), text(slices.Collect(m.Keys())))
		},
		func() {
			t.same("Values", text(column(true, func(e *modelEntry) string { return text(e.value) })), text(slices.Collect(m.Values())))
		},
		func() {
			data, err := m.MarshalJSON()
			require.NoError(t, err)
			items := column(false, func(e *modelEntry) string { return jsonItem(e.key, e.value) })
			t.same("MarshalJSON", "["+strings.Join(items, ",")+"]", string(data))
		},
	}
}

func (t *trial) changes() []func() {
	m, o := t.m, t.o
	tick := func() { o.now = t.hand.now.Add(int64(t.rng.IntN(14) - 3)) } // backwards too
	return []func(){
		tick, tick, tick, tick, tick, tick,
		func() {
			o.maxSize = int64(1 + t.rng.IntN(60))
			o.reap()
			o.evictTo(o.maxSize)
			require.NoError(t, m.SetMaxSize(o.maxSize))
		},
		func() {
			o.maxAge = []time.Duration{1, 10, 30, 60, lrumap.Forever - 1, lrumap.Forever}[t.rng.IntN(6)]
			o.reap()
			require.NoError(t, m.SetMaxAge(o.maxAge))
		},
		func() {
			o.sliding = t.value%2 == 0
			m.SetAccessUpdatesTimestamp(o.sliding)
		},
	}
}

func (t *trial) loading() []func() {
	return []func(){t.setIfNull, t.setIfNull, t.setIfNull, t.finishLoad, t.finishLoad}
}

func (t *trial) setIfNull() {
	g := newGate()
	future := t.m.SetIfNull(t.Context(), t.key, g.load)
	if value, ok := t.o.get(t.key); ok {
		t.gets(future, value)
		return
	}
	l, started := t.o.join(t.key, trialTimeout)
	if started {
		t.loads = append(t.loads, &trialLoad{modelLoad: l, gate: g})
	}
	running := t.loads[slices.IndexFunc(t.loads, func(running *trialLoad) bool { return running.modelLoad == l })]
	running.futures = append(running.futures, future)
	t.same("SetIfNull", text(false, started), text(isDone(future), g.calls.Load() > 0))
}

func (t *trial) finishLoad() {
	if len(t.loads) == 0 {
		return
	}
	i := t.rng.IntN(len(t.loads))
	l, err := t.loads[i], []error{nil, nil, nil, errBoom}[t.rng.IntN(4)]
	t.loads = slices.Delete(t.loads, i, i+1)
	l.gate.open(t.value, err)
	want := results(t.o.finish(l.modelLoad, t.value, err))
	for _, f := range l.futures {
		t.same("Wait", want, results(f.Wait(t.Context())))
	}
}
