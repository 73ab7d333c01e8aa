package proof

import (
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

var soakTime = flag.Duration("soak", 2*time.Second, "how long TestSoak runs")

const soakBudget, soakCallers, soakRounds = 1 << 20, 32, 10 // the first two are for each map

const (
	soakMaxAge  = 200 * time.Millisecond
	soakUnasked = -1 // a key that each batch returns
)

var errMischief = errors.New("mischief")

// A soak is a map whose loaders and hooks fail, hang and panic.
type soak struct {
	t    *testing.T
	name string
	m    *lrumap.LRUMap[int, []byte]

	dice, calls, panics, exits, timeouts atomic.Int64

	serials, discards atomic.Uint64
	unheard           sync.Map // the serials of the loaded values that have reached neither OnRelease nor OnDiscard
}

// roll returns 0 to n-1 in turn, mixed up by the race of its callers.
func (s *soak) roll(n int64) int64 { return s.dice.Add(1) % n }

func body(key int) []byte { return append(make([]byte, 0, 9+key%2048), byte(key)) }

// loaded returns a body that ends in a serial number.
func (s *soak) loaded(key int) []byte {
	serial := s.serials.Add(1)
	s.unheard.Store(serial, true)
	return binary.BigEndian.AppendUint64(body(key), serial)
}

func (s *soak) hear(hook string, v []byte) {
	if _, ok := s.unheard.LoadAndDelete(binary.BigEndian.Uint64(v[1:])); !ok {
		s.t.Errorf("%s is the second hook to hear of %v", hook, v)
	}
}

func (s *soak) allHeard() bool {
	for range s.unheard.Range {
		return false
	}
	return true
}

func (s *soak) load(ctx context.Context, key int) ([]byte, error) {
	if err := s.misbehave(ctx, key); err != nil {
		return nil, err
	}
	return s.loaded(key), nil
}

func (s *soak) misbehave(ctx context.Context, key int) error {
	if old, ok := lrumap.Previous[[]byte](ctx); ok && old[0] != byte(key) {
		s.t.Errorf("key %d has another's previous value", key)
	}
	switch s.roll(61) {
	case 0:
		return errMischief
	case 1:
		return lrumap.ErrNotFound
	case 2:
		panic(errMischief)
	case 3:
		runtime.Goexit()
	case 4:
		<-ctx.Done() // and then it answers too late
	case 5:
		_, err := s.m.GetOrLoad(ctx, key, s.load)
		return err
	case 6:
		_, err := s.m.GetOrLoad(ctx, key, s.load, lrumap.Inline())
		return err
	}
	return nil
}

func (s *soak) loadAll(ctx context.Context, keys []int) (map[int][]byte, error) {
	err := s.misbehave(ctx, keys[0])
	values := map[int][]byte{soakUnasked: s.loaded(soakUnasked)}
	for _, key := range keys[1:] {
		values[key] = s.loaded(key)
	}
	return values, err
}

func (s *soak) hook() {
	switch s.roll(997) {
	case 0:
		panic(errMischief)
	case 1:
		<-time.After(30 * time.Millisecond) // longer than a load may take
	case 2:
		s.m.Delete(int(s.roll(100)))
	}
}

func newSoak(t *testing.T, policy lrumap.Policy, sliding bool) *soak {
	s, overhead := &soak{t: t, name: fmt.Sprintf("%v, sliding %v", policy, sliding)}, lrumap.EntryOverhead[int, []byte]()
	s.m = lrumap.Must(lrumap.New(lrumap.WithPolicy(policy), lrumap.WithMaxSize(soakBudget), lrumap.WithStats(), lrumap.WithAccessUpdatesTimestamp(sliding),
		lrumap.WithCalcSize(func(_ int, v []byte) int64 { return overhead + int64(cap(v)) }),
		lrumap.WithMaxAge(soakMaxAge), lrumap.WithRefreshAfter(50*time.Millisecond), lrumap.WithReapInterval(30*time.Millisecond),
		lrumap.WithLoadTimeout(20*time.Millisecond), lrumap.WithMaxPendingLoads(48), lrumap.WithRefreshWait(5*time.Millisecond),
		lrumap.WithCalcTags(func(key int, _ []byte) []string { return []string{strconv.Itoa(key % 500)} }),
		lrumap.WithCalcErrorAge(func(_ error, failures int) time.Duration {
			s.hook()
			return time.Duration(failures-int(s.roll(2))) * 5 * time.Millisecond
		}),
		lrumap.WithOnRelease(func(_ int, v []byte, _ lrumap.Reason) {
			if len(v) > 1 {
				s.hear("OnRelease", v)
			}
			s.hook()
		})))
	s.m.OnDiscard(func(_ int, v []byte) {
		s.discards.Add(1)
		s.hear("OnDiscard", v)
		s.hook()
	})
	s.m.OnLoadError(func(_ int, err error) {
		if errors.Is(err, lrumap.ErrTimeout) {
			s.timeouts.Add(1)
		}
		s.hook()
	})
	return s
}

// survive is deferred around calls that a hook's panic may reach.
func (s *soak) survive() {
	if p := recover(); p != nil {
		assert.Equal(s.t, errMischief, p)
		s.panics.Add(1)
	}
}

// call makes one random call. It has no timeout of its own, so a waiter that is
// never answered hangs the test.
func (s *soak) call(rng *rand.Rand) {
	defer s.survive()
	m, ctx, key := s.m, context.Background(), int(rng.ExpFloat64()*1000)
	var got []byte
	var err error
	var opts []lrumap.LoadOption
	if rng.IntN(2) == 0 {
		opts = append(opts, lrumap.Inline())
	}
	switch n := rng.IntN(10_000); {
	case n < 100:
		m.DeleteTagged(strconv.Itoa(key))
	case n < 101:
		err = m.WaitForLoads(ctx)
	case n < 102: // the loads that end meanwhile are not stored
		defer func() { assert.NoError(s.t, m.SetMaxAge(soakMaxAge)) }()
		err = m.SetMaxAge(lrumap.NoStore)
		got, _ = m.GetOrLoad(ctx, key, s.load, opts...)
	case n < 300:
		got, _ = m.Refresh(ctx, key, s.load).Wait(ctx)
	case n < 600:
		got, _, err = m.Update(key, func([]byte, bool) ([]byte, lrumap.Action) { return body(key), lrumap.Action(n % 4) })
	case n < 1000:
		entry, _ := m.GetEntry(key)
		got = entry.Value
	case n < 1200: // these hits race the reaping of an entry that lasts about as long as a call
		key %= 4
		err = m.SetWithMaxAge(key, body(key), time.Duration(1+rng.IntN(20_000)))
		for range 8 {
			got, _ = m.Get(key)
		}
	case n < 1300:
		m.ReapStale()
	case n < 4000:
		got, _ = m.Get(key)
	case n < 5000:
		entry, _ := m.GetOrLoadEntry(ctx, key, s.load, opts...)
		if got = entry.Value; entry.FromLoader && (entry.Age != 0 || len(got) == 1) {
			s.t.Errorf("%+v is not from a loader", entry)
		}
	case n < 7000:
		got, _ = m.GetOrLoad(ctx, key, s.load, opts...)
	case n < 7500:
		values, _ := m.GetOrLoadAll(ctx, []int{key + 1, key, rng.Int()}, s.loadAll, opts...)
		got = values[key]
	case n < 7600:
		err = m.SetWithMaxAge(key, body(key), lrumap.NoStore)
	case n < 8500:
		err = m.Set(key, body(key))
	case n < 9000:
		err = m.SetWithMaxAge(key, body(key), time.Duration(1+rng.IntN(1e9)))
	case n < 9500:
		got, _ = m.Compute(key, func([]byte, bool) ([]byte, error) { return body(key), nil })
	case n < 9996:
		got, _ = m.Delete(key)
	case n < 9997:
		m.DeleteFunc(func(other int, _ []byte) bool { return other%7 == key%7 })
	case n < 9999:
		err = m.Save(io.Discard)
	default:
		m.Clear()
	}
	if s.calls.Add(1); got != nil && got[0] != byte(key) {
		s.t.Errorf("key %d has another's value", key)
	}
	if size := m.CurrentSize(); size > soakBudget {
		s.t.Errorf("the size is %d", size)
	}
	assert.NoError(s.t, err)
}

// callUntil makes at least 50 calls. An inline loader's Goexit ends the goroutine that
// makes them, and another then takes over.
func (s *soak) callUntil(end time.Time, rng *rand.Rand) {
	for n, finished := 0, false; !finished; {
		var caller sync.WaitGroup
		caller.Go(func() {
			for ; n < 50 || time.Now().Before(end); n++ {
				s.call(rng)
			}
			finished = true
		})
		if caller.Wait(); !finished {
			s.exits.Add(1)
		}
	}
}

func liveHeap() int64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestSoak(t *testing.T) {
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.DiscardHandler))
	var soaks []*soak
	for _, policy := range policies {
		soaks = append(soaks, newSoak(t, policy, false), newSoak(t, policy, true))
	}
	loading := func(s *soak) bool { return s.m.Stats().Pending > 0 }
	goroutines, heap := runtime.NumGoroutine(), liveHeap()
	for round := range uint64(soakRounds) {
		var callers sync.WaitGroup
		end := time.Now().Add(*soakTime / soakRounds)
		for caller := range soakCallers * len(soaks) {
			callers.Go(func() { soaks[caller%len(soaks)].callUntil(end, rand.New(rand.NewPCG(round, uint64(caller)))) })
		}
		callers.Wait()
		require.Eventually(t, func() bool { // on a goroutine of its own
			return runtime.NumGoroutine() <= goroutines+1 && !slices.ContainsFunc(soaks, loading)
		}, time.Minute, 10*time.Millisecond, "a goroutine or a load is left")
		grown := liveHeap() - heap
		t.Logf("round %d: the heap has grown by %d KiB", round, grown>>10)
		require.Less(t, grown, int64(2*len(soaks)*soakBudget), "twice the budget of each map")
	}
	for _, s := range soaks {
		stats := s.m.Stats()
		t.Logf("%v: %d calls, %d loads, %d failed, %d timed out, %d panics reached a caller, %d callers exited, %d evicted, %d stale",
			s.name, s.calls.Load(), stats.Loads, stats.LoadErrors, s.timeouts.Load(), s.panics.Load(), s.exits.Load(), stats.Evicted, stats.Stale)
		assert.Zero(t, stats.Abandoned)
		func() {
			defer s.survive()
			s.m.Clear()
		}()
		assert.Eventually(t, s.allHeard, 10*time.Second, 10*time.Millisecond, "a loaded value reached no hook") // the reaper may be in one
		assert.Equal(t, stats.Discarded, s.discards.Load())
		assert.Positive(t, min(stats.CachedErrors, stats.Discarded))
		assert.Positive(t, min(stats.Refreshes, stats.Hits, stats.LoadErrors, stats.Stale, uint64(s.timeouts.Load()), uint64(s.exits.Load())))
	}
}
