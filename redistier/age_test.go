package redistier_test

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

func TestOneAge(t *testing.T) {
	t.Parallel()
	m := miniredis.RunT(t)
	m.SetTime(time.Unix(0, 0)) // no date may matter
	f := fleetAt(t, m.Addr())
	writer := f.node(redistier.WithMaxAge(10 * time.Hour))
	writer.set("set", "v")
	writer.load("loaded", "v")
	m.FastForward(4 * time.Hour)

	for _, key := range []string{"set", "loaded"} {
		assert.InDelta(t, 10*time.Hour, writer.ExpiresIn(key), float64(longEnough))
		for maxAge, left := range map[time.Duration]time.Duration{
			5 * time.Hour:  time.Hour,
			10 * time.Hour: 6 * time.Hour,
			lrumap.Forever: 6 * time.Hour,
		} {
			reader := f.node(redistier.WithMaxAge(maxAge))
			assert.Equal(t, "v", reader.get(key))
			assert.Less(t, reader.ExpiresIn(key), left)
			assert.Greater(t, reader.ExpiresIn(key), left-longEnough)
		}
		assert.Equal(t, absent, f.node(redistier.WithMaxAge(3*time.Hour)).get(key))
		assert.Equal(t, 6*time.Hour, m.TTL(f.name(key)), "reading does not prolong it")
	}
	m.FastForward(6 * time.Hour)
	assert.Equal(t, "new", f.node().load("set", "new"))
}

func TestSlowReplyCountsAsAge(t *testing.T) {
	t.Parallel()
	f := fleetAt(t, miniredis.RunT(t).Addr())
	n := f.node()
	f.node().load("k", "v")
	g := n.holdReply()
	answer := async(func() (string, error) { return n.get("k"), nil })
	<-g.reached
	latest := time.Now().Add(5 * time.Minute)
	f.node().load("other", "takes a few round trips")
	close(g.open)
	_, _ = answer()
	require.Positive(t, n.ExpiresIn("k"))
	left := time.Until(latest)
	assert.Less(t, n.ExpiresIn("k"), left)
}

func TestExtremeAges(t *testing.T) {
	t.Parallel()
	f := fleetAt(t, anyServer(t))
	brief := f.node(redistier.WithMaxAge(time.Nanosecond))
	brief.set("k", "old")
	assert.Equal(t, "new", brief.load("k", "new"))
	assert.Equal(t, "newer", brief.load("k", "newer"))
	assert.Empty(t, brief.reported())

	f.node(redistier.WithMaxAge(lrumap.Forever)).set("k", "v")
	lasting := f.node(redistier.WithMaxAge(lrumap.Forever), redistier.WithLoadTimeout(lrumap.Forever))
	assert.Equal(t, "v", lasting.load("k", "unused"))
	assert.Greater(t, lasting.ExpiresIn("k"), lrumap.Forever/2)
}

// A read is two commands, and a store may come between them.
func TestValueStoredDuringARead(t *testing.T) {
	t.Parallel()
	f := fleetAt(t, miniredis.RunT(t).Addr())
	f.node().load("k", "v")
	n := f.node()
	n.intercept(func(pttl redis.Cmder, send func() error) error {
		defer pttl.(*redis.DurationCmd).SetVal(-2)
		return send()
	})
	assert.Equal(t, "v", n.load("k", "unused"))
	assert.InDelta(t, 5*time.Minute, n.ExpiresIn("k"), float64(longEnough))
}

// ownAge reads a value such as "2m" as its max age.
var ownAge = redistier.WithCalcMaxAge(func(_, value string) time.Duration {
	d, _ := time.ParseDuration(value)
	return d
})

func ownMaxAge(t *testing.T, f *fleet) {
	var calls atomic.Int64
	writer := f.node(ownAge)
	reader := f.node(redistier.WithCalcMaxAge(func(string, string) time.Duration { return time.Duration(calls.Add(1)) }))
	for value, want := range map[string]time.Duration{"2m": 2 * time.Minute, "9h": 5 * time.Minute} {
		writer.set("set "+value, value)
		writer.load("loaded "+value, value)
		writer.loadAll(new(source), value)
		for _, key := range []string{"set " + value, "loaded " + value, value} {
			eventually(t, "it has a copy", func() bool { return reader.get(key) == value && reader.ExpiresIn(key) > 0 })
			for _, left := range []time.Duration{writer.ExpiresIn(key), reader.ExpiresIn(key), f.admin.PTTL(t.Context(), f.name(key)).Val()} {
				assert.LessOrEqual(t, left, want, key)
				assert.Greater(t, left, want-longEnough, key)
			}
		}
	}
	assert.Zero(t, calls.Load(), "only the process that stores a value works out its age")

	for _, value := range []string{"0s", "-1s"} {
		assert.Equal(t, value, writer.load("k", value))
		assert.Zero(t, writer.ExpiresIn("k"))
		f.awaitGone("k")
		err := writer.Set(t.Context(), "2m", value)
		require.ErrorIs(t, err, lrumap.ErrInvalidMaxAge)
		require.ErrorContains(t, err, `key "2m" was given `+value)
		assert.Positive(t, writer.ExpiresIn("2m"))
		assert.Equal(t, "2m", f.node().get("2m"))
	}
}

func TestAnOwnMaxAgeHoldsWithoutRedis(t *testing.T) {
	t.Parallel()
	n := fleetAt(t, absentServer(t)).start(ownAge)
	for value, most := range map[string]time.Duration{"1h": redistier.StaleBound, "1s": time.Second, "0s": 0} {
		n.load(value, value)
		assert.LessOrEqual(t, n.ExpiresIn(value), most)
	}
}
