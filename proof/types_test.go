package proof

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// These tests need types that the root's tests do not compile. They share two pairs of
// key and value types, because each pair compiles the whole map again.

// decodes returns the keys that UnmarshalJSON makes of the given ones, or its error.
func decodes[K comparable](keys ...string) string {
	var m lrumap.LRUMap[K, time.Time]
	if err := m.UnmarshalJSON([]byte(`[{"key":` + strings.Join(keys, `,"value":null},{"key":`) + `,"value":null}]`)); err != nil {
		return strings.TrimPrefix(err.Error(), "lrumap: JSON ")
	}
	return fmt.Sprint(slices.Collect(m.Keys()))
}

func TestUnmarshalJSONNeverMergesDifferentFloatsArraysOrStructs(t *testing.T) {
	type key struct {
		A, B  int
		Float float32
		Ints  [2]int
		Texts [1]string
	}
	assert.Regexp(t, "^item 1: key .* has half of a surrogate pair$", decodes[key](`{"Texts":["a"]}`, `{"Texts":["\ude00\ud83d"]}`))
	for _, got := range []string{
		decodes[float64](`0`, `1e-999999999999`),
		decodes[key](`{"Float":16777216}`, `{"Float":16777217}`),
		decodes[key](`{"Ints":[1,2,3]}`, `{"Ints":[1,2,4]}`),
		decodes[key](`{"A":1,"C":1}`, `{"A":1,"C":2}`),
	} {
		assert.Regexp(t, "^item 1: .* would become the same .* of item 0$", got)
	}
	assert.Equal(t, "[150 -0]", decodes[float64](`150`, `1.50e+2`, `0.0`, `-0`))
	assert.Equal(t, "[{1 2 0 [0 0] []}]", decodes[key](`{"A":1,"B":2}`, `{ "B":2, "A":1 }`))
}

func TestNullIsTheZeroStruct(t *testing.T) {
	var m lrumap.LRUMap[float64, time.Time]
	require.NoError(t, m.UnmarshalJSON([]byte(`[{"key":1,"value":null}]`)))
	got, ok := m.Get(1)
	assert.True(t, ok)
	assert.Zero(t, got)
}

func TestAMapOfFloatsNeitherLoadsNorComputesNaN(t *testing.T) {
	for _, policy := range []lrumap.Policy{lrumap.LRU, lrumap.ScanResistant} {
		m, ctx := lrumap.Must(lrumap.New[float64, time.Time](lrumap.WithPolicy(policy))), t.Context()
		_, err := m.SetIfNull(ctx, math.NaN(), func(context.Context, float64) (time.Time, error) { return time.Time{}, nil }).Wait(ctx)
		require.ErrorIs(t, err, lrumap.ErrInvalidKey)
		_, err = m.GetOrLoadAll(ctx, []float64{1, math.NaN()}, func(context.Context, []float64) (map[float64]time.Time, error) { return nil, nil })
		require.ErrorIs(t, err, lrumap.ErrInvalidKey)
		_, err = m.Compute(math.NaN(), func(old time.Time, _ bool) (time.Time, error) { return old, nil })
		require.ErrorIs(t, err, lrumap.ErrInvalidKey)
	}
}
