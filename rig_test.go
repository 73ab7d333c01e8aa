package lrumap_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"log"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// Most tests use a map from letters to numbers.
type (
	intMap    = lrumap.LRUMap[string, int]
	intOption = lrumap.Option[string, int]
)

var (
	errBoom  = errors.New("boom")
	policies = []lrumap.Policy{lrumap.LRU, lrumap.ScanResistant}
)

// A rig is what a test needs to make maps and watch them.
type rig struct {
	*testing.T
	policy lrumap.Policy
	clock  *clock.Mock

	mu  sync.Mutex
	log []string
}

// run runs test under each policy.
func run(t *testing.T, test func(*rig)) {
	t.Helper()
	for _, policy := range policies {
		t.Run(policy.String(), func(t *testing.T) { runUnder(t, policy, test) })
	}
}

// runUnder runs test in a synctest bubble, which fails it if a goroutine is left.
func runUnder(t *testing.T, policy lrumap.Policy, test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(&rig{T: t, policy: policy, clock: clock.NewMock()}) })
}

// newMap returns a map with the rig's policy and clock, whose invariants are checked when
// the test ends.
func newMap[K comparable, V any](t *rig, opts ...lrumap.Option[K, V]) *lrumap.LRUMap[K, V] {
	t.Helper()
	m, err := lrumap.New(append([]lrumap.Option[K, V]{lrumap.WithPolicy(t.policy), lrumap.WithClock(t.clock)}, opts...)...)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, m.Check()) })
	return m
}

// new returns a map whose OnRelease writes to the rig's log.
func (t *rig) new(opts ...intOption) *intMap {
	t.Helper()
	logged := lrumap.WithOnRelease(func(key string, value int, why lrumap.Reason) { t.record("%v %s:%d", why, key, value) })
	return newMap(t, append([]intOption{logged}, opts...)...)
}

// sized returns a map in which each value is its own size.
func (t *rig) sized(limit int64, opts ...intOption) *intMap {
	t.Helper()
	return t.new(append(opts, lrumap.WithMaxSize(limit), lrumap.WithCalcSize(valueAsSize))...)
}

func valueAsSize(_ string, value int) int64 { return int64(value) }

func (t *rig) record(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.log = append(t.log, fmt.Sprintf(format, args...))
}

// heard asserts what was logged since it was last called.
func (t *rig) heard(want ...string) {
	t.Helper()
	t.mu.Lock()
	defer t.mu.Unlock()
	assert.Equal(t, want, t.log)
	t.log = nil
}

// captureLog collects what the default slog handler writes during the test.
func (t *rig) captureLog() *bytes.Buffer {
	logged, old := new(bytes.Buffer), log.Writer()
	log.SetOutput(logged)
	t.Cleanup(func() { log.SetOutput(old) })
	return logged
}

// pass moves the clock, and waits for what its timers started.
func (t *rig) pass(d time.Duration) {
	t.clock.Add(d)
	synctest.Wait()
}

// set stores entries written as "a:1 b:2".
func (t *rig) set(m *intMap, text string) {
	t.Helper()
	for key, value := range entries(text) {
		require.NoError(t, m.Set(key, value))
	}
}

func entries(text string) iter.Seq2[string, int] {
	return func(yield func(string, int) bool) {
		for field := range strings.FieldsSeq(text) {
			var value int
			key, number, _ := strings.Cut(field, ":")
			if _, err := fmt.Sscan(number, &value); err != nil {
				panic(field)
			}
			if !yield(key, value) {
				return
			}
		}
	}
}

// text prints a call's results, for comparing them all at once.
func text(results ...any) string { return strings.TrimSpace(fmt.Sprintln(results...)) }

// A gate is a loader that waits until it is opened.
type gate struct {
	calls atomic.Int32
	ctx   context.Context // of the last call
	reply chan func() (int, error)
}

func newGate() *gate { return &gate{reply: make(chan func() (int, error))} }

func (g *gate) load(ctx context.Context, _ string) (int, error) {
	g.ctx = ctx
	g.calls.Add(1)
	return (<-g.reply)()
}

// open lets one call return, and waits for the map to deal with its result.
func (g *gate) open(value int, err error) {
	g.reply <- func() (int, error) { return value, err }
	synctest.Wait()
}

func give(value int, err error) lrumap.Loader[string, int] {
	return func(context.Context, string) (int, error) { return value, err }
}

func isDone[V any](f *lrumap.Future[V]) bool {
	synctest.Wait()
	select {
	case <-f.Done():
		return true
	default:
		return false
	}
}

// gets asserts that f has resolved to want.
func (t *rig) gets(f *lrumap.Future[int], want int) {
	t.Helper()
	require.True(t, isDone(f), "the future is not resolved")
	got, err := f.Wait(t.Context())
	require.NoError(t, err)
	assert.Equal(t, want, got)
}

// fails asserts that f has resolved to an error that matches want.
func (t *rig) fails(f *lrumap.Future[int], want error) {
	t.Helper()
	require.True(t, isDone(f), "the future is not resolved")
	got, err := f.Wait(t.Context())
	require.ErrorIs(t, err, want)
	assert.Zero(t, got)
}

func endedContext() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

// A handClock is a mock clock whose time is set without the mock's pause, for
// tests that move it many times. Its timers never fire.
type handClock struct {
	*clock.Mock
	now atomic.Int64
}

func newHandClock() *handClock      { return &handClock{Mock: clock.NewMock()} }
func (c *handClock) Now() time.Time { return time.Unix(0, c.now.Load()) }

func liveHeap() int64 {
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// parses checks that read either fills a map with what write can write again, or
// fails and leaves it as it was. It returns read's error.
func parses[K comparable, V any](t *testing.T, data []byte,
	read func(*lrumap.LRUMap[K, V], []byte) error, write func(*lrumap.LRUMap[K, V]) ([]byte, error)) error {
	var key K
	var value V
	m := lrumap.Must(lrumap.New[K, V](lrumap.WithMaxSize(8), lrumap.WithClock(newHandClock()), lrumap.WithMaxAge(time.Hour)))
	require.NoError(t, m.Set(key, value))
	err := read(m, data)
	require.NoError(t, m.Check())
	if err != nil {
		require.Equal(t, []K{key}, m.Order())
		return err
	}
	keys := slices.Collect(m.Keys())
	data, err = write(m)
	require.NoError(t, err)
	m.Clear()
	require.NoError(t, read(m, data))
	require.Equal(t, keys, m.Order())
	return nil
}
