package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	golanglru "github.com/hashicorp/golang-lru/v2"
	"github.com/jellydator/ttlcache/v3"
	"github.com/stretchr/testify/assert"

	"github.com/lrumap/lrumap"
)

// These tests run a small program on a peer, and its port by docs/migration.md.

type transcript struct{ strings.Builder }

func (t *transcript) say(words ...any) { _, _ = fmt.Fprintln(t, words...) }

func TestAPortFromGolangLRU(t *testing.T) {
	var theirs, ours transcript

	old := must(golanglru.NewWithEvict(3, func(key string, _ int) { theirs.say("left", key) }))
	for i, key := range strings.Fields("a b c a d") {
		old.Add(key, i)
	}
	theirs.say(old.Get("c"))
	theirs.say(old.Keys(), old.Contains("b"), old.Remove("d"))
	theirs.say(old.GetOldest())
	old.Resize(1)
	old.Purge()

	m := must(lrumap.New(lrumap.WithMaxSize(3), lrumap.WithOnRelease(func(key string, _ int, why lrumap.Reason) {
		if why != lrumap.ReasonReplaced {
			ours.say("left", key)
		}
	})))
	for i, key := range strings.Fields("a b c a d") {
		_ = m.Set(key, i)
	}
	ours.say(m.Get("c"))
	keys := slices.Collect(m.Keys())
	_, removed := m.Delete("d")
	ours.say(keys, m.Has("b"), removed)
	ours.say(m.Oldest())
	_ = m.SetMaxSize(1)
	m.Clear()

	assert.Equal(t, theirs.String(), ours.String())
}

func TestAPortFromTTLCache(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var theirs, ours transcript
		old := ttlcache.New(ttlcache.WithTTL[string, int](time.Minute), ttlcache.WithLoader(ttlcache.LoaderFunc[string, int](
			func(c *ttlcache.Cache[string, int], key string) *ttlcache.Item[string, int] {
				theirs.say("loading", key)
				return c.Set(key, len(key), ttlcache.DefaultTTL)
			})))
		m := must(lrumap.New[string, int](lrumap.WithMaxAge(time.Minute), lrumap.WithAccessUpdatesTimestamp(true)))
		load := func(_ context.Context, key string) (int, error) {
			ours.say("loading", key)
			return len(key), nil
		}

		old.Set("kept", 9, ttlcache.NoTTL)
		old.Set("brief", 8, time.Second)
		_ = m.SetWithMaxAge("kept", 9, lrumap.Forever)
		_ = m.SetWithMaxAge("brief", 8, time.Second)
		for _, pause := range []time.Duration{0, 40, 40, 70} {
			<-time.After(pause * time.Second) // in the bubble's time
			for _, key := range []string{"kept", "brief", "new"} {
				theirs.say(old.Get(key).Value())
				ours.say(must(m.GetOrLoad(t.Context(), key, load)))
			}
		}
		assert.Equal(t, theirs.String(), ours.String())
	})
}
