package proof

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lrumap/lrumap"
)

// TestMain fixes rapid's seed. Pass -rapid.seed and -rapid.checks to look further.
func TestMain(m *testing.M) {
	if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", "150"), flag.Set("rapid.nofailfile", "true")); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// A Setup is a choice of options. Times are in nanoseconds, and 0 leaves one out.
type Setup struct {
	Policy                        lrumap.Policy
	Limit                         int64
	MaxAge, Refresh, ReapInterval time.Duration
	ErrorAge                      time.Duration
	Sliding, Stats, Sized         bool
	Wait, OwnRefresh, JSON        bool
	Scale                         int // multiplies every limit, and the keys of a Fill
}

// A Call is one call of the map, or a move of the clock.
type Call struct {
	Kind   string
	Key, N int
	Inline bool // for the calls that load
}

var (
	setups = rapid.Custom(func(t *rapid.T) Setup {
		span := func(label string) time.Duration { return time.Duration(rapid.IntRange(0, 20).Draw(t, label)) }
		return Setup{
			rapid.SampledFrom(policies).Draw(t, "policy"), rapid.Int64Range(1, 20).Draw(t, "limit"),
			span("max age"), span("refresh"), span("reap interval"), span("error age"),
			rapid.Bool().Draw(t, "sliding"), rapid.Bool().Draw(t, "stats"), rapid.Bool().Draw(t, "sized"),
			rapid.Bool().Draw(t, "wait"), rapid.Bool().Draw(t, "own refresh"), rapid.Bool().Draw(t, "json"), 1,
		}
	})
	calls = rapid.SliceOfN(rapid.Custom(func(t *rapid.T) Call {
		kinds := []string{"Set", "Get", "pass", "GetOrLoad", "SetWithMaxAge", "SetIfAbsent", "Compute", "Peek", "Touch",
			"Delete", "Shift", "DeleteFunc", "SetMaxSize", "SetMaxAge", "ReapStale", "Assign", "Clear",
			"Update", "GetEntry", "DeleteTagged", "Refresh", "GetOrLoadAll", "overtaken Get", "SetAccessUpdatesTimestamp",
			"GetOrLoadEntry", "failing load", "NoStore"}
		return Call{rapid.SampledFrom(kinds).Draw(t, "kind"), rapid.IntRange(0, 9).Draw(t, "key"), rapid.IntRange(1, 12).Draw(t, "n"),
			rapid.Bool().Draw(t, "inline")}
	}), 20, 150)
)

// A value knows which store made it.
type value struct {
	Serial, Key int
	Size        int64
}

// A life is what the promises need to know of a stored value.
type life struct {
	born     time.Duration
	ownAge   time.Duration
	lastUse  int
	released int
}

// A failure is the error of one load.
type failure struct{ at time.Duration }

func (f *failure) Error() string { return fmt.Sprint("failed at ", f.at) }

// A world is a map, and a record of what was done to it.
type world struct {
	Setup
	t     *rapid.T
	m     *lrumap.LRUMap[int, value]
	clock *stillClock

	mu     sync.Mutex // hooks also run on the map's own goroutines
	lives  map[value]*life
	latest map[int]value
	serial int
	log    []string
	reaped []value // since the last check

	discards map[value]int    // of each value that a loader returned
	failures map[int]*failure // the last of each key, unless a write is known to have followed
}

func (w *world) now() time.Duration { return time.Duration(w.clock.now.Load()) }

func (w *world) newMap() *lrumap.LRUMap[int, value] {
	forever := func(d time.Duration) time.Duration { return cmp.Or(d, lrumap.Forever) }
	opts := []lrumap.Option[int, value]{lrumap.WithClock(w.clock), lrumap.WithPolicy(w.Policy), lrumap.WithMaxSize(w.Limit),
		lrumap.WithMaxAge(forever(w.MaxAge)), lrumap.WithRefreshAfter(forever(w.Refresh)),
		lrumap.WithReapInterval(forever(w.ReapInterval)), lrumap.WithAccessUpdatesTimestamp(w.Sliding)}
	opts = append(opts, lrumap.WithCalcTags(func(key int, v value) []string { return []string{fmt.Sprint(key % 10), fmt.Sprint(v.Size)} }))
	if w.Wait {
		opts = append(opts, lrumap.WithRefreshWait(time.Hour))
	}
	if w.OwnRefresh {
		opts = append(opts, lrumap.WithCalcRefreshAfter(func(_ int, v value) time.Duration { return time.Duration(v.Size) }))
	}
	if w.ErrorAge != 0 {
		opts = append(opts, lrumap.WithCalcErrorAge(func(error, int) time.Duration { w.m.Len(); return w.ErrorAge }))
	}
	if w.JSON {
		opts = append(opts, lrumap.WithJSONSnapshots())
	}
	if w.Stats {
		opts = append(opts, lrumap.WithStats())
	}
	if w.Sized {
		opts = append(opts, lrumap.WithCalcSize(func(_ int, v value) int64 { w.m.Len(); return v.Size }))
	}
	return lrumap.Must(lrumap.New(opts...))
}

func (w *world) life(v value) *life {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.lives[v] == nil {
		w.lives[v] = new(life)
	}
	return w.lives[v]
}

func (w *world) stored(v value, ownAge time.Duration, err error) {
	if cmp.Or(ownAge, w.MaxAge) == lrumap.NoStore {
		require.NoError(w.t, err)
		require.False(w.t, w.m.Has(v.Key), "NoStore deletes")
		delete(w.failures, v.Key)
		return
	}
	if w.Sized && v.Size > w.Limit {
		require.ErrorIs(w.t, err, lrumap.ErrTooLarge)
		return
	}
	require.NoError(w.t, err)
	l := w.life(v)
	l.born, l.ownAge, l.lastUse = w.now(), ownAge, w.serial
	w.latest[v.Key] = v
	delete(w.failures, v.Key)
	got, _ := w.m.Peek(v.Key)
	require.Equal(w.t, v, got, "a write is visible when it returns")
}

// seen checks a value that a call returned.
func (w *world) seen(v value, used, restarted bool) {
	l := w.life(v)
	require.LessOrEqual(w.t, w.now()-l.born, cmp.Or(l.ownAge, w.MaxAge, lrumap.Forever), "%v is stale", v)
	if used {
		l.lastUse = w.serial
	}
	if restarted {
		l.born = w.now()
	}
}

// holds reports whether key has a fresh value that no hook has heard of. It does not ask
// the map, which would then catch up with its hits.
func (w *world) holds(key int) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	l := w.lives[w.latest[key]]
	return l != nil && l.released == 0 && w.now()-l.born <= cmp.Or(l.ownAge, w.MaxAge, lrumap.Forever)
}

// pass moves the clock, and in step with it the bubble's time, for the reap interval.
func (w *world) pass(d time.Duration) {
	w.clock.now.Add(int64(d))
	<-time.After(d)
	synctest.Wait()
}

// overtakenGet makes a Get that reads the clock, and goes on only when d has passed and the
// map has reaped. A hit may restart the age at either time.
func (w *world) overtakenGet(key int, d time.Duration) {
	overtake := func() { w.pass(d); w.m.ReapStale() }
	w.clock.afterRead.Store(&overtake)
	got, ok := w.m.Get(key)
	w.clock.afterRead.Store(nil) // a Get need not read the clock
	if !ok {
		return
	}
	if w.seen(got, true, false); w.Sliding {
		age, _ := w.m.AgeOf(key)
		require.Contains(w.t, []time.Duration{0, d}, age)
		w.life(got).born = w.now() - age
	}
}

// loaded notes that a loader is returning v.
func (w *world) loaded(v value) value {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.discards[v] = 0
	return v
}

// cached checks an error that a call got without running its loader.
func (w *world) cached(key int, err error) {
	require.Same(w.t, w.failures[key], err)
	require.NotZero(w.t, w.ErrorAge)
	require.LessOrEqual(w.t, w.now()-w.failures[key].at, w.ErrorAge)
}

// failingLoad asks for key twice, with a loader that fails.
func (w *world) failingLoad(key int, opts []lrumap.LoadOption) {
	var loads atomic.Int64
	for range 2 {
		f, before := &failure{w.now()}, loads.Load()
		got, err := w.m.GetOrLoad(context.Background(), key, func(context.Context, int) (value, error) { loads.Add(1); return value{}, f }, opts...)
		if err == nil {
			w.seen(got, true, w.Sliding)
		}
		if synctest.Wait(); loads.Load() > before {
			w.failures[key] = f
		} else if err != nil {
			w.cached(key, err)
		}
	}
	require.True(w.t, w.ErrorAge == 0 || loads.Load() < 2, "the error was not cached")
}

func (c Call) loadOptions() []lrumap.LoadOption {
	if c.Inline {
		return []lrumap.LoadOption{lrumap.Inline()}
	}
	return nil
}

// getOrLoad asks for the key of v, with a loader that gives v and sets loaded.
func (w *world) getOrLoad(c Call, v value, loaded *atomic.Bool) (value, error) {
	opts := c.loadOptions()
	load := func() value { w.m.Len(); loaded.Store(true); return w.loaded(v) }
	if c.Kind == "GetOrLoadEntry" {
		entry, err := w.m.GetOrLoadEntry(context.Background(), v.Key, func(context.Context, int) (value, error) { return load(), nil }, opts...)
		require.Equal(w.t, entry.Value == v, entry.FromLoader)
		if entry.FromLoader {
			require.Zero(w.t, entry.Age)
			require.Equal(w.t, w.m.Has(v.Key), entry.ExpiresIn > 0)
		}
		return entry.Value, err
	}
	if c.Kind == "GetOrLoad" {
		return w.m.GetOrLoad(context.Background(), v.Key, func(context.Context, int) (value, error) { return load(), nil }, opts...)
	}
	if !c.Inline { // or else the hooks for what the batch reaps would race its loader
		w.m.ReapStale()
	}
	got, err := w.m.GetOrLoadAll(context.Background(), []int{v.Key, v.Key}, func(_ context.Context, keys []int) (map[int]value, error) {
		return map[int]value{keys[0]: load()}, nil
	}, opts...)
	return got[v.Key], err
}

func (w *world) do(c Call) {
	w.serial++
	m, v := w.m, value{w.serial, c.Key, int64(c.N - 1)}
	held := w.holds(c.Key)
	found := func(ok bool) { require.True(w.t, ok || !held, "%s missed a fresh value", c.Kind) }
	read := func(got value, ok bool) {
		if ok {
			w.seen(got, c.Kind != "Peek", c.Kind == "Touch" || c.Kind != "Peek" && w.Sliding)
		}
	}
	switch c.Kind {
	case "pass":
		w.pass(time.Duration(c.N))
	case "overtaken Get":
		w.overtakenGet(c.Key, time.Duration(c.N))
	case "SetAccessUpdatesTimestamp":
		w.Sliding = !w.Sliding
		m.SetAccessUpdatesTimestamp(w.Sliding)
	case "Set":
		w.stored(v, 0, m.Set(c.Key, v))
	case "Fill":
		for i := range c.N * w.Scale {
			w.serial++
			v := value{w.serial, 10 + c.Key*w.Scale + i, int64(i % 2)}
			w.stored(v, 0, m.Set(v.Key, v))
		}
	case "SetWithMaxAge":
		w.stored(v, time.Duration(c.N), m.SetWithMaxAge(c.Key, v, time.Duration(c.N)))
	case "NoStore":
		w.stored(v, lrumap.NoStore, m.SetWithMaxAge(c.Key, v, lrumap.NoStore))
	case "failing load":
		w.failingLoad(c.Key, c.loadOptions())
	case "Compute":
		_, err := m.Compute(c.Key, func(_ value, ok bool) (value, error) { m.Len(); found(ok); return v, nil })
		w.stored(v, 0, err)
	case "Update":
		var was life // of the value that it replaces
		_, kept, err := m.Update(c.Key, func(old value, ok bool) (value, lrumap.Action) {
			found(ok)
			if was.born = w.now(); ok {
				was = *w.life(old)
			}
			return v, lrumap.ActionSetKeepAge
		})
		if w.stored(v, was.ownAge, err); kept {
			w.life(v).born = was.born
		}
	case "Refresh":
		m.Refresh(context.Background(), c.Key, func(context.Context, int) (value, error) { return w.loaded(v), nil })
		if require.NoError(w.t, m.WaitForLoads(context.Background())); m.Fits(c.Key, v) {
			w.stored(v, 0, nil)
		}
	case "GetEntry":
		entry, ok := m.GetEntry(c.Key)
		if read(entry.Value, ok); ok {
			require.Equal(w.t, w.now()-w.life(entry.Value).born, entry.Age)
		}
	case "DeleteTagged":
		m.DeleteTagged(fmt.Sprint(c.Key))
		for key := range m.Keys() {
			v, _ := m.Peek(key)
			require.True(w.t, key%10 != c.Key && v.Size != int64(c.Key), "%v has the tag", v)
		}
	case "SetIfAbsent":
		if got, loaded, err := m.SetIfAbsent(c.Key, v); loaded {
			read(got, true)
		} else {
			found(false)
			w.stored(v, 0, err)
		}
	case "GetOrLoad", "GetOrLoadAll", "GetOrLoadEntry":
		var loaded atomic.Bool
		got, err := w.getOrLoad(c, v, &loaded)
		if err != nil {
			w.cached(c.Key, err)
			found(false)
			require.False(w.t, loaded.Load())
			break
		}
		read(got, got != v)
		if synctest.Wait(); loaded.Load() && m.Fits(c.Key, v) {
			w.stored(v, 0, nil)
		}
	case "Assign":
		w.stored(v, 0, m.Assign(maps.All(map[int]value{c.Key: v})))
	case "Get":
		got, ok := m.Get(c.Key)
		found(ok)
		read(got, ok)
	case "Peek":
		read(m.Peek(c.Key))
	case "Touch":
		got, _ := m.Peek(c.Key)
		read(got, m.Touch(c.Key))
	case "Delete":
		read(m.Delete(c.Key))
		delete(w.failures, c.Key)
		require.False(w.t, m.Has(c.Key))
	case "Shift":
		_, got, ok := m.Shift()
		read(got, ok)
	case "DeleteFunc":
		m.DeleteFunc(func(key int, v value) bool { w.seen(v, false, false); return m.Has(key) && key < c.Key })
	case "SetMaxSize":
		w.Limit = int64(c.N * w.Scale)
		require.NoError(w.t, m.SetMaxSize(w.Limit))
	case "SetMaxAge":
		if w.MaxAge = time.Duration(c.N); c.N == 12 {
			w.MaxAge = lrumap.NoStore
		}
		require.NoError(w.t, m.SetMaxAge(w.MaxAge))
	case "ReapStale":
		m.ReapStale()
	case "Clear":
		m.Clear()
		clear(w.failures)
	}
	synctest.Wait()
	require.LessOrEqual(w.t, m.CurrentSize(), w.Limit)
	if c.N%4 == 0 { // looking reaps, so it is not done each time
		w.checkContents()
	}
	w.checkReaped()
}

// checkReaped finds a lost restart, which makes a value leave while it is fresh.
func (w *world) checkReaped() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, v := range w.reaped {
		l := w.lives[v]
		require.Greater(w.t, w.now()-l.born, cmp.Or(l.ownAge, w.MaxAge, lrumap.Forever), "%v was reaped while fresh", v)
	}
	w.reaped = nil
}

func (w *world) checkContents() {
	var uses []int
	for key := range w.m.Keys() {
		v, _ := w.m.Peek(key)
		w.seen(v, false, false)
		require.Zero(w.t, w.life(v).released, "%v is still there", v)
		uses = append(uses, w.life(v).lastUse)
	}
	require.True(w.t, w.Policy != lrumap.LRU || slices.IsSorted(uses), "the order of uses is %v", uses)
}

// play makes the calls, and returns what the hooks heard. Its bubble fails if the
// map leaves a goroutine, though it is not closed.
func play(t *rapid.T, setup Setup, script []Call) (log []string) {
	rapid.SyncTest(t, func(t *rapid.T) {
		w := &world{Setup: setup, t: t, clock: newStillClock(), lives: map[value]*life{}, latest: map[int]value{},
			discards: map[value]int{}, failures: map[int]*failure{}}
		w.m = w.newMap()
		w.m.OnDiscard(func(_ int, v value) {
			size := w.m.CurrentSize()
			w.mu.Lock()
			defer w.mu.Unlock()
			w.discards[v]++
			w.log = append(w.log, fmt.Sprint(v, "discarded", size))
		})
		w.m.OnRelease(func(_ int, v value, why lrumap.Reason) {
			size, l := w.m.CurrentSize(), w.life(v) // a hook may call the map
			w.mu.Lock()
			defer w.mu.Unlock()
			if l.released++; why == lrumap.ReasonStale {
				w.reaped = append(w.reaped, v)
			}
			w.log = append(w.log, fmt.Sprint(v, why, size))
		})
		for _, c := range script {
			w.do(c)
		}
		w.checkSnapshot()
		w.m.Clear()
		for v, l := range w.lives {
			require.True(t, l.lastUse > 0 && l.released == 1, "%v was released %d times", v, l.released)
		}
		for v, discards := range w.discards {
			require.Equal(t, 1, discards+w.life(v).released, "the hooks that %v reached", v)
		}
		log = w.log
	})
	return log
}

func (w *world) checkSnapshot() {
	var saved bytes.Buffer
	restored := w.newMap()
	require.NoError(w.t, w.m.Save(&saved))
	require.NoError(w.t, restored.Restore(&saved))
	require.Equal(w.t, w.m.String(), restored.String())
	for key := range w.m.Keys() {
		require.Equal(w.t, fmt.Sprint(w.m.AgeOf(key)), fmt.Sprint(restored.AgeOf(key)))
		require.Equal(w.t, fmt.Sprint(w.m.ExpiresIn(key)), fmt.Sprint(restored.ExpiresIn(key)))
	}
}

func TestAnyOptionsAndCallsKeepThePromises(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		setup, script := setups.Draw(t, "setup"), calls.Draw(t, "calls")
		first := play(t, setup, script)
		assert.Equal(t, first, play(t, setup, script), "the same calls give the same hooks")
	})
}

// These calls keep a few entries alive by hits, past the deadlines that they were stored with.
func TestSlidingAgesKeepThePromises(t *testing.T) {
	kinds := []string{"Get", "pass", "overtaken Get", "GetOrLoad", "GetOrLoadAll", "Compute", "Update", "SetIfAbsent", "SetWithMaxAge", "GetEntry", "GetOrLoadEntry"}
	for _, policy := range policies {
		t.Run(policy.String(), rapid.MakeCheck(func(t *rapid.T) {
			setup, script := setups.Draw(t, "setup"), calls.Draw(t, "calls")
			setup.Policy, setup.Sliding, setup.MaxAge, setup.Limit = policy, true, 12, 20
			for i := range script {
				script[i].Kind, script[i].Key = rapid.SampledFrom(kinds).Draw(t, "kind"), script[i].Key%2
			}
			play(t, setup, script)
		}))
	}
}

// More deadlines pass than one call reaps, so the last Get must itself see the hit before it.
func TestARestartIsKeptBehindAMassExpiry(t *testing.T) {
	script := []Call{{Kind: "Fill", N: 11}, {Kind: "pass", N: 1}, {Kind: "Set", N: 1},
		{Kind: "pass", N: 7}, {Kind: "Get", N: 1}, {Kind: "pass", N: 7}, {Kind: "Get", N: 1}}
	setChecks(t, 1)
	for _, policy := range policies {
		t.Run(policy.String(), rapid.MakeCheck(func(t *rapid.T) {
			play(t, Setup{Policy: policy, Limit: 2000, MaxAge: 12, Sliding: true, Scale: 100}, script)
		}))
	}
}

// setChecks makes rapid run n checks until t ends.
func setChecks(t *testing.T, n int) {
	if testing.Short() {
		n *= 5 // rapid then runs a fifth of them
	}
	checks := flag.Lookup("rapid.checks").Value
	was := checks.String()
	t.Cleanup(func() { assert.NoError(t, checks.Set(was)) })
	require.NoError(t, checks.Set(strconv.Itoa(n)))
}

// A map of 40,000 entries has several chunks. Under -short it only has a table that
// is resized many times.
func TestLargeMapsKeepThePromises(t *testing.T) {
	scale := 4000
	if testing.Short() {
		scale = 50
	}
	setChecks(t, 3)
	for _, policy := range policies {
		t.Run(policy.String(), rapid.MakeCheck(func(t *rapid.T) {
			setup, script := setups.Draw(t, "setup"), calls.Draw(t, "calls")
			setup.Policy, setup.Scale, setup.Limit = policy, scale, int64(10*scale)
			script = script[:20]
			for i := range 4 {
				script = slices.Insert(script, 6*i, Call{Kind: "Fill", Key: 3 * i, N: 12})
			}
			play(t, setup, script)
		}))
	}
}
