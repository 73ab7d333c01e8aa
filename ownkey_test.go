package lrumap_test

import (
	"context"
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// borrowed returns "user-a" as a string over a buffer, as some servers hand out, and a function
// that reuses the buffer for "user-b".
func borrowed() (key string, reuse func()) {
	buffer := []byte("user-a")
	header := reflect.NewAt(reflect.TypeFor[string](), reflect.ValueOf(&buffer).UnsafePointer()) // a slice starts as a string does
	return header.Elem().String(), func() { buffer[5] = 'b' }
}

func TestALoadHasItsOwnCopyOfItsKey(t *testing.T) {
	for name, start := range map[string]func(t *rig, m *intMap, key string, g *gate){
		"miss":    func(t *rig, m *intMap, key string, g *gate) { m.SetIfNull(t.Context(), key, g.load) },
		"Refresh": func(t *rig, m *intMap, key string, g *gate) { m.Refresh(t.Context(), key, g.load) },
		"automatic refresh": func(t *rig, m *intMap, key string, g *gate) {
			t.set(m, "user-a:0")
			t.pass(2)
			m.SetIfNull(t.Context(), key, g.load)
		},
		"batch": func(t *rig, m *intMap, key string, g *gate) {
			ctx, leave := context.WithCancel(t.Context())
			_, err := m.GetOrLoadAll(ctx, []string{key}, func(ctx context.Context, keys []string) (map[string]int, error) {
				leave()
				value, err := g.load(ctx, keys[0])
				return map[string]int{keys[0]: value}, err
			})
			require.ErrorIs(t, err, context.Canceled)
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				m, g := t.new(lrumap.WithRefreshAfter(1)), newGate()
				key, reuse := borrowed()
				start(t, m, key, g)
				reuse()
				g.open(1, nil)
				assert.Equal(t, "user-a:1", m.String())
				assert.True(t, m.Has("user-a"))
			})
		})
	}
}

func TestAKeyOfANamedStringTypeIsCopiedToo(t *testing.T) {
	type login string
	run(t, func(t *rig) {
		m, reused := newMap[any, any](t), make(chan struct{})
		key, reuse := borrowed()
		m.SetIfNull(t.Context(), login(key), func(context.Context, any) (any, error) { <-reused; return 1, nil })
		reuse()
		close(reused)
		synctest.Wait()
		assert.Equal(t, []any{login("user-a")}, m.Order())
	})
}

func TestAWaitingHitDoesNotFallBackOnAnotherKey(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.new(lrumap.WithRefreshAfter(1), lrumap.WithRefreshWait(time.Second), lrumap.WithMaxAge(time.Millisecond)), newGate()
		t.set(m, "user-a:1")
		t.pass(2)
		key, reuse := borrowed()
		f := m.SetIfNull(t.Context(), key, g.load)
		reuse()
		require.NoError(t, m.SetWithMaxAge("user-a", 2, time.Hour))
		t.pass(time.Second)
		defer g.open(3, nil)
		t.gets(f, 2)
	})
}

func TestADeletedTagAndAnErrorHaveTheirOwnCopies(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.sized(5, lrumap.WithCalcTags(func(string, int) []string { return []string{"user-a"} })), newGate()
		m.SetIfNull(t.Context(), "page", g.load)
		name, reuse := borrowed()
		m.DeleteTagged(name)
		err := m.Set(name, 6)
		reuse()
		g.open(1, nil)
		assert.Zero(t, m.Len())
		assert.ErrorContains(t, err, "user-a")
	})
}

func TestUpdateNoticesAWriteWithABorrowedKey(t *testing.T) {
	run(t, func(t *rig) {
		m, calls := t.new(), 0
		_, _, err := m.Update("user-a", func(int, bool) (int, lrumap.Action) {
			if calls++; calls == 1 {
				key, reuse := borrowed()
				_, _, _ = m.Update(key, func(int, bool) (int, lrumap.Action) { return 0, lrumap.ActionDelete })
				reuse()
			}
			return 1, lrumap.ActionSet
		})
		require.NoError(t, err)
		assert.Equal(t, 2, calls)
	})
}

func TestPreloadHasItsOwnCopiesOfItsKeys(t *testing.T) {
	run(t, func(t *rig) {
		key, reuse := borrowed()
		m := t.new(lrumap.WithWarmer(lrumap.Preload([]string{key}, give(1, nil), 1)))
		reuse()
		require.NoError(t, m.Warm(t.Context()))
		assert.Equal(t, "user-a:1", m.String())
	})
}
