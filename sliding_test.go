package lrumap_test

import (
	"bytes"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

var sliding = lrumap.WithAccessUpdatesTimestamp(true)

func TestSlidingHitsTakeNoLockUnderScanResistant(t *testing.T) {
	for name, store := range map[string]func(*numberMap){
		"Set":           func(m *numberMap) { _ = m.Set(1, 2) },
		"SetWithMaxAge": func(m *numberMap) { _ = m.SetWithMaxAge(1, 2, time.Hour) },
		"Assign":        func(m *numberMap) { _ = m.Assign(func(yield func(int, int) bool) { yield(1, 2) }) },
	} {
		hand := newHandClock()
		m := scanResistant(t, 10, sliding, lrumap.WithMaxAge(time.Hour), lrumap.WithClock(hand))
		store(m)
		for range 3 {
			hand.now.Add(int64(40 * time.Minute))
			m.ReapStale() // files the entry again
			m.WhileLocked(func() { assert.Equal(t, "2 true", text(m.Get(1)), name) })
			assert.Equal(t, "0s true", text(m.AgeOf(1)), name)
		}
	}
}

func TestSlidEntriesExpireInTheOrderOfTheirLastUse(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(sliding, lrumap.WithMaxAge(10*time.Second))
		t.set(m, "a:1 b:2 c:3")
		require.NoError(t, m.SetWithMaxAge("own", 4, 10*time.Second))
		for _, key := range []string{"c", "own", "a", "b"} {
			t.pass(time.Second)
			m.Get(key)
		}
		t.pass(7 * time.Second)
		assert.Zero(t, m.ReapStale())
		t.pass(time.Minute)
		assert.Equal(t, 4, m.ReapStale())
		t.heard("stale c:3", "stale own:4", "stale a:1", "stale b:2")
	})
}

func TestASlidAgeSurvivesKeepAgeASnapshotAndANewMaxAge(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(sliding, lrumap.WithMaxAge(time.Hour))
		t.set(m, "a:1 b:2")
		t.pass(time.Minute)
		m.Get("a")
		m.Get("b")
		t.pass(time.Second)
		_, _, err := m.Update("a", func(int, bool) (int, lrumap.Action) { return 3, lrumap.ActionSetKeepAge })
		require.NoError(t, err)
		var saved bytes.Buffer
		require.NoError(t, m.Save(&saved))
		require.NoError(t, m.SetMaxAge(2*time.Second))
		restored := t.new()
		require.NoError(t, restored.Restore(&saved))
		for _, key := range []string{"a", "b"} {
			assert.Equal(t, "1s true", text(m.ExpiresIn(key)))
			assert.Equal(t, "1s true", text(restored.AgeOf(key)))
		}
	})
}

// slidMap returns a full map in which every entry but the last has been used since it was
// stored, and has passed its first deadline.
func slidMap(t *rig, n int, opts ...lrumap.Option[int, int]) *numberMap {
	m := newMap(t, append(opts, sliding, lrumap.WithMaxAge(time.Minute), lrumap.WithMaxSize(int64(n)), lrumap.WithStats())...)
	for key := range n {
		require.NoError(t, m.Set(key, 0))
	}
	t.pass(30 * time.Second)
	for key := range n - 1 {
		m.Get(key)
	}
	t.pass(31 * time.Second)
	return m
}

func TestFilingAgainCountsAgainstTheBoundOnReaping(t *testing.T) {
	runUnder(t, lrumap.ScanResistant, func(t *rig) {
		m := slidMap(t, 3000)
		for _, want := range []int{3000, 3000, 2999} {
			m.Has(-1)
			assert.Equal(t, want, m.Len())
		}
	})
}

func TestNoSlidEntryIsEvictedWhileAStaleOneRemains(t *testing.T) {
	run(t, func(t *rig) {
		m := slidMap(t, 3000)
		require.NoError(t, m.Set(-1, 0))
		assert.Equal(t, "1 0", text(m.Stats().Stale, m.Stats().Evicted))
	})
}

func TestTheReaperFindsAStaleEntryBehindSlidOnes(t *testing.T) {
	run(t, func(t *rig) {
		assert.Equal(t, 2999, slidMap(t, 3000, lrumap.WithReapInterval(61*time.Second)).Len())
	})
}

// An overtakenClock runs a function once, after it has been read.
type overtakenClock struct {
	*handClock
	overtake func()
}

func (c *overtakenClock) Now() time.Time {
	now := c.handClock.Now()
	if overtake := c.overtake; overtake != nil {
		c.overtake = nil
		overtake()
	}
	return now
}

func TestACallThatAHitOvertakesDoesNotUndoItsRestart(t *testing.T) {
	run(t, func(t *rig) {
		for name, call := range map[string]func(*intMap){
			"Get":       func(m *intMap) { m.Get("a") },
			"Touch":     func(m *intMap) { m.Touch("a") },
			"GetEntry":  func(m *intMap) { e, _ := m.GetEntry("a"); assert.Equal(t, time.Hour, e.ExpiresIn) },
			"ExpiresIn": func(m *intMap) { assert.Equal(t, "1h0m0s true", text(m.ExpiresIn("a"))) },
		} {
			clk := &overtakenClock{handClock: newHandClock()}
			m := t.new(sliding, lrumap.WithMaxAge(time.Hour), lrumap.WithClock(clk))
			t.set(m, "a:1")
			clk.overtake = func() { clk.now.Add(int64(time.Minute)); m.Get("a") }
			call(m)
			assert.Equal(t, "0s true", text(m.AgeOf("a")), name)
		}
	})
}

// A stalledClock runs a function once, before it is read.
type stalledClock struct {
	*handClock
	meanwhile func()
}

func (c *stalledClock) Now() time.Time {
	if meanwhile := c.meanwhile; meanwhile != nil {
		c.meanwhile = nil
		meanwhile()
	}
	return c.handClock.Now()
}

func TestAStalledHitDoesNotReviveAnEntryThatCameAndWentStale(t *testing.T) {
	run(t, func(t *rig) {
		clk := &stalledClock{handClock: newHandClock()}
		m := t.new(sliding, lrumap.WithMaxAge(time.Second), lrumap.WithClock(clk))
		clk.meanwhile = func() { t.set(m, "a:1"); clk.now.Add(int64(time.Minute)) }
		assert.Equal(t, "0 false", text(m.Get("a")))
	})
}

// A hit at some time keeps its entry for a max age from then, however it races the reaper.
func TestAHitThatRacesTheReapingOfItsEntryEitherMissesOrKeepsIt(t *testing.T) {
	const keys, maxAge = 4, 2
	for _, policy := range policies {
		hand, rng := newHandClock(), rand.New(rand.NewPCG(1, 2))
		const values = 20_000
		lastHit, reapedAt := make([]atomic.Int64, values), make([]atomic.Int64, values)
		m := lrumap.Must(lrumap.New(sliding, lrumap.WithPolicy(policy), lrumap.WithMaxAge(maxAge), lrumap.WithClock(hand),
			lrumap.WithOnStale(func(_, value int) { reapedAt[value].Store(hand.now.Load()) })))
		require.NoError(t, race(func() {
			for value := range values {
				if key := value % keys; !m.Has(key) {
					_ = m.Set(key, value)
				}
				hand.now.Add(int64(rng.IntN(maxAge + 2)))
				m.ReapStale()
			}
		}, func(i int) error {
			now := hand.now.Load()
			if value, ok := m.Get(i % keys); ok {
				lastHit[value].Store(now)
			}
			return nil
		}))
		for value := range values {
			if hit, reaped := lastHit[value].Load(), reapedAt[value].Load(); reaped != 0 && reaped <= hit+maxAge {
				t.Fatalf("%v: a value was used at %d and reaped at %d", policy, hit, reaped)
			}
		}
		require.NoError(t, m.Check())
	}
}
