package lrumap_test

import (
	"testing"
	"time"

	"github.com/benbjohnson/clock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func TestBadOptionsAreNamed(t *testing.T) {
	for want, opt := range map[string]intOption{
		"WithMaxSize(0)":         lrumap.WithMaxSize(0),
		"WithMaxSize(-3)":        lrumap.WithMaxSize(-3),
		"WithMaxAge(0s)":         lrumap.WithMaxAge(0),
		"WithLoadTimeout(-1s)":   lrumap.WithLoadTimeout(-time.Second),
		"WithClock is nil":       lrumap.WithClock(nil),
		"clock of WithClock":     lrumap.WithClock((*clock.Mock)(nil)),
		"WithCalcSize is nil":    lrumap.WithCalcSize[string, int](nil),
		"WithOnEvict is nil":     lrumap.WithOnEvict[string, int](nil),
		"WithOnStale is nil":     lrumap.WithOnStale[string, int](nil),
		"WithOnRemove is nil":    lrumap.WithOnRemove[string, int](nil),
		"WithOnRelease is nil":   lrumap.WithOnRelease[string, int](nil),
		"WithWarmer is nil":      lrumap.WithWarmer[string, int](nil),
		"WithRefreshAfter(0s)":   lrumap.WithRefreshAfter(0),
		"WithReapInterval(0s)":   lrumap.WithReapInterval(0),
		"WithMaxPendingLoads(0)": lrumap.WithMaxPendingLoads(0),
		"WithCalcMaxAge is nil":  lrumap.WithCalcMaxAge[string, int](nil),
		"option 0 is nil":        nil,

		"WithOnEvict(func(int, int))": lrumap.Setting(lrumap.WithOnEvict(func(int, int) {})),
	} {
		m, err := lrumap.New(opt, lrumap.WithMaxSize(1), lrumap.WithMaxAge(1))
		require.ErrorIs(t, err, lrumap.ErrInvalidOption, want)
		require.ErrorContains(t, err, want)
		assert.Nil(t, m)
	}
}

func TestDefaultsAndRepeatedOptions(t *testing.T) {
	m := lrumap.Must(lrumap.New[string, int]())
	assert.Equal(t, text(lrumap.Unlimited, lrumap.Forever, false), text(m.MaxSize(), m.MaxAge(), m.AccessUpdatesTimestamp()))

	m = lrumap.Must(lrumap.New[string, int](lrumap.WithMaxSize(1), lrumap.WithMaxSize(2),
		lrumap.WithMaxAge(time.Hour), lrumap.WithMaxAge(time.Second), lrumap.WithAccessUpdatesTimestamp(true)))
	assert.Equal(t, "2 1s true", text(m.MaxSize(), m.MaxAge(), m.AccessUpdatesTimestamp()))
}

func TestSettersRefuseWhatOptionsDo(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(lrumap.WithMaxSize(2), lrumap.WithMaxAge(time.Second))
		t.set(m, "a:1")
		for want, err := range map[string]error{"SetMaxSize(0)": m.SetMaxSize(0), "SetMaxAge(-1ns)": m.SetMaxAge(-1)} {
			require.ErrorIs(t, err, lrumap.ErrInvalidOption)
			require.ErrorContains(t, err, want)
		}
		assert.Equal(t, "2 1s a:1", text(m.MaxSize(), m.MaxAge(), m))
	})
}

func TestBadOptionsForTagsAndRefreshAreNamed(t *testing.T) {
	for want, opt := range map[string]intOption{
		"WithCalcTags is nil":         lrumap.WithCalcTags[string, int](nil),
		"WithCalcRefreshAfter is nil": lrumap.WithCalcRefreshAfter[string, int](nil),
		"WithRefreshWait(0s)":         lrumap.WithRefreshWait(0),
	} {
		_, err := lrumap.New(opt)
		require.ErrorIs(t, err, lrumap.ErrInvalidOption)
		require.ErrorContains(t, err, want)
	}
}
