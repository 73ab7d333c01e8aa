package deepsize

import (
	"container/list"
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"os"
	"reflect"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func sizeOf[T any](v T) int64 { return For(reflect.TypeFor[T]()).Of(reflect.ValueOf(&v).Elem()) }

func kilobyte() []byte { return make([]byte, 1024) }

func TestWhatIsCounted(t *testing.T) {
	type hidden struct {
		text  string
		bytes []byte
		inner *[2]int64
	}
	for name, tc := range map[string]struct{ got, want int64 }{
		"a number":            {sizeOf(7), 0},
		"a string":            {sizeOf(strings.Repeat("x", 100)), 112},
		"a capacity":          {sizeOf(make([]int32, 0, 1000)), 4096},
		"whole pages":         {sizeOf(make([]byte, 40_000)), 40_960},
		"a header":            {sizeOf(make([]*int, 1024/word)), 1152},
		"unexported fields":   {sizeOf(hidden{"0123456789", kilobyte(), new([2]int64)}), 16 + 1024 + 16},
		"an array":            {sizeOf([2][]byte{kilobyte(), kilobyte()}), 2048},
		"a pointer in an any": {sizeOf[any](new([64]byte)), 64},
		"a value in an any":   {sizeOf[any]([64]byte{}), 64},
		"zeros in an any":     {sizeOf([3]any{0.0, "", []int(nil)}), 0},
		"pointers to bools":   {sizeOf([2]*bool{new(bool), new(bool)}), 2},
		"a bool in an any":    {sizeOf[any](true), 0},
	} {
		assert.Equal(t, tc.want, tc.got, name)
	}
}

func TestWhatCountsNothing(t *testing.T) {
	ctx, cancel := context.WithCancel(context.WithValue(t.Context(), struct{ k int }{}, kilobyte()))
	defer cancel()
	var value atomic.Value
	value.Store(kilobyte())
	var shared sync.Map
	shared.Store(1, kilobyte())
	type ownDB sql.DB
	for i, size := range []int64{
		sizeOf[any](nil), sizeOf[*int](nil), sizeOf[[]string](nil), sizeOf[map[int]int](nil), sizeOf(""),
		sizeOf(new(struct{})), sizeOf(make([]struct{}, 1<<30)), sizeOf(make([][0]*int, 1<<30)), sizeOf(new([1 << 30][0]string)),
		sizeOf(func() { _ = shared.Range }), sizeOf(make(chan int, 1000)), sizeOf(reflect.ValueOf(new([64]byte)).UnsafePointer()),
		sizeOf(time.Now()), sizeOf(time.FixedZone("zone", 1)), sizeOf(netip.MustParseAddr("::1")),
		sizeOf(reflect.TypeFor[int]()), sizeOf[any](reflect.TypeFor[int]()),
		sizeOf(ctx), sizeOf[any](ctx), sizeOf[any](context.WithValue(ctx, struct{ k int }{}, 1)),
		sizeOf(&value), sizeOf(&shared), sizeOf(new(sql.DB)), sizeOf[any](new(sql.DB)), sizeOf(new(ownDB)),
		sizeOf(http.DefaultTransport), sizeOf(*os.Stdout),
	} {
		assert.Zero(t, size, "value %d", i)
	}
	assert.Less(t, sizeOf(slog.Default()), int64(100))
}

func TestAPointerToAStructWithALockIsFollowedOnlyAtTheTop(t *testing.T) {
	type locked struct {
		_    struct{ _ [1]sync.Mutex }
		data []byte
	}
	type pointsToALock struct {
		_    *sync.RWMutex
		data []byte
	}
	type message struct {
		_    [0]sync.Mutex
		data []byte
	}
	type embedsAServer struct {
		http.Server
		data []byte
	}
	top := &locked{data: kilobyte()}
	for i, size := range []int64{
		sizeOf(top), sizeOf(&top), sizeOf[any](top), sizeOf(make([]locked, 1)) + sizeOf(top.data), sizeOf([]*message{{data: kilobyte()}}),
		sizeOf([]locked{{data: kilobyte()}}), sizeOf(&pointsToALock{data: kilobyte()}),
	} {
		assert.InDelta(t, 1050, size, 26, "value %d", i)
	}
	for i, size := range []int64{
		sizeOf(struct{ *locked }{top}), sizeOf([]any{top}) - 16, sizeOf([1]*pointsToALock{{data: kilobyte()}}),
	} {
		assert.LessOrEqual(t, size, int64(0), "value %d", i)
	}
	assert.Less(t, sizeOf(&embedsAServer{http.Server{Addr: string(kilobyte())}, kilobyte()}), int64(2000))
}

func TestWhatIsMetTwiceCountsOnce(t *testing.T) {
	pointer, table, text, bytes := new([1024]byte), map[int][]byte{1: kilobyte()}, string(kilobyte()), kilobyte()
	assert.Equal(t, sizeOf(pointer), sizeOf([2]*[1024]byte{pointer, pointer}))
	assert.Equal(t, sizeOf(table), sizeOf([2]any{table, table}))
	assert.Equal(t, sizeOf(text), sizeOf([2]string{text, text[100:]}))
	assert.Equal(t, sizeOf(bytes), sizeOf([3][]byte{bytes[1000:], bytes[:1], bytes[500:600]}))
	flat := [2][]byte{bytes[1000:], bytes}
	assert.Equal(t, sizeOf(bytes), For(reflect.TypeOf(flat)).OfFlat(reflect.ValueOf(flat)))
}

func TestSlicesOfOneArrayReachEachElementOnce(t *testing.T) {
	words := []string{"first word", "other word", "third word", "final word"}
	for _, parts := range [][3][]string{
		{words[:1], words[3:], words[1:3]}, {words[3:], words[2:], words}, {words[4:], words[:0], words}, {words, words, words[1:2]},
	} {
		assert.Equal(t, sizeOf(words), sizeOf(parts), parts)
	}
}

// clippedPrefixes returns slices of one array whose capacities all end at different addresses.
func clippedPrefixes(n int) any {
	words, prefixes := slices.Repeat([]string{"sixteen letters."}, n), make([][]string, n)
	for i := range prefixes {
		prefixes[i] = slices.Clip(words[:i+1])
	}
	return prefixes
}

func TestClippedSlicesReachEachElementOnce(t *testing.T) {
	const n = 1000
	prefixes := clippedPrefixes(n).([][]string)
	rand.New(rand.NewPCG(1, 2)).Shuffle(n, reflect.Swapper(prefixes))
	withWords := sizeOf(prefixes)
	for _, prefix := range prefixes {
		clear(prefix)
	}
	assert.EqualValues(t, n*16, withWords-sizeOf(prefixes))
}

func TestAStackFrameDoesNotCountTheProgram(t *testing.T) {
	callers := make([]uintptr, 4)
	frames := runtime.CallersFrames(callers[:runtime.Callers(0, callers)])
	frame, _ := frames.Next()
	assert.Less(t, sizeOf(frame), int64(1000))
	assert.Less(t, sizeOf(frames), int64(2000))
}

func TestMapValuesBelowTheDepthLimitAllCount(t *testing.T) {
	type node struct{ next *node }
	for depth := maxDepth - 8; depth < maxDepth+8; depth++ {
		var v any = [2]any{map[int]any{1: kilobyte(), 2: kilobyte()}, map[int]node{1: {new(node)}, 2: {new(node)}}}
		want := sizeOf(v)
		for range depth / 2 {
			inner := v
			v, want = &inner, want+2*word
		}
		assert.Equal(t, want, sizeOf(v))
		assert.Equal(t, want, sizeOf([1]any{v}))
	}
}

func TestCyclesEnd(t *testing.T) {
	type pointer *pointer
	type slice []slice
	p, s, m, boxes := new(pointer), make(slice, 1), map[string]any{}, make([]any, 1)
	*p, s[0], m[""], boxes[0] = p, s, m, boxes
	var itself any
	itself = &itself
	for i, size := range []int64{sizeOf(p), sizeOf(s), sizeOf(m), sizeOf(boxes), sizeOf(itself)} {
		assert.True(t, 0 < size && size < 500, "value %d has size %d", i, size)
	}
}

// hardShapes makes values of about n objects, whose plain walk would be deep, quadratic or endless.
var hardShapes = map[string]func(n int) any{
	"list": func(n int) any {
		l := list.New()
		for range n {
			l.PushBack(nil)
		}
		return l
	},
	"interfaces that each lead to two": func(n int) (v any) {
		for range n {
			v = [2]any{v, v}
		}
		return v
	},
	"nested slices": func(n int) (v any) {
		for range n {
			v = []any{v}
		}
		return v
	},
	"nested maps": func(n int) (v any) {
		for range n {
			v = map[bool]any{true: v}
		}
		return v
	},
	"suffixes": func(n int) any {
		array, suffixes := make([]*int, n), make([][]*int, n)
		for i := range suffixes {
			array[i], suffixes[n-1-i] = new(int), array[i:]
		}
		return suffixes
	},
}

func TestHardShapesTakeLittleStackAndMemoryInProportion(t *testing.T) {
	n := 100_000
	if testing.Short() {
		n = 5000
	}
	defer debug.SetMaxStack(debug.SetMaxStack(1 << 20))
	for name, shape := range hardShapes {
		measure := func(n int) (size, allocated float64) {
			v := shape(n)
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			size = float64(sizeOf(v))
			runtime.ReadMemStats(&after)
			return size, float64(after.TotalAlloc - before.TotalAlloc)
		}
		small, smallCost := measure(n)
		large, largeCost := measure(10 * n)
		assert.InDelta(t, 10, large/small, 0.5, name)
		assert.Less(t, largeCost/smallCost, 21.0, "%s: a table may have just doubled", name)
	}
}

func BenchmarkHardShapes(b *testing.B) {
	shapes := maps.Clone(hardShapes)
	shapes["clipped prefixes"] = clippedPrefixes
	for name, shape := range shapes {
		for _, n := range []int{100_000, 1_000_000} {
			b.Run(fmt.Sprint(name, "/", n), func(b *testing.B) {
				v := shape(n)
				b.ReportAllocs()
				for b.Loop() {
					sizeOf(v)
				}
			})
		}
	}
}
