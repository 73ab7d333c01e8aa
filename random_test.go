package lrumap_test

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// A trial sends the same random calls to a map and to a model. The order of
// ScanResistant is not in the contract, so there the model takes the order and
// the victims from the map, which therefore goes first in a call that may evict.
type trial struct {
	*rig
	rng  *rand.Rand
	hand *handClock
	m    *intMap
	o    *model

	unordered []string // as in the model

	victims []string // keys that the map has evicted, and the model not yet
	called  sync.Map // calls of loaders that the model has yet to account for, by their keys
	running []*trialCall
	waiting []func() bool // each checks a caller's answer, once it is due

	slid  bool // ages have been sliding
	step  int
	key   string // arguments for this step
	value int
}

func TestRandomCallsMatchTheModel(t *testing.T) {
	seeds := uint64(30)
	if testing.Short() {
		seeds = 6 // each mix of options once
	}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			run(t, func(r *rig) {
				t := newTrial(r, seed)
				calls := slices.Concat(t.reads(), t.writes(), t.writes(), t.writes(), t.loops(), t.changes(), t.loading())
				for ; t.step < 1500; t.step++ {
					t.key, t.value = t.randomKey(), t.rng.IntN(1000)
					calls[t.rng.IntN(len(calls))]()
					t.compare()
				}
				for len(t.running) > 0 {
					t.finishLoad()
				}
				require.Empty(t, t.waiting)
				require.NoError(t, t.m.Check())
			})
		})
	}
}

func newTrial(r *rig, seed uint64) *trial {
	t := &trial{rig: r, rng: rand.New(rand.NewPCG(seed, 0)), hand: newHandClock()}
	t.o = &model{maxSize: 30, maxAge: 30, maxLoads: 2 + int(seed%5), loads: map[string]*modelLoad{}, failures: map[string]modelFailure{}}
	t.o.victim = t.victim
	hook := func(name string) func(string, int) {
		return func(key string, value int) {
			t.record("%s", text(name, key, value))
			if name == "On evicted" {
				t.victims = append(t.victims, key)
			}
		}
	}
	opts := []intOption{lrumap.WithClock(t.hand), lrumap.WithMaxSize(t.o.maxSize), lrumap.WithMaxAge(t.o.maxAge),
		lrumap.WithCalcSize(modelSize), lrumap.WithLoadTimeout(modelTimeout), lrumap.WithMaxPendingLoads(t.o.maxLoads), lrumap.WithStats(),
		lrumap.WithOnRemove(hook("OnRemove")), lrumap.WithOnEvict(hook("On evicted")), lrumap.WithOnStale(hook("On stale")),
		lrumap.WithOnRelease(func(key string, value int, why lrumap.Reason) { t.record("%s", text("OnRelease", key, value, why)) })}
	opts, t.o.refreshAfter = append(opts, lrumap.WithCalcTags(modelTags)), func(int) time.Duration { return 0 }
	switch seed % 4 {
	case 0:
		t.o.refreshAfter = func(int) time.Duration { return 6 }
		opts = append(opts, lrumap.WithRefreshAfter(6))
	case 1:
		opts = append(opts, lrumap.WithJSONSnapshots())
	case 2:
		t.o.refreshAfter = func(value int) time.Duration { return time.Duration(value % 11) }
		opts = append(opts, lrumap.WithCalcRefreshAfter(func(_ string, value int) time.Duration { return t.o.refreshAfter(value) }))
	}
	if seed%3 == 0 {
		t.o.calcMaxAge = func(value int) time.Duration {
			if value%13 == 0 {
				return lrumap.NoStore
			}
			return time.Duration(value%50 - 2)
		}
		opts = append(opts, lrumap.WithCalcMaxAge(func(_ string, value int) time.Duration { return t.o.calcMaxAge(value) }))
	}
	if seed%5 < 3 {
		t.o.errorAge = modelErrorAge
		opts = append(opts, lrumap.WithCalcErrorAge(func(err error, failures int) time.Duration {
			t.unordered = append(t.unordered, results("error age", err, failures))
			return modelErrorAge(err, failures)
		}))
	}
	t.m = newMap(r, opts...)
	t.m.OnDiscard(func(key string, value int) { t.unordered = append(t.unordered, text("OnDiscard", key, value)) })
	t.m.OnLoadError(func(key string, err error) { t.record("%s", results("OnLoadError", key, err)) })
	return t
}

func (t *trial) victim() *modelEntry {
	require.NotEmpty(t, t.victims, "step %d: the map evicted too little", t.step)
	e := t.o.find(t.victims[0])
	if t.victims = t.victims[1:]; t.policy == lrumap.LRU {
		return t.o.entries[0]
	}
	require.NotNil(t, e, "step %d: the map evicted the wrong key", t.step)
	return e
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
	if order := t.m.Order(); t.policy == lrumap.ScanResistant {
		slices.SortFunc(t.o.entries, func(a, b *modelEntry) int { return slices.Index(order, a.key) - slices.Index(order, b.key) })
	}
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
	stats := t.o.stats
	stats.Enabled, stats.Len, stats.Size, stats.MaxSize = true, len(want), t.o.total(), t.o.maxSize
	t.same("Stats", text(stats), text(t.m.Stats()))
	if t.slid && t.policy == lrumap.ScanResistant && len(t.log) == len(t.o.log) { // the order of ties is then open
		for _, tie := range t.o.ties {
			slices.Sort(t.o.log[tie[0]:tie[1]])
			slices.Sort(t.log[tie[0]:tie[1]])
		}
	}
	t.same("hooks", text(t.o.log), text(t.log))
	slices.Sort(t.o.unordered)
	slices.Sort(t.unordered)
	t.same("discards and error ages", text(t.o.unordered), text(t.unordered))
	t.o.log, t.o.ties, t.o.unordered, t.log, t.unordered = nil, nil, nil, nil, nil
}

func (t *trial) reads() []func() {
	m, o := t.m, t.o
	get := func() { t.same("Get", text(o.get(t.key)), text(m.Get(t.key))) }
	return []func(){
		get, get,
		func() {
			_, ok := o.get(t.key)
			t.same("GetEntry", text(o.entry(t.key), ok), text(m.GetEntry(t.key)))
		},
		func() {
			t.same("WaitForLoads", text(o.stats.Pending == 0), text(m.WaitForLoads(endedContext()) == nil))
		},
		func() { t.same("Peek", text(o.peek(t.key)), text(m.Peek(t.key))) },
		func() { _, ok := o.peek(t.key); t.same("Has", text(ok), text(m.Has(t.key))) },
		func() { t.same("ExpiresIn", text(o.expiresIn(t.key)), text(m.ExpiresIn(t.key))) },
		func() { _, ok := o.use(t.key, true); t.same("Touch", text(ok), text(m.Touch(t.key))) },
		func() { t.same("Oldest", text(o.end(false)), text(m.Oldest())) },
		func() { t.same("Newest", text(o.end(true)), text(m.Newest())) },
		func() { t.same("ReapStale", text(o.reap()), text(m.ReapStale())) },
		func() {
			fits, total := o.refusal(t.value) == nil, o.total()+modelSize(t.key, t.value)
			if e := o.find(t.key); e != nil {
				total -= e.size()
			}
			t.same("Fits, WouldCauseEviction", text(fits, fits && !o.noStore(t.value) && total > o.maxSize),
				text(m.Fits(t.key, t.value), m.WouldCauseEviction(t.key, t.value)))
		},
	}
}

func (t *trial) writes() []func() {
	m, o := t.m, t.o
	return []func(){
		func() {
			got := results(m.Set(t.key, t.value))
			_, _, err := o.swap(t.key, t.value)
			t.same("Set", results(err), got)
		},
		func() {
			got := results(m.Swap(t.key, t.value))
			t.same("Swap", results(o.swap(t.key, t.value)), got)
		},
		func() {
			got := results(m.SetIfAbsent(t.key, t.value))
			t.same("SetIfAbsent", results(o.setIfAbsent(t.key, t.value)), got)
		},
		func() {
			maxAge := []time.Duration{-1, 0, 3, 10, 30, 90, lrumap.Forever, lrumap.NoStore}[t.rng.IntN(8)]
			got := results(m.SetWithMaxAge(t.key, t.value, maxAge))
			_, _, err := o.swap(t.key, t.value, maxAge)
			t.same("SetWithMaxAge", results(err), got)
		},
		func() {
			if tag := text(t.value % 7); t.rng.IntN(4) == 0 {
				t.same("DeleteTagged", text(o.deleteTagged(tag)), text(m.DeleteTagged(tag)))
				return
			}
			action := lrumap.Action(t.rng.IntN(4))
			got := results(m.Update(t.key, func(old int, _ bool) (int, lrumap.Action) { return old + t.value, action }))
			old, _ := o.peek(t.key)
			t.same("Update with "+action.String(), results(o.update(t.key, old+t.value, action)), got)
		},
		func() {
			switch n := t.rng.IntN(20); {
			case n < 1:
				del := func(_ string, value int) bool { return value > t.value }
				t.same("DeleteFunc", text(o.deleteFunc(del)), text(m.DeleteFunc(del)))
			case n < 2:
				t.saveAndRestore()
			case n < 8:
				t.compute()
			case n < 13:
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

func (t *trial) compute() {
	add := func(old int, ok bool) (int, error) {
		if ok && old%5 == 0 {
			return 0, errBoom
		}
		return old + t.value, nil
	}
	got := results(t.m.Compute(t.key, add))
	want, err := add(t.o.peek(t.key))
	if err == nil {
		if _, _, err = t.o.swap(t.key, want); err != nil {
			want = 0
		}
	}
	t.same("Compute", results(want, err), got)
}

// saveAndRestore changes nothing but the times that lie in the future, and the
// order of equal deadlines.
func (t *trial) saveAndRestore() {
	var saved bytes.Buffer
	require.NoError(t, t.m.Save(&saved))
	require.NoError(t, t.m.Restore(&saved))
	o := t.o
	o.reap()
	kept := slices.Clone(o.entries)
	require.NoError(t, o.assign(nil, nil))
	o.entries = slices.Clone(kept)
	for _, e := range kept {
		e.stamp = min(e.stamp, o.now)
		stored := e.stamp
		if e.refreshAfter != 0 {
			stored = min(stored, e.refreshAt-int64(e.refreshAfter))
		}
		o.writes++
		e.written, e.refreshAfter = o.writes, o.refreshAfter(e.value)
		e.refreshAt = stored + int64(e.refreshAfter)
	}
	slices.SortStableFunc(kept, func(a, b *modelEntry) int { return int(a.stamp - b.stamp) })
	for _, e := range kept {
		o.stamps++
		e.seq = o.stamps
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
			require.NoError(t, m.SetMaxSize(o.maxSize))
			o.reap()
			o.evictTo(o.maxSize)
		},
		func() {
			o.maxAge = []time.Duration{1, 10, 30, 60, lrumap.Forever - 1, lrumap.Forever}[t.rng.IntN(6)]
			if t.value%8 == 0 && t.step > 300 { // by then no stamp is negative, which would overflow the model's deadlines
				o.maxAge = lrumap.NoStore
			}
			o.reap()
			require.NoError(t, m.SetMaxAge(o.maxAge))
		},
		func() {
			o.sliding = t.value%2 == 0 && t.step > 300 // until then, ties have one order under both policies
			m.SetAccessUpdatesTimestamp(o.sliding)
			t.slid = t.slid || o.sliding
		},
	}
}
