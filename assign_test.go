package lrumap_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func TestClearResetsTheTotal(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(lrumap.WithMaxSize(3), lrumap.WithMaxAge(time.Second))
		t.set(m, "a:1 b:2 c:3")
		t.pass(time.Minute)
		m.Clear()
		t.heard("deleted a:1", "deleted b:2", "deleted c:3")
		t.set(m, "d:4")
		assert.EqualValues(t, 1, m.CurrentSize())
		assert.Equal(t, "4 true", text(m.Get("d")))
	})
}

func TestAssign(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(10)
		t.set(m, "x:1")
		require.NoError(t, m.Assign(entries("a:9 b:8 a:2")), "only the result must fit")
		t.heard("deleted x:1", "replaced a:9")
		assert.Equal(t, "b:8 < a:2", m.String())

		require.NoError(t, m.Assign(m.Backward()), "the sequence may call the map")
		assert.Equal(t, "a:2 < b:8", m.String())
	})
}

func TestFailedAssignChangesNothing(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(10)
		t.set(m, "x:1")
		require.ErrorContains(t, m.Assign(entries("a:6 b:5")), "size 11, over the limit of 10")
		require.ErrorIs(t, m.Assign(entries("a:11 a:1")), lrumap.ErrTooLarge)
		require.ErrorIs(t, m.Assign(entries("a:1 b:-1")), lrumap.ErrInvalidSize)
		require.ErrorIs(t, m.Assign(nil), lrumap.ErrInvalidOption)
		assert.Panics(t, func() { _ = m.Assign(entries("a:1 malformed")) })
		assert.Equal(t, "x:1", m.String())
		t.heard()
	})
}
