package lrumap_test

import (
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func (t *rig) hook(name string) func(string, int) {
	return func(key string, _ int) { t.record("%s(%s)", name, key) }
}

func TestHooksRunInOrder(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(10, lrumap.WithMaxAge(time.Second), lrumap.WithOnEvict(t.hook("OnEvict")),
			lrumap.WithOnStale(t.hook("OnStale")), lrumap.WithOnRemove(t.hook("OnRemove")))
		t.set(m, "a:1")
		t.pass(time.Second)
		t.set(m, "b:2 c:3")
		t.pass(1)
		t.set(m, "c:9")
		t.heard("OnRemove(a)", "OnStale(a)", "stale a:1", "replaced c:3", "OnRemove(b)", "OnEvict(b)", "evicted b:2")
		m.Delete("c")
		t.heard("deleted c:9")
	})
}

func TestEachHookIsReplacedAlone(t *testing.T) {
	run(t, func(t *rig) {
		m := newMap[string, int](t, lrumap.WithMaxSize(1), lrumap.WithMaxAge(1))
		m.OnEvict(t.hook("first"))
		t.set(m, "a:1 b:2")
		m.OnRemove(t.hook("OnRemove"))
		m.OnEvict(t.hook("second"))
		t.set(m, "c:3")
		m.OnEvict(nil)
		t.set(m, "d:4")
		m.OnRemove(nil)
		m.OnStale(t.hook("OnStale"))
		t.pass(2)
		m.ReapStale()
		t.heard("first(a)", "OnRemove(b)", "second(b)", "OnRemove(c)", "OnStale(d)")
	})
}

func TestHooksMayCallTheMap(t *testing.T) {
	for name, trigger := range map[string]func(*rig, *intMap){
		"eviction":   func(t *rig, m *intMap) { t.set(m, "c:1") },
		"staleness":  func(t *rig, m *intMap) { t.pass(time.Hour); m.Has("c") },
		"SetMaxSize": func(t *rig, m *intMap) { require.NoError(t, m.SetMaxSize(1)) },
		"Clear":      func(_ *rig, m *intMap) { m.Clear() },
		"a load":     func(t *rig, m *intMap) { t.gets(m.SetIfNull(t.Context(), "c", give(1, nil)), 1) },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				m := t.sized(2, lrumap.WithMaxAge(time.Minute))
				t.set(m, "a:1 b:1")
				m.OnRelease(func(key string, _ int, _ lrumap.Reason) {
					assert.False(t, m.Has(key), "the change is complete")
					t.set(m, "seen:0")
					assert.Positive(t, m.Len())
					m.OnRelease(nil)
				})
				trigger(t, m)
				assert.True(t, m.Has("seen"))
			})
		})
	}
}

func TestBlockedHookDoesNotBlockTheMap(t *testing.T) {
	run(t, func(t *rig) {
		m, inHook := t.new(lrumap.WithMaxSize(1)), make(chan struct{})
		m.OnEvict(func(string, int) { inHook <- struct{}{}; inHook <- struct{}{} })
		go t.set(m, "a:1 b:2")
		<-inHook
		assert.Equal(t, "2 true <nil>", text(m.Swap("b", 3)))
		<-inHook
	})
}

func TestHooksGoOnAfterAPanic(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(2, lrumap.WithOnRemove(func(key string, _ int) { panic(key) }), lrumap.WithOnEvict(t.hook("OnEvict")))
		t.set(m, "a:1 b:1")
		assert.PanicsWithValue(t, "a", func() { _ = m.Set("c", 2) })
		t.heard("OnEvict(a)", "evicted a:1", "OnEvict(b)", "evicted b:1")
		assert.Equal(t, "c:2 2", text(m, m.CurrentSize()))
	})
}

func TestHooksGoOnAfterGoexit(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(3, lrumap.WithOnEvict(func(string, int) { runtime.Goexit() }))
		t.set(m, "a:1 b:1 c:1")
		go func() { _ = m.Set("d", 3) }()
		t.pass(0)
		t.heard("evicted a:1", "evicted b:1", "evicted c:1")
	})
}

func TestReasonString(t *testing.T) {
	assert.Equal(t, "Reason(0) evicted stale replaced deleted Reason(5)",
		text(lrumap.Reason(0), lrumap.Reason(1), lrumap.ReasonStale, lrumap.ReasonReplaced, lrumap.ReasonDeleted, lrumap.Reason(5)))
}
