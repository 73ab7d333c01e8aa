package hashlru_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/hashlru"
)

func newCache[K comparable, V any](tb testing.TB, limit int) *hashlru.Cache[K, V] {
	tb.Helper()
	c, err := hashlru.New[K, V](limit)
	require.NoError(tb, err)
	return c
}

func TestNewRefusesBadLimit(t *testing.T) {
	for _, limit := range []int{0, -1, math.MinInt} {
		c, err := hashlru.New[string, int](limit)
		require.ErrorContains(t, err, strconv.Itoa(limit))
		assert.Nil(t, c)
	}
}

func TestNewDoesNotAllocateForTheLimit(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	c := newCache[int, int](t, 10_000_000)
	c.Set(1, 1)
	runtime.ReadMemStats(&after)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(1<<20))
	assert.True(t, c.Has(1))
}

func TestGenerations(t *testing.T) {
	// A call is a letter for the method (Set, Get, Has, Remove, Clear), then the key.
	for _, tc := range []struct {
		name        string
		limit       int
		calls, want string
	}{
		{"one key", 2, "Sa", "a"},
		{"two keys", 2, "Sa Sb", "ab"},
		{"three keys", 2, "Sa Sb Sc", "abc"},
		{"four keys", 2, "Sa Sb Sc Sd", "cd"},
		{"five keys", 2, "Sa Sb Sc Sd Se", "cde"},
		{"limit 1", 1, "Sa Sb Gb", "b"},
		{"largest limit", math.MaxInt, "Sa Sb", "ab"},
		{"Get of an old key counts", 2, "Sa Sb Ga Sc", "ac"},
		{"Set of an old key counts", 2, "Sa Sb Sa Sc", "ac"},
		{"a new key counts once", 2, "Sa Sb Sc Sc Gc", "abc"},
		{"a miss does not count", 2, "Sa Sb Gd Sc", "abc"},
		{"Has inserts nothing", 2, "Sa Sb Ha Sc Sd", "cd"},
		{"Remove keeps the count", 2, "Sa Sb Sc Rc Sd", "d"},
		{"Remove reaches both generations", 2, "Sa Sb Ga Ra", "b"},
		{"Clear empties both generations", 2, "Sa Sb Sc C", ""},
		{"Clear resets the count", 2, "Sa C Sb Sc Sd", "bcd"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			c := newCache[string, int](t, tc.limit)
			for call := range strings.FieldsSeq(tc.calls) {
				switch key := call[1:]; call[0] {
				case 'S':
					c.Set(key, 0)
				case 'G':
					c.Get(key)
				case 'H':
					c.Has(key)
				case 'R':
					c.Remove(key)
				case 'C':
					c.Clear()
				}
			}
			held := slices.DeleteFunc(strings.Split("abcde", ""), func(key string) bool { return !c.Has(key) })
			assert.Equal(t, tc.want, strings.Join(held, ""))
		})
	}
}

// model states the rules without two maps: each key remembers the number of
// the generation it was last inserted into, and lives until two more start.
type model struct {
	limit, insertions int
	entries           map[int]struct{ value, generation int }
}

func (m *model) generation() int { return m.insertions / m.limit }

func (m *model) peek(key int) (int, bool) {
	if e, ok := m.entries[key]; ok && m.generation()-e.generation < 2 {
		return e.value, true
	}
	return 0, false
}

func (m *model) set(key, value int) {
	now := m.generation()
	if e, ok := m.entries[key]; !ok || e.generation != now {
		m.insertions++
	}
	m.entries[key] = struct{ value, generation int }{value, now}
}

func TestAgainstModel(t *testing.T) {
	for _, limit := range []int{1, 2, 3, 7, 20} {
		t.Run(fmt.Sprint("limit ", limit), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(1, uint64(limit)))
			c := newCache[int, int](t, limit)
			m := model{limit: limit, entries: map[int]struct{ value, generation int }{}}
			keys := 3 * limit
			for step := range 3000 {
				switch key, op := rng.IntN(keys), rng.IntN(200); {
				case op < 90:
					c.Set(key, step)
					m.set(key, step)
				case op < 180:
					want, wantOK := m.peek(key)
					if wantOK {
						m.set(key, want)
					}
					got, ok := c.Get(key)
					require.Equal(t, wantOK, ok, "step %d, key %d", step, key)
					require.Equal(t, want, got, "step %d, key %d", step, key)
				case op < 199:
					c.Remove(key)
					delete(m.entries, key)
				default:
					c.Clear()
					clear(m.entries)
					m.insertions = 0
				}
				for key := range keys {
					_, want := m.peek(key)
					require.Equal(t, want, c.Has(key), "step %d, key %d", step, key)
				}
			}
		})
	}
}

func TestConcurrentUse(t *testing.T) {
	const limit, workers, keysEach = 16, 8, 10
	c := newCache[int, int](t, limit)
	var wg sync.WaitGroup
	for w := range workers {
		// A worker owns its keys, so a hit must be the last value it set.
		wg.Go(func() {
			rng := rand.New(rand.NewPCG(2, uint64(w)))
			last := map[int]int{}
			for step := 1; step <= 3000; step++ {
				switch key, op := w*keysEach+rng.IntN(keysEach), rng.IntN(100); {
				case op < 45:
					c.Set(key, step)
					last[key] = step
				case op < 90:
					if got, ok := c.Get(key); ok {
						assert.Equal(t, last[key], got)
					}
				case op < 99:
					c.Remove(key)
					assert.False(t, c.Has(key))
				default:
					c.Clear()
					assert.False(t, c.Has(key))
				}
			}
		})
	}
	wg.Wait()
	held := 0
	for key := range workers * keysEach {
		if c.Has(key) {
			held++
		}
	}
	assert.Less(t, held, 2*limit)
}

func TestUnhashableKeyLeavesCacheUsable(t *testing.T) {
	c := newCache[any, int](t, 2)
	c.Set(1, 1)
	bad := []int{1}
	assert.Panics(t, func() { c.Set(bad, 0) })
	assert.Panics(t, func() { c.Get(bad) })
	assert.Panics(t, func() { c.Has(bad) })
	assert.Panics(t, func() { c.Remove(bad) })

	c.Set("1", 2)
	c.Set(1.0, 3)
	assert.True(t, c.Has(1), "a failed Set must not count")
	got, _ := c.Get("1")
	assert.Equal(t, 2, got)
}

// value is too large to share a block of memory with another.
type value [64]byte

// setTracked stores a value that only the cache refers to.
func setTracked[K comparable](c *hashlru.Cache[K, *value], key K) weak.Pointer[value] {
	v := new(value)
	c.Set(key, v)
	return weak.Make(v)
}

func TestNaNKeysAreIgnored(t *testing.T) {
	c := newCache[float64, *value](t, 3)
	c.Set(1, nil)
	var last weak.Pointer[value]
	for range 1000 {
		last = setTracked(c, math.NaN())
	}
	runtime.GC()
	assert.Nil(t, last.Value())
	assert.False(t, c.Has(math.NaN()))
	assert.True(t, c.Has(1), "NaN keys must not push others out")
}

func TestValuesThatLeaveAreCollected(t *testing.T) {
	type cache = hashlru.Cache[int, *value]
	for name, leave := range map[string]func(*cache){
		"Remove": func(c *cache) { c.Remove(0) },
		"Clear":  (*cache).Clear,
		"dropped generations": func(c *cache) {
			for key := range 3 {
				c.Set(10+key, nil)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCache[int, *value](t, 2)
			v := setTracked(c, 0)
			c.Set(1, nil)
			c.Get(0) // now in both generations
			runtime.GC()
			require.NotNil(t, v.Value())

			leave(c)
			runtime.GC()
			assert.Nil(t, v.Value())
			runtime.KeepAlive(c)
		})
	}
}

func TestSteadyUseDoesNotAllocate(t *testing.T) {
	const limit = 100
	c := newCache[int, int](t, limit)
	key := 0
	// One run spans several generations, and AllocsPerRun warms up with another.
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		for range 4 * limit {
			key++
			c.Set(key, key)
			c.Get(key - limit/2)
			c.Has(key)
		}
	}))
}
