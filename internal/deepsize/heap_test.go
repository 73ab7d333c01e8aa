package deepsize

import (
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func liveHeap() int64 {
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// overHeap makes values until they have 2 MiB, and returns their estimate over the real heap.
func overHeap(newValue func() any) float64 {
	values, size := make([]any, 0, 1<<17), int64(0)
	sizeOf(newValue()) // makes the plans
	before := liveHeap()
	for size < 2<<20 {
		v := newValue()
		values, size = append(values, v), size+sizeOf(v)
	}
	defer runtime.KeepAlive(values)
	return float64(size) / float64(liveHeap()-before)
}

func filled[K comparable, V any](n int, entry func(i int) (K, V)) func() any {
	return func() any {
		m := map[K]V{}
		for i := range n {
			key, value := entry(i)
			m[key] = value
		}
		return m
	}
}

func TestMapsMatchTheHeap(t *testing.T) {
	for _, n := range []int{0, 1, 8, 9, 14, 15, 100, 896, 897, 5000} {
		for name, newMap := range map[string]func() any{
			"numbers":      filled(n, func(i int) (int, int32) { return i, 0 }),
			"a set":        filled(n, func(i int) (int, struct{}) { return i, struct{}{} }),
			"pointers":     filled(n, func(i int) (int16, *[16]byte) { return int16(i), new([16]byte) }),
			"full slots":   filled(n, func(i int) (int, [maxInSlot]byte) { return i, [maxInSlot]byte{} }),
			"large values": filled(n, func(i int) (int, [200]byte) { return i, [200]byte{} }),
		} {
			assert.InDelta(t, 1, overHeap(newMap), 0.1, "%d %s", n, name)
		}
	}
}

type tree struct {
	name     string
	weights  []float64
	children []*tree
	labels   map[string]any
	parent   *tree
	extra    any
}

// randomValue returns a nested value, some parts of which are shared.
func randomValue(rng *rand.Rand, depth int, parent *tree) any {
	text := func() string { return strings.Repeat("x", 16+rng.IntN(1<<rng.IntN(10))) }
	switch kind := rng.IntN(7); {
	case depth == 0 || kind == 0:
		return text()
	case kind == 1:
		return make([]byte, rng.IntN(100), 100+rng.IntN(1<<rng.IntN(17)))
	case kind == 2:
		values := make([]any, rng.IntN(8))
		for i := range values {
			values[i] = randomValue(rng, depth-1, parent)
		}
		return [2]any{values, values[len(values)/2:]}
	case kind == 3:
		return filled(rng.IntN(20), func(i int) (string, any) { return text() + string(rune(i)), randomValue(rng, depth-1, parent) })()
	}
	node := &tree{name: text(), weights: make([]float64, 2+rng.IntN(50)), parent: parent}
	for range rng.IntN(4) {
		node.children = append(node.children, &tree{parent: node, extra: randomValue(rng, depth-1, node)})
	}
	if rng.IntN(2) == 0 {
		node.labels = map[string]any{text(): node.children}
	}
	return node
}

func TestRandomValuesMatchTheHeap(t *testing.T) {
	for seed := range uint64(12) {
		rng := rand.New(rand.NewPCG(seed, 0))
		assert.InDelta(t, 1, overHeap(func() any { return randomValue(rng, 1+int(seed%4), nil) }), 0.05, "seed %d", seed)
	}
}
