package lrumap_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/lrumap/lrumap"
)

func TestLoops(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		keys := m.Keys() // nothing is copied until it runs
		t.set(m, "a:1 b:2 c:3")
		assert.Equal(t, []string{"a", "b", "c"}, slices.Collect(keys))
		assert.Equal(t, []int{1, 2, 3}, slices.Collect(m.Values()))
		for key, value := range m.Backward() {
			if t.record("%s:%d", key, value); key == "b" {
				break
			}
		}
		for key := range keys {
			t.record("%s", key)
			break
		}
		t.heard("c:3", "b:2", "a")
	})
}

func TestLoopWorksOnACopy(t *testing.T) {
	run(t, func(t *rig) {
		m := newMap[string, int](t, lrumap.WithMaxSize(3), lrumap.WithMaxAge(time.Second))
		t.set(m, "a:1 b:2 c:3")
		for key, value := range m.All() {
			t.record("%s:%d", key, value)
			t.set(m, "b:0 x:0 y:0 z:0")
			t.pass(time.Minute)
		}
		t.heard("a:1", "b:2", "c:3")
	})
}

func TestLoopRestartsOnlyWhatIsStillThereAndFresh(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(lrumap.WithMaxAge(10*time.Second), lrumap.WithAccessUpdatesTimestamp(true))
		t.set(m, "a:1 b:2 c:3 d:4")
		for key := range m.All() {
			if key == "a" {
				t.set(m, "b:5")
			}
			t.pass(4 * time.Second)
		}
		for key, want := range map[string]string{"a": "16s true", "b": "16s true", "c": "8s true", "d": "16s true"} {
			assert.Equal(t, want, text(m.AgeOf(key)), key)
		}
	})
}

func TestLoopBodyMayPanic(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		t.set(m, "a:1")
		assert.Panics(t, func() {
			for range m.All() {
				panic(errBoom)
			}
		})
		assert.Equal(t, "a:1", m.String())
	})
}
