package redistier_test

import (
	"context"
	"crypto/rand"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/redistier"
	"github.com/lrumap/lrumap/redistier/internal/remote"
)

// A fake is a namespace in memory, inside a synctest bubble. Waits on it are exact, and take no time.
type fake struct {
	t     *testing.T
	ended chan struct{} // closed when the test is over

	mu         sync.Mutex
	generation string
	entries    map[string]fakeEntry
	claims     map[string]fakeClaim // by head
	links      []*link
}

type fakeEntry struct {
	remote.Record
	expires time.Time
}

type fakeClaim struct {
	holder   uint64
	until    time.Time
	failures int
}

func simulate(t *testing.T, test func(*testing.T, *fake)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fake{t: t, ended: make(chan struct{}), generation: rand.Text()[:16], entries: map[string]fakeEntry{}, claims: map[string]fakeClaim{}}
		t.Cleanup(func() { // after each cache is closed
			close(f.ended)
			elapse(time.Hour)
		})
		test(t, f)
	})
}

// pass lets d pass. In a synctest bubble, timers that are due at once crash the race detector
// when several goroutines wait for them.
func pass(d time.Duration) {
	if d > 0 {
		<-time.After(d)
	}
}

// elapse lets time pass in a bubble, and returns once all that is due has happened.
func elapse(d time.Duration) {
	pass(d)
	synctest.Wait()
}

// A process is a node on a fake.
type process struct {
	*node
	*link
}

func (f *fake) process(opts ...redistier.Option[string]) process {
	l, tap := &link{fake: f, calls: map[string]int{}}, new(tap)
	cache, err := redistier.NewOn(func(health *remote.Health, hear func(remote.Message)) redistier.Namespace {
		l.health, l.deliver = health, hear
		health.HeardHeartbeat(1000 * time.Hour)
		return fakeNamespace{l}
	}, append([]redistier.Option[string]{redistier.WithOnError(tap.hear)}, opts...)...)
	require.NoError(f.t, err)
	f.t.Cleanup(func() { _ = cache.Close() })
	f.mu.Lock()
	defer f.mu.Unlock()
	f.links = append(f.links, l)
	return process{&node{cache, tap, f.t}, l}
}

func (f *fake) processes(n int, opts ...redistier.Option[string]) (all []process) {
	for range n {
		all = append(all, f.process(opts...))
	}
	return all
}

// stored returns the value that Redis has for key.
func (f *fake) stored(key string) string { return f.process().get(key) }

// entry needs the lock. It returns the zero entry if there is none.
func (f *fake) entry(key string) fakeEntry {
	if e := f.entries[key]; time.Now().Before(e.expires) {
		return e
	}
	return fakeEntry{}
}

// A link is one process's way to a fake. Its calls are "read", "lease", "renew", "store", "release",
// "set", "remove", "clear", "claim" and "back off".
type link struct {
	fake    *fake
	health  *remote.Health
	deliver func(remote.Message)

	// Guarded by the fake's lock.
	roundTrip time.Duration
	before    func(call string) error // or nil
	calls     map[string]int
	deaf      bool
}

func (l *link) change(f func()) {
	l.fake.mu.Lock()
	defer l.fake.mu.Unlock()
	f()
}

func (l *link) delay(roundTrip time.Duration)         { l.change(func() { l.roundTrip = roundTrip }) }
func (l *link) beforeCalls(f func(call string) error) { l.change(func() { l.before = f }) }

// loseMessages makes the process miss the writes of others, without its knowing.
func (l *link) loseMessages() { l.change(func() { l.deaf = true }) }

// hold holds up some kinds of call, or every call, until resume.
func (l *link) hold(calls ...string) (resume func()) {
	resumed := make(chan struct{})
	l.beforeCalls(func(call string) error {
		if calls == nil || slices.Contains(calls, call) {
			select {
			case <-resumed:
			case <-l.fake.ended:
			}
		}
		return nil
	})
	return func() { close(resumed) }
}

// count returns how many calls of a kind have been made.
func (l *link) count(call string) (n int) {
	l.change(func() { n = l.calls[call] })
	return n
}

// call runs apply under the lock, halfway through a round trip. That goes on if the caller leaves,
// so the caller may use what apply has set only if the error is nil.
func (l *link) call(ctx context.Context, lim remote.Limit, name string, apply func()) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if lim.Breaker != nil && l.health.Bypassing() {
		return remote.ErrBypassed
	}
	var roundTrip time.Duration
	var before func(string) error
	l.change(func() { l.calls[name], roundTrip, before = l.calls[name]+1, l.roundTrip, l.before })
	done := make(chan error, 1)
	go func() {
		if before != nil {
			if err := before(name); err != nil {
				done <- err
				return
			}
		}
		pass(roundTrip / 2)
		l.change(apply)
		pass(roundTrip / 2)
		done <- nil
	}()
	wait := 3 * time.Second
	if !lim.Until.IsZero() {
		wait = max(min(wait, time.Until(lim.Until)), 1)
	}
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-lim.Breaker:
	case <-time.After(wait):
	}
	return remote.ErrSilent
}

// announce needs the lock. Every other process hears at once.
func (l *link) announce(kind byte, key string) {
	for _, other := range l.fake.links {
		if other != l && !other.deaf {
			other.deliver(remote.Message{Kind: kind, Key: key})
		}
	}
}

type fakeNamespace struct{ l *link }

func (n fakeNamespace) Read(ctx context.Context, lim remote.Limit, keys []string) ([]remote.Entry, string, error) {
	f, entries, generation := n.l.fake, make([]remote.Entry, len(keys)), ""
	if err := n.l.call(ctx, lim, "read", func() {
		generation = f.generation
		for i, key := range keys {
			e := f.entry(key)
			entries[i] = remote.Entry{Found: remote.FoundNothing, Head: e.Head(), Record: e.Record, TTL: time.Until(e.expires)}
			if e.Generation == generation {
				entries[i].Found = map[bool]remote.Found{true: remote.FoundLease, false: remote.FoundValue}[e.Kind == remote.KindLease]
			}
		}
	}); err != nil {
		return make([]remote.Entry, len(keys)), "", err
	}
	return entries, generation, nil
}

func swapName(s remote.Swap) string {
	switch {
	case s.New.Kind == remote.KindSet || s.New.Generation == remote.NoGeneration:
		return "set"
	case s.New.Kind == remote.KindLoaded || s.Announce:
		return "store"
	case s.New.Kind == 0:
		return "release"
	case s.Old == s.New.Head():
		return "renew"
	}
	return "lease"
}

func (n fakeNamespace) Swap(ctx context.Context, lim remote.Limit, swaps []remote.Swap, _ bool) (string, error) {
	f, own, generation := n.l.fake, slices.Clone(swaps), ""
	if err := n.l.call(ctx, lim, swapName(swaps[0]), func() {
		generation = f.generation
		for i, s := range own {
			if f.entry(s.Key).Head() == s.Old {
				if f.entries[s.Key] = (fakeEntry{s.New, time.Now().Add(s.New.MaxAge)}); s.Announce {
					n.l.announce(remote.KindKey, s.Key)
				}
			}
			own[i].Head = f.entry(s.Key).Head()
		}
	}); err != nil {
		return "", err
	}
	copy(swaps, own)
	return generation, nil
}

func (n fakeNamespace) Remove(ctx context.Context, keys []string) error {
	return n.l.call(ctx, remote.Limit{}, "remove", func() {
		for _, key := range keys {
			delete(n.l.fake.entries, key)
			n.l.announce(remote.KindKey, key)
		}
	})
}

func (n fakeNamespace) Clear(ctx context.Context) error {
	return n.l.call(ctx, remote.Limit{}, "clear", func() {
		n.l.fake.generation = rand.Text()[:16]
		n.l.announce(remote.KindClear, "")
	})
}

// mayClaim needs the lock.
func (f *fake) mayClaim(holder uint64, c remote.Claim) bool {
	return f.claims[c.Head].holder == holder || !time.Now().Before(f.claims[c.Head].until)
}

func (n fakeNamespace) Claim(ctx context.Context, lim remote.Limit, holder uint64, claims []remote.Claim) error {
	f, own := n.l.fake, slices.Clone(claims)
	err := n.l.call(ctx, lim, "claim", func() {
		for i := range own {
			c, e := &own[i], f.entry(own[i].Key)
			c.Held, c.Current, c.Failures = f.mayClaim(holder, *c), e.Head() == c.Head && e.Generation == f.generation, f.claims[c.Head].failures
			if c.Held {
				f.claims[c.Head] = fakeClaim{holder, time.Now().Add(c.Hold), c.Failures}
			}
		}
	})
	if err == nil {
		copy(claims, own)
	}
	return err
}

func (n fakeNamespace) BackOff(ctx context.Context, lim remote.Limit, holder uint64, claims []remote.Claim) error {
	f, own := n.l.fake, slices.Clone(claims)
	return n.l.call(ctx, lim, "back off", func() {
		for _, c := range own {
			if f.mayClaim(holder, c) {
				f.claims[c.Head] = fakeClaim{0, time.Now().Add(c.Hold), c.Failures}
			}
		}
	})
}
