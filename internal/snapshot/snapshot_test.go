package snapshot

import (
	"bytes"
	"encoding"
	"encoding/binary"
	"encoding/gob"
	"hash/crc32"
	"math/big"
	"net/netip"
	"net/url"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type (
	hidden   struct{ Shown, secret int }
	optional struct{ Admin *bool }
	node     struct {
		Next *node
		Kids []node
	}
	loop    []loop
	stamped struct {
		time.Time
		Name string
	}
	stampedByPointer struct {
		*time.Time
		Name string
	}
	document  struct{ stamped }
	writeOnly struct{ n byte }
	padded    struct {
		N int
		_ int
		_ struct{}
	}
)

func (w writeOnly) MarshalBinary() ([]byte, error) { return []byte{w.n}, nil }

func init() {
	gob.Register(hidden{})
	gob.Register(&node{})
}

func survives[K comparable, V any](t *testing.T, key K, value V) {
	t.Helper()
	var b bytes.Buffer
	want := []Record[K, V]{{key, value, 1, 2, 3}}
	require.NoError(t, Write(&b, time.Unix(-4, 5), want))
	saved, got, err := Read[K, V](&b)
	require.NoError(t, err)
	assert.Equal(t, want, got)
	assert.Equal(t, time.Unix(-4, 5), saved)
}

func TestWhatSurvives(t *testing.T) {
	yes, noon := true, time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)
	survives(t, "", 0)
	survives(t, "\xff", []byte("\xfe"))
	survives(t, struct{ A, B int }{0, 1}, struct{}{})
	survives(t, 1, new(int))
	survives(t, 1, (*int)(nil))
	survives[any, any](t, nil, nil)
	survives[any, any](t, 1, &node{Next: &node{}})
	survives(t, netip.MustParseAddr("::1"), big.NewInt(7))
	survives(t, noon, map[string][]optional{"a": {{&yes}, {}}})
	survives(t, 1, struct{ When *time.Time }{new(time.Time)})
	survives(t, 1, padded{N: 1})
	survives(t, 1, stamped{Time: noon})
	survives(t, 1, &url.URL{Scheme: "https", User: url.User("u"), Host: "h"})
}

func refused[K comparable, V any](t *testing.T, key K, value V, want string) {
	t.Helper()
	var b bytes.Buffer
	require.ErrorContains(t, Write(&b, time.Time{}, []Record[K, V]{{Key: key, Value: value}}), want)
	assert.Zero(t, b.Len())
}

func TestWhatWouldBeLostIsRefused(t *testing.T) {
	refused(t, new(int), 1, "*int holds a pointer")
	refused(t, [1]optional{}, 1, "[1]snapshot.optional holds a pointer, *bool")
	refused[any](t, &node{}, 1, "*snapshot.node holds a pointer")
	refused(t, time.Now(), 1, "time.Time holds a pointer")
	refused(t, hidden{}, 1, "snapshot.hidden has the unexported field secret")
	refused(t, 1, map[int][]*hidden{}, "snapshot.hidden has the unexported field secret")
	refused(t, 1, []any{1, hidden{secret: 1}}, "snapshot.hidden has the unexported field secret")
	refused(t, 1, struct{ F func() }{}, "func()")
	refused(t, 1, struct{ C chan int }{}, "chan int")
	refused(t, 1, writeOnly{}, "snapshot.writeOnly needs both")
	refused(t, 1, []optional{{new(bool)}}, "field Admin of snapshot.optional")
	refused(t, 1, struct{ S *[]int }{&[]int{}}, "field S")
	refused(t, 1, stamped{time.Now(), "Ada"}, "leaves out its field Name")
	refused(t, 1, stampedByPointer{new(time.Time), "Ada"}, "snapshot.stampedByPointer")

	refused(t, 1, document{stamped{time.Now(), "Ada"}}, "leaves out its field Name")
	refused(t, 1, []*big.Int{nil}, "[]*big.Int holds a nil *big.Int")
	refused(t, 1, map[int]*url.URL{1: nil}, "holds a nil *url.URL")
	refused[int, any](t, 1, (*node)(nil), "holds a nil *snapshot.node")
	refused[int, any](t, 1, node{}, "would come back as a *snapshot.node")
	refused[int, any](t, 1, new(int), "would come back as a int")
	refused[int, encoding.BinaryMarshaler](t, 1, time.Time{}, "interface encoding.BinaryMarshaler")

	ring, kids, self := &node{}, make([]node, 1), make(loop, 1)
	ring.Next, kids[0].Kids, self[0] = ring, kids, self
	refused(t, 1, ring, "holds itself")
	refused(t, 1, kids, "holds itself")
	refused(t, 1, self, "holds itself")
}

func TestTypesAreToldApartByStructure(t *testing.T) {
	first := func() string { type user struct{ Name string }; return describe[[]*user]() }()
	second := func() string { type user struct{ Title string }; return describe[[]*user]() }()
	assert.Equal(t, "[]*snapshot.user; snapshot.user = {Name string}", first)
	assert.NotEqual(t, first, second)
	assert.Equal(t, "map[time.Duration]time.Time; time.Duration = int64", describe[map[time.Duration]time.Time]())
}

// seal returns a snapshot around body, with a checksum that matches.
func seal(body []byte) *bytes.Reader {
	data := append(binary.BigEndian.AppendUint32([]byte(magic), gobValues), body...)
	return bytes.NewReader(binary.BigEndian.AppendUint32(data, crc32.Checksum(data, castagnoli)))
}

func body(t testing.TB, count uint64, records ...wireRecord[any, int]) []byte {
	t.Helper()
	var b bytes.Buffer
	enc := gob.NewEncoder(&b)
	require.NoError(t, enc.Encode(header{KeyType: "interface {}", ValueType: "int", Count: count}))
	for _, r := range records {
		require.NoError(t, enc.Encode(r))
	}
	return b.Bytes()
}

func TestFalseClaimsBehindAGoodChecksum(t *testing.T) {
	type record = wireRecord[any, int]
	for want, data := range map[string][]byte{
		"record 1 of 1152921504606846976": body(t, 1<<60, record{}),
		"follow the last":                 body(t, 0, record{}),
		"repeats key 7":                   body(t, 2, record{Key: 7}, record{Key: 7}),
		"negative":                        body(t, 1, record{Age: -1}),
		"several values":                  body(t, 1, record{Value: []int{1, 2}}),
		"unhashable":                      body(t, 1, record{Key: []int{1}}),
		"header":                          {0xfc, 0x3f, 0xff, 0xff, 0xff}, // a message of 1 GiB
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, _, err := Read[any, int](seal(data))
		runtime.ReadMemStats(&after)
		require.ErrorContains(t, err, want)
		assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(16<<20), want)
	}
}

func TestAChangedTypeInsideAnInterfaceIsNoticed(t *testing.T) {
	var b bytes.Buffer
	require.NoError(t, Write(&b, time.Time{}, []Record[int, any]{{Value: &node{Kids: []node{{}}}}}))
	earlier := bytes.ReplaceAll(b.Bytes()[prefixLen:b.Len()-crc32.Size], []byte("Kids"), []byte("Sons"))
	_, _, err := Read[int, any](seal(earlier))
	assert.ErrorContains(t, err, "Sons []snapshot.node")
}

func TestAFalseCountCostsLittleWhateverTheType(t *testing.T) {
	type page = [4096]byte
	var b bytes.Buffer
	require.NoError(t, gob.NewEncoder(&b).Encode(header{KeyType: "int", ValueType: describe[page](), Count: 1 << 60}))
	b.Write(make([]byte, 256<<10))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, _, err := Read[int, page](seal(b.Bytes()))
	runtime.ReadMemStats(&after)
	require.ErrorContains(t, err, "record 0")
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(8<<20))
}
