package redistier_test

import (
	"encoding/json"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

type hiddenResult struct {
	name  string
	found bool
}

type jsonName struct{ name string }

func (n *jsonName) MarshalJSON() ([]byte, error)    { return json.Marshal(n.name) }
func (n *jsonName) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, &n.name) }

func assertTypeIsRefused[V any](f *fleet) {
	_, err := redistier.New[V](f.admin, f.namespace)
	require.ErrorIs(f, err, lrumap.ErrInvalidOption, "%v", reflect.TypeFor[V]())
	require.ErrorContains(f, err, "hiddenResult")
}

func assertValueSurvives[V any](f *fleet, want V, opts ...redistier.Option[V]) {
	c, _ := startCache(f.in(f, reflect.TypeFor[V]().String()), opts...)
	got, err := c.GetOrLoad(f.Context(), "k", constant(want))
	require.NoError(f, err)
	assert.Equal(f, want, got)
}

// Each type of value adds seconds to the build, so one stands for all the containers.
func TestNewRefusesATypeOfWhichJSONKeepsNothing(t *testing.T) {
	t.Parallel()
	f := fleetAt(t, anyServer(t))
	assertTypeIsRefused[hiddenResult](f)
	assertTypeIsRefused[map[string][][2]*hiddenResult](f)
}

func TestNewAcceptsATypeThatIsKeptInAnotherWay(t *testing.T) {
	t.Parallel()
	f := fleetAt(t, anyServer(t))
	assertValueSurvives(f, hiddenResult{"Ada", true}, redistier.WithCodec(
		func(r hiddenResult) ([]byte, error) { return []byte(r.name), nil },
		func(data []byte) (hiddenResult, error) { return hiddenResult{string(data), len(data) > 0}, nil }))
	assertValueSurvives(f, jsonName{"Ada"})
	assertValueSurvives(f, struct{}{})
	assertValueSurvives(f, time.Date(1815, 12, 10, 0, 0, 0, 0, time.UTC))
}

// heapKeptBy returns how much f makes the heap grow. A test that calls it must not be parallel.
func heapKeptBy(f func()) int64 {
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC() // empties the pools
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	before := heap()
	f()
	return heap() - before
}

func TestLocalBytesLimitsDecodedValues(t *testing.T) {
	large(t)
	type order struct {
		Items []int64
		Tags  []string
	}
	const limit = 4 << 20
	value := order{make([]int64, 500), strings.Split(strings.Repeat("ab ", 100), " ")}
	c, _ := startCache[order](startServer(t).fleet(), redistier.WithLocalBytes(limit))
	kept := heapKeptBy(func() {
		for _, key := range numbers(3000) {
			_, err := c.GetOrLoad(t.Context(), key, constant(value))
			require.NoError(t, err)
		}
	})
	t.Logf("%d copies take %.2f times the limit", c.Stats().Local.Len, float64(kept)/limit)
	assert.InEpsilon(t, limit, kept, 0.3)
}

func TestACopyDoesNotKeepItsRecord(t *testing.T) {
	large(t)
	const size = 1 << 20
	padded := redistier.WithCodec(
		func(int) ([]byte, error) { return make([]byte, size), nil },
		func(data []byte) (int, error) { return len(data), nil })
	f, keys := startServer(t).fleet(), numbers(32)
	writer, _ := startCache(f, padded)
	reader, _ := startCache(f, padded)
	kept := heapKeptBy(func() {
		for i, key := range keys {
			if i%2 == 0 {
				require.NoError(t, writer.Set(t.Context(), key, size))
				eventually(t, "the message arrives", func() bool { return reader.Stats().Invalidations > uint64(i/2) })
			}
			for _, c := range []*redistier.Cache[int]{writer, reader} {
				_, err := c.GetOrLoad(t.Context(), key, constant(size))
				require.NoError(t, err)
			}
		}
	})
	require.Equal(t, 2*len(keys), writer.Stats().Local.Len+reader.Stats().Local.Len)
	t.Log("the copies take", kept, "bytes")
	assert.Less(t, kept, int64(8*size))
}
