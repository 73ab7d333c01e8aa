package compat_test

import (
	"fmt"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/lrumap/lrumap"
)

// messageDecoders returns functions that each decode a new message of one kind from the wire.
func messageDecoders(t *testing.T) map[string]func() proto.Message {
	item := map[string]any{"sku": "AB-1234-XY", "title": "A box of forty wooden pegs", "price": 12.5, "tags": []any{"home", "laundry"}}
	order, err := structpb.NewStruct(map[string]any{"id": 7, "status": "shipped", "paid": true, "note": nil, "items": []any{item, item, item}})
	require.NoError(t, err)
	decoder := func(from, like proto.Message) func() proto.Message {
		wire, err := proto.Marshal(from)
		require.NoError(t, err)
		return func() proto.Message {
			message := like.ProtoReflect().New().Interface()
			if err := proto.Unmarshal(wire, message); err != nil {
				panic(err)
			}
			return message
		}
	}
	small := protodesc.ToFileDescriptorProto(structpb.File_google_protobuf_struct_proto)
	large := protodesc.ToFileDescriptorProto(descriptorpb.File_google_protobuf_descriptor_proto)
	return map[string]func() proto.Message{
		"small descriptor": decoder(small, small),
		"large descriptor": decoder(large, large),
		"struct":           decoder(order, order),
		"timestamp":        decoder(&timestamppb.Timestamp{Seconds: 1 << 30}, new(timestamppb.Timestamp)),
		"bytes":            decoder(wrapperspb.Bytes(make([]byte, 5000)), new(wrapperspb.BytesValue)),
		"unknown fields":   decoder(small, new(emptypb.Empty)),
	}
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestAMapFullOfMessagesTakesAboutItsBudget(t *testing.T) {
	const budget = 1 << 20
	for kind, decode := range messageDecoders(t) {
		for name, policy := range map[string]lrumap.Policy{"LRU": lrumap.LRU, "ScanResistant": lrumap.ScanResistant} {
			t.Run(kind+"/"+name, func(t *testing.T) {
				lrumap.DeepSize(decode()) // whatever is made only once
				before := liveHeap()
				m, err := lrumap.New[string, proto.Message](lrumap.WithMaxBytes(budget), lrumap.WithPolicy(policy), lrumap.WithStats())
				require.NoError(t, err)
				defer m.Clear()
				for i := 0; m.Stats().Evicted <= 2*uint64(m.Len()); i++ {
					require.NoError(t, m.Set(fmt.Sprint("/v1/messages/", i), decode()))
				}
				share := float64(liveHeap()-before) / budget
				t.Logf("the heap is %.2f of the budget", share)
				assert.True(t, 0.7 <= share && share <= 1.2, "the heap is %.2f of the budget", share)
			})
		}
	}
}

// Marshaling writes to a message: its cached size, and at first a pointer to its type's
// information. The race detector is the main judge of this test.
func TestAMessageIsMeasuredWhileOthersMarshalIt(t *testing.T) {
	m, err := lrumap.New[string, proto.Message](lrumap.WithMaxBytes(1 << 20))
	require.NoError(t, err)
	for kind, decode := range messageDecoders(t) {
		for range 10 {
			message := decode()
			require.NoError(t, m.Set(kind, message))
			want, _ := m.SizeOf(kind)
			var others sync.WaitGroup
			for _, options := range []proto.MarshalOptions{{}, {Deterministic: true}} {
				others.Go(func() {
					_, err := options.Marshal(message)
					assert.NoError(t, err, kind)
				})
			}
			err := m.Set(kind, message)
			others.Wait()
			require.NoError(t, err)
			got, _ := m.SizeOf(kind)
			assert.Equal(t, want, got, kind)
		}
	}
}
