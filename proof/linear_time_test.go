package proof

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// Times are in nanoseconds. No move of the clock is longer than timedMaxAge, and no call
// overlaps two moves.
const timedKeys, timedMaxAge, absent = 3, 4, -1

// A timedOp is one step of a history in which ages slide.
type timedOp struct {
	kind       string
	key, value int // the value of a move is its length
	began      int // what the clock showed when the call began
}

// A timedState is a clock and a map with sliding ages, as one caller at a time would see them.
type timedState struct {
	now            int
	values, stamps [timedKeys]int
}

// step applies o, whose call read the given time, and returns what it must answer.
func (s *timedState) step(o timedOp, reading int) int {
	if o.kind == "move" {
		s.now += o.value
		return 0
	}
	reaped := 0
	for key, value := range s.values {
		if o.kind != "AgeOf" && value != 0 && reading-s.stamps[key] > timedMaxAge {
			s.values[key], s.stamps[key] = 0, 0
			reaped++
		}
	}
	age := max(reading-s.stamps[o.key], 0)
	switch {
	case o.kind == "ReapStale":
		return reaped
	case o.kind == "Set":
		s.values[o.key], s.stamps[o.key] = o.value, reading
		return 0
	case s.values[o.key] == 0:
		return absent
	case o.kind == "AgeOf":
		return age
	case o.kind == "ExpiresIn":
		return timedMaxAge - age
	case o.kind != "Peek":
		s.stamps[o.key] = max(s.stamps[o.key], reading)
	}
	return s.values[o.key]
}

// timedSpecification lets a call act on one reading of the clock: the time when the call
// began, or the time when it takes effect. They differ only if it overlaps a move.
func timedSpecification() porcupine.Model {
	model := porcupine.NondeterministicModel{
		Init: func() []any { return []any{timedState{}} },
		Step: func(before, input, output any) (after []any) {
			o := input.(timedOp)
			if o.began > before.(timedState).now {
				return nil
			}
			for _, reading := range slices.Compact([]int{o.began, before.(timedState).now}) {
				if s := before.(timedState); s.step(o, reading) == output {
					after = append(after, s)
				}
			}
			return after
		},
	}
	return model.ToModel()
}

// A timedHistory is a map with sliding ages, and the calls that were made on it.
type timedHistory struct {
	history
	t     *testing.T
	m     *lrumap.LRUMap[int, int]
	clock *stillClock
}

func newTimedHistory(t *testing.T, policy lrumap.Policy) *timedHistory {
	c := newStillClock()
	return &timedHistory{t: t, clock: c, m: lrumap.Must(lrumap.New[int, int](lrumap.WithPolicy(policy), lrumap.WithClock(c),
		lrumap.WithMaxAge(timedMaxAge), lrumap.WithAccessUpdatesTimestamp(true)))}
}

func (h *timedHistory) move(by int) {
	began := h.tick()
	h.clock.now.Add(int64(by))
	h.add(timedOp{kind: "move", value: by}, 0, began, h.tick())
}

func (h *timedHistory) do(kind string, key int) (answer int) {
	o := timedOp{kind: kind, key: key, value: h.tick()}
	o.began = int(h.clock.now.Load())
	span := func(d time.Duration, ok bool) (int, bool) { return int(d), ok }
	ok := true
	var err error
	switch kind {
	case "Get":
		answer, ok = h.m.Get(key)
	case "GetEntry":
		var entry lrumap.Entry[int]
		entry, ok = h.m.GetEntry(key)
		answer = entry.Value
		assert.Zero(h.t, entry.Age)
	case "Peek":
		answer, ok = h.m.Peek(key)
	case "AgeOf":
		answer, ok = span(h.m.AgeOf(key))
	case "ExpiresIn":
		answer, ok = span(h.m.ExpiresIn(key))
	case "Set":
		err = h.m.Set(key, o.value)
	case "ReapStale":
		answer = h.m.ReapStale()
	}
	if !ok {
		answer = absent
	}
	h.add(o, answer, o.value, h.tick())
	assert.NoError(h.t, err)
	return answer
}

func (h *timedHistory) check(seed uint64) {
	if !porcupine.CheckOperations(timedSpecification(), h.ops) {
		require.Fail(h.t, "not linearizable", "seed %d: %v", seed, h.ops)
	}
}

// round makes random calls on three goroutines, one of which moves the clock once. A call
// may yield when it has read the clock, so that others overtake it.
func (h *timedHistory) round(seed, round uint64) {
	kinds, yield := strings.Fields("Get Get Get Get GetEntry Peek AgeOf ExpiresIn Set Set ReapStale"), runtime.Gosched
	var callers sync.WaitGroup
	for caller := range uint64(3) {
		callers.Go(func() {
			rng := rand.New(rand.NewPCG(seed, 3*round+caller))
			for i := range 3 {
				if caller == round%3 && i == 1 {
					h.move(1 + rng.IntN(timedMaxAge))
				}
				if rng.IntN(2) == 0 {
					h.clock.afterRead.Store(&yield)
				}
				h.do(kinds[rng.IntN(len(kinds))], rng.IntN(timedKeys))
			}
		})
	}
	callers.Wait()
}

func TestHistoriesWithSlidingAgesAreLinearizable(t *testing.T) {
	for _, policy := range policies {
		t.Run(policy.String(), func(t *testing.T) {
			for seed := range uint64(100) {
				h := newTimedHistory(t, policy)
				for round := range uint64(20) {
					h.round(seed, round)
				}
				h.check(seed)
			}
		})
	}
}

// A hit reads the last time at which its entry is fresh. The clock then moves, and the hit
// goes on at about the moment when another goroutine reaps. Either may win, but not both.
// A tie needs two free cores.
func TestAHitThatRacesItsReapingIsLinearizable(t *testing.T) {
	for _, policy := range policies {
		t.Run(policy.String(), func(t *testing.T) {
			delay := 1 // of the hit, which homes in on a tie
			for seed := range uint64(1000) {
				h, rng := newTimedHistory(t, policy), rand.New(rand.NewPCG(seed, 0))
				h.do("Set", 0)
				h.move(timedMaxAge)
				var reaper sync.WaitGroup
				race := func() {
					reaper.Go(func() { h.move(1); h.do("ReapStale", 0) })
					for began := time.Now(); h.clock.now.Load() == timedMaxAge; {
						if time.Since(began) > 300*time.Microsecond { // yielding sooner would keep the reaper on this core
							runtime.Gosched()
						}
					}
					for range delay + rng.IntN(delay) {
						h.clock.now.Load()
					}
				}
				h.clock.afterRead.Store(&race)
				if h.do("Get", 0) == absent {
					delay = max(delay*7/8, 1)
				} else {
					delay = min(delay*9/8+1, 1<<14)
				}
				reaper.Wait()
				h.do("ExpiresIn", 0)
				h.check(seed)
			}
		})
	}
}

// An entry is stored at time 0, and hit while the clock moves from 4 to 6.
func TestTheTimedSpecificationRejectsALostRestart(t *testing.T) {
	for _, c := range []struct {
		name                           string
		hitEnds, hit, reaped, timeLeft int
		legal                          bool
	}{
		{"the hit wins", 11, 1, 0, 2, true},
		{"the reaping wins", 11, absent, 1, absent, true},
		{"both win", 11, 1, 1, absent, false},
		{"the restart is lost later", 11, 1, 0, absent, false},
		{"the hit uses both times", 11, 1, 0, 4, false},
		{"the hit uses a time that the clock never showed", 11, 1, 0, 3, false},
		{"the hit uses a time after its end", 6, absent, 0, absent, false},
	} {
		h := new(history)
		h.add(timedOp{kind: "Set", value: 1}, 0, 1, 2)
		h.add(timedOp{kind: "move", value: 4}, 0, 3, 4)
		h.add(timedOp{kind: "Get", began: 4}, c.hit, 5, c.hitEnds)
		h.add(timedOp{kind: "move", value: 2}, 0, 7, 8)
		h.add(timedOp{kind: "ReapStale", began: 6}, c.reaped, 9, 10)
		h.add(timedOp{kind: "ExpiresIn", began: 6}, c.timeLeft, 12, 13)
		assert.Equal(t, c.legal, porcupine.CheckOperations(timedSpecification(), h.ops), c.name)
	}
}
