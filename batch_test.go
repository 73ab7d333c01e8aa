package lrumap_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// batch returns a loader that logs its keys, spoils them, and gives values and err.
func (t *rig) batch(values map[string]int, err error) lrumap.BatchLoader[string, int] {
	return func(_ context.Context, keys []string) (map[string]int, error) {
		t.record("load %v", keys)
		clear(keys)
		return values, err
	}
}

func TestBatchLoadsOnlyWhatIsMissing(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.new(), newGate()
		t.set(m, "hit:1")
		m.SetIfNull(t.Context(), "pending", g.load)
		time.AfterFunc(1, func() { g.reply <- func() (int, error) { return 2, nil } }) // once all else waits
		load := t.batch(map[string]int{"b": 3, "unasked": 4}, nil)
		assert.Equal(t, "map[b:3 hit:1 pending:2] <nil>",
			text(m.GetOrLoadAll(t.Context(), []string{"b", "hit", "pending", "gone", "b"}, load)))
		t.heard("load [b gone]")
		assert.Equal(t, 3, m.Len())

		assert.Equal(t, "map[b:3] <nil>", text(m.GetOrLoadAll(t.Context(), []string{"b"}, load)))
		assert.Equal(t, "map[] <nil>", text(m.GetOrLoadAll(t.Context(), nil, load)))
		t.heard()
	})
}

func TestBatchKeepsValuesBesideAnError(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		m.OnLoadError(func(key string, err error) { t.record("%s: %v", key, err) })
		values, err := m.GetOrLoadAll(t.Context(), []string{"a", "b", "c"}, t.batch(map[string]int{"b": 2}, errBoom))
		assert.Same(t, errBoom, err)
		assert.Equal(t, "map[b:2] b:2", text(values, m))
		t.heard("load [a b c]", "a: boom", "c: boom")
	})
}

func TestBatchRefreshesInASecondCall(t *testing.T) {
	run(t, func(t *rig) {
		m, release := t.refreshing(), make(chan struct{})
		values, err := m.GetOrLoadAll(t.Context(), []string{"a", "b"}, func(_ context.Context, keys []string) (map[string]int, error) {
			if assert.Len(t, keys, 1); keys[0] == "a" {
				<-release
			}
			return map[string]int{keys[0]: 2}, nil
		})
		assert.Equal(t, "map[a:1 b:2] <nil>", text(values, err))
		close(release)
		t.pass(0)
		t.heard("replaced a:1")
	})
}

func TestBatchFailures(t *testing.T) {
	run(t, func(t *rig) {
		m, keys := t.new(), []string{"hit", "a", "b"}
		t.set(m, "hit:1")
		assert.Equal(t, "map[hit:1] context canceled", text(m.GetOrLoadAll(endedContext(), keys, t.batch(nil, nil))))
		t.heard()

		_, err := m.GetOrLoadAll(t.Context(), keys, nil)
		require.ErrorIs(t, err, lrumap.ErrInvalidOption)
		_, err = m.GetOrLoadAll(t.Context(), keys, func(context.Context, []string) (map[string]int, error) { panic(errBoom) })
		require.ErrorAs(t, err, new(*lrumap.PanicError))
		_, err = m.GetOrLoadAll(t.Context(), keys, func(ctx context.Context, _ []string) (map[string]int, error) {
			return m.GetOrLoadAll(ctx, []string{"c", "b"}, t.batch(nil, nil))
		})
		require.ErrorIs(t, err, lrumap.ErrLoadCycle)
		_, err = newMap[any, any](t).GetOrLoadAll(t.Context(), []any{1.0, math.NaN()},
			func(context.Context, []any) (map[any]any, error) { return nil, errBoom })
		require.ErrorIs(t, err, lrumap.ErrInvalidKey)
	})
}

func TestBatchKeepsDifferentErrorsThatReadTheSame(t *testing.T) {
	run(t, func(t *rig) {
		m, g, other := t.new(), newGate(), errors.New(errBoom.Error())
		m.SetIfNull(t.Context(), "pending", g.load)
		time.AfterFunc(1, func() { g.reply <- func() (int, error) { return 0, other } })
		_, err := m.GetOrLoadAll(t.Context(), []string{"pending", "a", "b"}, t.batch(nil, errBoom))
		require.ErrorIs(t, err, errBoom)
		require.ErrorIs(t, err, other)
		require.EqualError(t, err, "boom\nboom")

		_, err = m.GetOrLoadAll(t.Context(), []string{"a", "b"}, t.batch(nil, listError{"boom"}))
		assert.Equal(t, listError{"boom"}, err)
	})
}

// A listError cannot be compared with ==.
type listError []string

func (e listError) Error() string { return e[0] }

func TestBatchMayWrapNotFoundWithItsCause(t *testing.T) {
	run(t, func(t *rig) {
		m := t.refreshing()
		_, err := m.GetOrLoadAll(t.Context(), []string{"a"}, t.batch(nil, fmt.Errorf("%w: %w", lrumap.ErrNotFound, errBoom)))
		require.NoError(t, err)
		t.pass(0)
		t.heard("load [a]", "deleted a:1")
	})
}
