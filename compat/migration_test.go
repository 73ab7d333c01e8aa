package compat_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// The migration tests run each peer beside its port by docs/migration.md. This
// file holds what they share.

type (
	portMap    = lrumap.LRUMap[int, int]
	portOption = lrumap.Option[int, int]
)

func newPort(opts ...portOption) *portMap { return lrumap.Must(lrumap.New(opts...)) }

// A pairing is one call on a peer and its port. It returns the answer of each.
type pairing struct {
	name string
	call func(key, value int) (theirs, ours any)
}

// agree makes random calls on a few keys. Both sides must give the same answer to
// each call, and to each of the checks after it. It must run in a synctest bubble.
func agree(t *testing.T, calls []pairing, checks ...pairing) {
	t.Helper()
	random := rand.New(rand.NewPCG(1, 2))
	for step := 1; step <= 2000; step++ {
		p, key := calls[random.IntN(len(calls))], random.IntN(6)
		theirs, ours := p.call(key, step)
		require.Equal(t, theirs, ours, "step %d: %s of key %d", step, p.name, key)
		synctest.Wait()
		for _, check := range checks {
			theirs, ours = check.call(key, step)
			require.Equal(t, theirs, ours, "step %d: %s, after %s of key %d", step, check.name, p.name, key)
		}
	}
}

// inBubble runs f as a subtest in a synctest bubble.
func inBubble(t *testing.T, name string, f func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, f) })
}

// elapse moves the bubble's clock, and lets the timers that fired finish their work.
func elapse(d time.Duration) {
	<-time.After(d)
	synctest.Wait()
}

// waiting lets time pass. No sum of its steps comes nearer than 5 seconds to a max age
// in these tests, so every background sweep has had its turn when a check runs.
var waiting = pairing{"waiting", func(_, _ int) (any, any) {
	elapse(25 * time.Second)
	return nil, nil
}}

// tuple gathers the results of a call, so that they can be compared as one.
func tuple(results ...any) []any { return results }

func second[A, B any](_ A, b B) B { return b }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A journal records what callbacks were told, from any goroutine.
type journal struct {
	mu    sync.Mutex
	lines []string
}

func (j *journal) note(words ...any) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.lines = append(j.lines, strings.TrimSpace(fmt.Sprintln(words...)))
}

// take empties the journal. It sorts the lines, because no peer promises an order.
func (j *journal) take() []string {
	j.mu.Lock()
	defer j.mu.Unlock()
	lines := j.lines
	j.lines = nil
	slices.Sort(lines)
	return lines
}

func (j *journal) left(key, value int) { j.note(key, value) }

func (j *journal) leftUnlessReplaced(key, value int, why lrumap.Reason) {
	if why != lrumap.ReasonReplaced {
		j.left(key, value)
	}
}

func sameJournals(theirs, ours *journal) pairing {
	return pairing{"the callbacks", func(_, _ int) (any, any) { return theirs.take(), ours.take() }}
}

// peekAll reads every entry and restarts no age.
func peekAll(m *portMap) map[int]int {
	entries := map[int]int{}
	for key := range m.Keys() {
		entries[key], _ = m.Peek(key)
	}
	return entries
}

// stopSweeper ends a goroutine that its library has no method to stop, by closing
// the unexported channel that it waits on. A bubble cannot end while it runs.
func stopSweeper(cache any, path ...string) {
	field := reflect.ValueOf(cache)
	for _, name := range path {
		field = field.Elem().FieldByName(name)
	}
	reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem().Close()
	elapse(time.Hour)
}

func TestMigrationRulesForEveryPort(t *testing.T) {
	t.Run("zero is an error", func(t *testing.T) {
		for _, zero := range []portOption{lrumap.WithMaxSize(0), lrumap.WithMaxAge(0), lrumap.WithReapInterval(0)} {
			require.ErrorIs(t, second(lrumap.New(zero)), lrumap.ErrInvalidOption)
		}
	})
	inBubble(t, "a load has ten seconds", func(t *testing.T) {
		start := time.Now()
		_, err := newPort().GetOrLoad(t.Context(), 1, func(ctx context.Context, _ int) (int, error) {
			<-ctx.Done()
			return 0, ctx.Err()
		})
		require.ErrorIs(t, err, lrumap.ErrTimeout)
		assert.Equal(t, 10*time.Second, time.Since(start))
	})
}
