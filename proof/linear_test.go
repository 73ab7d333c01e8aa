package proof

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

const linearKeys, linearLimit = 5, 3

var policies = []lrumap.Policy{lrumap.LRU, lrumap.ScanResistant}

// An op is one step of a history. Each value is the tick at which its call began,
// so no two are equal, and 0 stands for none.
type op struct {
	kind       string
	key, value int
}

// A state is a map as one caller at a time would see it.
type state struct {
	values, loading [linearKeys]int
	failed          [linearKeys]int // the load whose error is cached
	order           string          // of keys, oldest first; only under LRU
}

func (s *state) remove(key int) {
	s.values[key], s.order = 0, strings.ReplaceAll(s.order, string(rune(key)), "")
}

// store evicts by exact LRU. Under ScanResistant, evictions are ops of their own.
func (s *state) store(policy lrumap.Policy, key, value int) {
	s.remove(key)
	if s.values[key], s.loading[key], s.failed[key] = value, 0, 0; policy == lrumap.LRU {
		if s.order += string(rune(key)); len(s.order) > linearLimit {
			s.remove(int(s.order[0]))
		}
	}
}

// step applies o, and returns the value that it must answer.
func (s *state) step(policy lrumap.Policy, o op) int {
	old := s.values[o.key]
	use := func() {
		loading := s.loading[o.key]
		s.store(policy, o.key, old)
		s.loading[o.key] = loading
	}
	switch {
	case o.kind == "Clear":
		*s = state{}
		return 0
	case o.kind == "DeleteTagged":
		if s.loading[o.key]%2 == o.value%2 {
			s.loading[o.key] = 0
		}
		if old == 0 || old%2 != o.value%2 {
			return 0
		}
		s.remove(o.key)
		return 1
	case o.kind == "Update" && old%3 == 0:
	case o.kind == "Delete", o.kind == "NoStore", o.kind == "Update" && old%3 == 1:
		s.remove(o.key)
		if s.loading[o.key], s.failed[o.key] = 0, 0; o.kind == "NoStore" {
			return 0
		}
	case o.kind == "evict":
		s.remove(o.key)
	case o.kind == "Swap", o.kind == "Compute", o.kind == "Update", o.kind == "SetIfAbsent" && old == 0:
		s.store(policy, o.key, o.value)
	case o.kind == "loaded":
		if s.loading[o.key] == o.value {
			s.store(policy, o.key, o.value)
		}
		return 0
	case o.kind == "failed":
		if s.loading[o.key] == o.value {
			s.loading[o.key], s.failed[o.key] = 0, o.value
		}
		return 0
	case o.kind == "SetIfNull" && s.failed[o.key] != 0:
		return s.failed[o.key]
	case o.kind == "SetIfNull" && old == 0, o.kind == "Refresh":
		if s.loading[o.key] == 0 {
			s.loading[o.key] = o.value
		}
		return s.loading[o.key]
	case o.kind != "Peek" && old != 0:
		use()
	}
	return old
}

func specification(policy lrumap.Policy) porcupine.Model {
	return porcupine.Model{
		Init: func() any { return state{} },
		Step: func(before, input, output any) (bool, any) {
			s := before.(state)
			want := s.step(policy, input.(op))
			return want == output, s
		},
	}
}

// A loadError is the error of a failing load. It stands for that load's value in an answer.
type loadError struct{ key, value int }

func (e loadError) Error() string { return fmt.Sprint("load ", e.value, " failed") }

// takeLoadErrors moves the loadErrors in err to answers, and returns any other error.
func takeLoadErrors(err error, answers map[int]int) (other error) {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		for _, err := range joined.Unwrap() {
			other = errors.Join(other, takeLoadErrors(err, answers))
		}
		return other
	}
	if e := (loadError{}); errors.As(err, &e) {
		answers[e.key] = e.value
		return nil
	}
	return err
}

type history struct {
	ticks atomic.Int64
	mu    sync.Mutex
	ops   []porcupine.Operation

	mayLoadLater bool     // a call may wait for one load to end before it starts another
	loaderBegan  sync.Map // the tick, by value
}

func (h *history) tick() int { return int(h.ticks.Add(1)) }

func (h *history) add(o any, answer, began, ended int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ops = append(h.ops, porcupine.Operation{Input: o, Output: answer, Call: int64(began), Return: int64(ended)})
}

func (h *history) call(t *testing.T, m *lrumap.LRUMap[int, int], kind string, key int) {
	o := op{kind, key, h.tick()}
	var answer int
	var err error
	switch kind {
	case "Get":
		answer, _ = m.Get(key)
	case "GetEntry":
		entry, _ := m.GetEntry(key)
		answer = entry.Value
	case "DeleteTagged":
		answer = m.DeleteTagged(linearTags(key, o.value)...)
	case "Update":
		_, _, err = m.Update(key, func(old int, _ bool) (int, lrumap.Action) {
			runtime.Gosched()
			answer = old
			return o.value, []lrumap.Action{lrumap.ActionNone, lrumap.ActionDelete, lrumap.ActionSetKeepAge}[old%3]
		})
	case "Peek":
		answer, _ = m.Peek(key)
	case "Swap":
		answer, _, err = m.Swap(key, o.value)
	case "SetIfAbsent":
		if answer, _, err = m.SetIfAbsent(key, o.value); answer == o.value {
			answer = 0
		}
	case "Delete":
		answer, _ = m.Delete(key)
	case "NoStore":
		err = m.SetWithMaxAge(key, o.value, lrumap.NoStore)
	case "Clear":
		m.Clear()
	case "Compute":
		_, err = m.Compute(key, func(old int, _ bool) (int, error) {
			runtime.Gosched()
			answer = old
			return o.value, nil
		})
	case "GetOrLoad", "GetOrLoadAll", "GetOrLoadEntry":
		h.loadInline(t, m, o)
		return
	case "SetIfNull", "Refresh", "fail":
		var loaded int
		end := "loaded"
		if kind == "fail" {
			o.kind, end = "SetIfNull", "failed"
		}
		ask := m.SetIfNull
		if kind == "Refresh" {
			ask = m.Refresh
		}
		f := ask(t.Context(), key, func(context.Context, int) (int, error) {
			h.loaderBegan.Store(o.value, h.tick())
			runtime.Gosched()
			if loaded = h.tick(); kind == "fail" {
				return 0, loadError{key, o.value}
			}
			return o.value, nil
		})
		joined := h.tick()
		answers := map[int]int{}
		answers[key], err = f.Wait(t.Context())
		if err = takeLoadErrors(err, answers); err != nil {
			break
		}
		answer = answers[key]
		if h.mayLoadLater {
			joined = cmp.Or(loaded, h.tick())
		}
		if began, _ := h.loaderBegan.Load(answer); kind == "Refresh" {
			assert.Greater(t, began, o.value, "the load of a Refresh began before the call")
		}
		if h.add(o, answer, o.value, joined); answer == o.value {
			h.add(op{end, key, o.value}, 0, loaded, h.tick())
		}
		return
	}
	h.add(o, answer, o.value, h.tick())
	assert.NoError(t, err)
}

// loadInline makes a call with Inline. To the specification, that is a SetIfNull of each key.
func (h *history) loadInline(t *testing.T, m *lrumap.LRUMap[int, int], o op) {
	var loaded [linearKeys]int
	load := func(key int) int {
		h.loaderBegan.Store(o.value, h.tick())
		runtime.Gosched()
		loaded[key] = h.tick()
		return o.value
	}
	keys, answers := []int{o.key}, map[int]int{}
	var err error
	loadOne := func(_ context.Context, key int) (int, error) { return load(key), nil }
	switch o.kind {
	case "GetOrLoad":
		answers[o.key], err = m.GetOrLoad(t.Context(), o.key, loadOne, lrumap.Inline())
	case "GetOrLoadEntry":
		var entry lrumap.Entry[int]
		entry, err = m.GetOrLoadEntry(t.Context(), o.key, loadOne, lrumap.Inline())
		answers[o.key] = entry.Value
		_, wasLoaded := h.loaderBegan.Load(entry.Value)
		assert.True(t, entry.FromLoader && wasLoaded || !entry.FromLoader && entry.Value != o.value, "%+v", entry)
	default:
		keys = append(keys, (o.key+1)%linearKeys)
		answers, err = m.GetOrLoadAll(t.Context(), keys, func(_ context.Context, missing []int) (map[int]int, error) {
			values := map[int]int{}
			for _, key := range missing {
				values[key] = load(key)
			}
			return values, nil
		}, lrumap.Inline())
	}
	ended := h.tick()
	err = takeLoadErrors(err, answers)
	for _, key := range keys {
		if h.add(op{"SetIfNull", key, o.value}, answers[key], o.value, cmp.Or(loaded[key], ended)); answers[key] == o.value {
			h.add(op{"loaded", key, o.value}, 0, loaded[key], ended)
		}
	}
	assert.NoError(t, err)
}

const commonKinds = " Get Get Get Peek Swap Swap SetIfAbsent Delete Compute SetIfNull SetIfNull GetOrLoad GetOrLoadAll Update GetEntry GetOrLoadEntry NoStore"

// A tag belongs to one key, as DeleteTagged is not one step to readers without the lock.
func linearTags(key, value int) []string { return []string{fmt.Sprint(key, value%2)} }

func record(t *testing.T, policy lrumap.Policy, seed uint64) []porcupine.Operation {
	h, kinds := &history{mayLoadLater: seed%2 == 1}, commonKinds
	if h.mayLoadLater {
		kinds += " DeleteTagged DeleteTagged DeleteTagged Refresh SetIfNull SetIfNull"
	} else {
		kinds += " fail fail"
	}
	m := lrumap.Must(lrumap.New(lrumap.WithPolicy(policy), lrumap.WithMaxSize(linearLimit), lrumap.WithLoadTimeout(lrumap.Forever),
		lrumap.WithCalcErrorAge(func(error, int) time.Duration { runtime.Gosched(); return lrumap.Forever }),
		lrumap.WithCalcTags(linearTags), lrumap.WithMaxAge(24*time.Hour), lrumap.WithAccessUpdatesTimestamp(seed%4 >= 2)))
	if seed%8 < 4 {
		require.NoError(t, m.SetMaxAge(lrumap.Forever))
	}
	if policy == lrumap.ScanResistant {
		m.OnEvict(func(key, value int) { h.add(op{kind: "evict", key: key}, value, value, h.tick()) })
	}
	h.race(t, m, strings.Fields("Clear"+strings.Repeat(kinds, 3)), seed)
	return h.ops
}

// race makes random calls of the given kinds on four goroutines.
func (h *history) race(t *testing.T, m *lrumap.LRUMap[int, int], kinds []string, seed uint64) {
	var callers sync.WaitGroup
	for caller := range uint64(4) {
		callers.Go(func() {
			rng := rand.New(rand.NewPCG(seed, caller))
			for range 60 {
				h.call(t, m, kinds[rng.IntN(len(kinds))], rng.IntN(linearKeys))
			}
		})
	}
	callers.Wait()
}

func TestHistoriesAreLinearizable(t *testing.T) {
	for _, policy := range policies {
		t.Run(policy.String(), func(t *testing.T) {
			for seed := range uint64(120) {
				ops := record(t, policy, seed)
				require.True(t, porcupine.CheckOperations(specification(policy), ops), "seed %d: %s", seed, fmt.Sprint(ops))
			}
		})
	}
}

// Other keys come and go meanwhile, so the table is resized, chunks are added and
// dropped, and the keys of the history are moved between slots.
func TestHistoriesAreLinearizableWhileTheMapGrowsAndShrinks(t *testing.T) {
	const others, perHistory = 40_000, 2000
	for _, policy := range policies {
		t.Run(policy.String(), func(t *testing.T) {
			m := lrumap.Must(lrumap.New[int, int](lrumap.WithPolicy(policy), lrumap.WithLoadTimeout(lrumap.Forever)))
			for done := 0; done < 2*others; done += perHistory {
				h := new(history)
				m.SetAccessUpdatesTimestamp(done/perHistory%4 >= 2)
				var resizer sync.WaitGroup
				resizer.Go(func() {
					for i := done; i < done+perHistory; i++ {
						if i < others {
							assert.NoError(t, m.Set(linearKeys+i, i))
						} else if value, ok := m.Delete(linearKeys + i - others); !ok || value != i-others {
							t.Errorf("Delete gave %d, %v for %d", value, ok, i-others)
						}
					}
				})
				h.race(t, m, strings.Fields(commonKinds), uint64(done))
				resizer.Wait()
				for key := range linearKeys {
					h.call(t, m, "Delete", key)
				}
				// This is the specification in which nothing is evicted unless an op says so.
				require.True(t, porcupine.CheckOperations(specification(lrumap.ScanResistant), h.ops), "after %d: %s", done, fmt.Sprint(h.ops))
			}
			assert.Zero(t, m.Len())
		})
	}
}

func TestTheSpecificationRejectsALoadThatUndoesADelete(t *testing.T) {
	for _, policy := range policies {
		for answer, legal := range map[int]bool{0: true, 1: false} {
			h := new(history)
			h.add(op{"SetIfNull", 0, 1}, 1, 1, 2)
			h.add(op{kind: "Delete"}, 0, 3, 4)
			h.add(op{"loaded", 0, 1}, 0, 5, 6)
			h.add(op{kind: "Get"}, answer, 7, 8)
			assert.Equal(t, legal, porcupine.CheckOperations(specification(policy), h.ops))
		}
	}
}
