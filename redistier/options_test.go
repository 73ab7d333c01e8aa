package redistier_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

func identity(b []byte) ([]byte, error) { return b, nil }

func TestBadInput(t *testing.T) {
	t.Parallel()
	f := fleetAt(t, startMiniredis(t))
	for want, opt := range map[string]redistier.Option[[]byte]{
		"WithMaxAge(0s)":                      redistier.WithMaxAge(0),
		"WithRefreshAfter(0s)":                redistier.WithRefreshAfter(0),
		"WithRefreshAfter(-1s)":               redistier.WithRefreshAfter(-time.Second),
		"WithLocalBytes(-1)":                  redistier.WithLocalBytes(-1),
		"WithLoadTimeout(-1s)":                redistier.WithLoadTimeout(-time.Second),
		"WithOnError is nil":                  redistier.WithOnError(nil),
		"encode function":                     redistier.WithCodec(nil, identity),
		"decode function":                     redistier.WithCodec(identity, nil),
		"WithCalcMaxAge is nil":               redistier.WithCalcMaxAge[[]byte](nil),
		"WithCalcMaxAge: a func(string, int)": redistier.Setting(redistier.WithCalcMaxAge(func(string, int) time.Duration { return 1 })),
		"option 0 is nil":                     nil,
		"does not fit": redistier.Setting(redistier.WithCodec(
			func(int) ([]byte, error) { return nil, nil }, func([]byte) (int, error) { return 0, nil })),
	} {
		_, err := redistier.New(f.admin, "n", opt)
		require.ErrorIs(t, err, lrumap.ErrInvalidOption)
		require.ErrorContains(t, err, want)
	}
	for _, client := range []redis.UniversalClient{nil, (*redis.Client)(nil)} {
		_, err := redistier.New[int](client, "n")
		require.ErrorIs(t, err, lrumap.ErrInvalidOption)
		require.ErrorContains(t, err, "client is nil")
	}
	_, err := redistier.New[int](new(redis.Ring), "n")
	require.ErrorIs(t, err, lrumap.ErrInvalidOption)
	require.ErrorContains(t, err, "redis.Ring")

	n := f.node()
	n.set("k", "v")
	_, err = n.GetOrLoad(t.Context(), "k", nil)
	require.ErrorIs(t, err, lrumap.ErrInvalidOption)
}

func TestValueThatCannotBeEncoded(t *testing.T) {
	t.Parallel()
	f, ctx := fleetAt(t, anyServer(t)), t.Context()
	a, _ := startCache[float64](f)
	require.NoError(t, a.Set(ctx, "k", 1.5))
	require.ErrorContains(t, a.Set(ctx, "k", math.NaN()), `key "k": encoding a float64: json: unsupported value: NaN`)
	b, _ := startCache[float64](f)
	for _, c := range []*redistier.Cache[float64]{a, b} {
		value, _, err := c.Get(ctx, "k")
		require.NoError(t, err)
		assert.InDelta(t, 1.5, value, 0)
	}

	_, err := a.GetOrLoad(ctx, "loaded", constant(math.Inf(1)))
	require.ErrorContains(t, err, `key "loaded": encoding a float64`)
	f.awaitGone("loaded")
}

func TestAnInterfaceThatCannotBeDecodedIsNamed(t *testing.T) {
	c, _ := startCache[fmt.Stringer](fleetAt(t, anyServer(t)))
	require.ErrorContains(t, c.Set(t.Context(), "k", time.Second), "decoding a fmt.Stringer")
}

func TestEveryNodeServesTheDecodedValue(t *testing.T) {
	t.Parallel()
	type lossy struct {
		Number any
		hidden int
	}
	c, _ := startCache[lossy](fleetAt(t, anyServer(t)))
	value, err := c.GetOrLoad(t.Context(), "loaded", constant(lossy{1, 2}))
	require.NoError(t, err)
	assert.Equal(t, lossy{Number: 1.0}, value)
	require.NoError(t, c.Set(t.Context(), "set", lossy{1, 2}))
	value, _, err = c.Get(t.Context(), "set")
	require.NoError(t, err)
	assert.Equal(t, lossy{Number: 1.0}, value)
}

func TestCodec(t *testing.T) {
	t.Parallel()
	f, ctx, errRefused := fleetAt(t, anyServer(t)), t.Context(), errors.New("refused")
	raw, _ := startCache(f, redistier.WithCodec(identity, identity))
	picky, heard := startCache(f, redistier.WithCodec(identity, func(b []byte) ([]byte, error) {
		if string(b) == "panic" {
			panic("boom")
		}
		return nil, errRefused
	}))
	for _, want := range []string{"", "\x00\xff", "panic"} {
		given := []byte(want)
		require.NoError(t, raw.Set(ctx, "k", given))
		clear(given)
		other, _ := startCache(f, redistier.WithCodec(identity, identity))
		for _, c := range []*redistier.Cache[[]byte]{raw, other} {
			value, ok, err := c.Get(ctx, "k")
			require.NoError(t, err)
			assert.True(t, ok)
			assert.Equal(t, want, string(value))
		}
	}

	require.ErrorIs(t, picky.Set(ctx, "k", nil), errRefused)
	_, ok, err := picky.Get(ctx, "k")
	require.NoError(t, err)
	assert.False(t, ok)
	require.ErrorContains(t, errors.Join(heard.reported()...), "panic: boom")
}

func TestOnErrorMayCallTheCacheAndPanic(t *testing.T) {
	var log bytes.Buffer
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))

	f := fleetAt(t, anyServer(t))
	require.NoError(t, f.admin.Set(t.Context(), f.name("k"), "junk", time.Minute).Err())
	var n *node
	n = f.node(redistier.WithOnError(func(error) {
		n.set("k", "mended")
		panic("boom")
	}))
	assert.Equal(t, absent, n.get("k"))
	assert.Equal(t, "mended", n.get("k"))
	assert.Contains(t, log.String(), "boom")
}
