package lrumap_test

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"testing/synctest"

	"github.com/lrumap/lrumap"
)

// A trialCall is a call of a loader, which the trial ends when it likes.
type trialCall struct {
	*modelCall
	keys   []string
	single bool
	end    chan struct{}
	values map[string]int
	err    error
}

func (t *trial) loading() []func() {
	return []func(){t.setIfNull, t.setIfNull, t.getOrLoad, t.getOrLoadEntry, t.getOrLoadAll, t.getOrLoadAll, t.refresh, t.finishLoad, t.finishLoad, t.finishLoad, t.finishLoad}
}

// ask runs call with a loader, checks that it is called as the model says, and
// returns the model's loads for keys.
func (t *trial) ask(keys []string, single bool, call func(lrumap.BatchLoader[string, int])) []*modelLoad {
	call(t.loader(single))
	synctest.Wait()
	loads, started := t.o.join(keys)
	t.expectCalls(started)
	return loads
}

func (t *trial) loader(single bool) lrumap.BatchLoader[string, int] {
	return func(_ context.Context, keys []string) (map[string]int, error) {
		c := &trialCall{keys: keys, single: single, end: make(chan struct{})}
		t.called.Store(text(keys), c)
		<-c.end
		return c.values, c.err
	}
}

func singleLoader(load lrumap.BatchLoader[string, int]) lrumap.Loader[string, int] {
	return func(ctx context.Context, key string) (int, error) {
		values, err := load(ctx, []string{key})
		if value, ok := values[key]; ok {
			return value, nil
		}
		return 0, cmp.Or(err, lrumap.ErrNotFound)
	}
}

// joinsAfterDeleteTagged reports whether a miss on key would. The model leaves that
// to the tests of tags and of linearizability.
func (t *trial) joinsAfterDeleteTagged(key string) bool {
	l := t.o.joinable(key)
	return l != nil && l.call.deleted != nil
}

func (t *trial) refresh() {
	f := t.m.Refresh(t.Context(), t.key, singleLoader(t.loader(true)))
	synctest.Wait()
	l, started := t.o.refresh(t.key)
	t.expectCalls(started)
	t.await([]*modelLoad{l}, f.Done(), func() { t.same("Refresh", l.result, results(f.Wait(t.Context()))) })
}

func (t *trial) expectCalls(started []*modelCall) {
	for _, want := range started {
		var keys []string
		for _, l := range want.loads {
			keys = append(keys, l.key)
		}
		got, ok := t.called.LoadAndDelete(text(keys))
		t.same("a call for "+text(keys), "true", text(ok))
		got.(*trialCall).modelCall = want
		t.running = append(t.running, got.(*trialCall))
	}
	for keys := range t.called.Range {
		t.same("no other call", "", text(keys))
	}
}

// await checks a caller's answer as soon as its loads have ended, and that it
// has none before.
func (t *trial) await(loads []*modelLoad, done <-chan struct{}, check func()) {
	t.waiting = append(t.waiting, func() bool {
		due := slices.Contains(loads, nil) || !slices.ContainsFunc(loads, func(l *modelLoad) bool { return l.result == "" })
		select {
		case <-done:
			t.same("answered", text(due), "true")
			check()
		default:
			t.same("answered", text(due), "false")
		}
		return due
	})
	t.checkCallers()
}

func (t *trial) checkCallers() {
	synctest.Wait()
	t.waiting = slices.DeleteFunc(t.waiting, func(answered func() bool) bool { return answered() })
}

func (t *trial) setIfNull() {
	if t.joinsAfterDeleteTagged(t.key) {
		return
	}
	var f *lrumap.Future[int]
	loads := t.ask([]string{t.key}, true, func(load lrumap.BatchLoader[string, int]) {
		f = t.m.SetIfNull(t.Context(), t.key, singleLoader(load))
	})
	t.await(loads, f.Done(), func() {
		want := cmp.Or(loads[0], &modelLoad{result: results(0, lrumap.ErrTooManyLoads)})
		t.same("SetIfNull", want.result, results(f.Wait(t.Context())))
	})
}

// loadOptions makes half of the loads inline. The model is the same for both kinds.
func (t *trial) loadOptions() []lrumap.LoadOption {
	return []lrumap.LoadOption{lrumap.Inline()}[:t.value%2]
}

func (t *trial) getOrLoad() {
	if t.joinsAfterDeleteTagged(t.key) {
		return
	}
	var got string
	done := make(chan struct{})
	loads := t.ask([]string{t.key}, true, func(load lrumap.BatchLoader[string, int]) {
		go func() {
			defer close(done)
			got = results(t.m.GetOrLoad(t.Context(), t.key, singleLoader(load), t.loadOptions()...))
		}()
	})
	t.await(loads, done, func() {
		t.same("GetOrLoad", cmp.Or(loads[0], &modelLoad{result: results(0, lrumap.ErrTooManyLoads)}).result, got)
	})
}

func (t *trial) getOrLoadEntry() {
	if t.joinsAfterDeleteTagged(t.key) {
		return
	}
	var got lrumap.Entry[int]
	var err error
	done := make(chan struct{})
	loads := t.ask([]string{t.key}, true, func(load lrumap.BatchLoader[string, int]) {
		go func() {
			defer close(done)
			got, err = t.m.GetOrLoadEntry(t.Context(), t.key, singleLoader(load), t.loadOptions()...)
		}()
	})
	t.await(loads, done, func() {
		want := cmp.Or(loads[0], &modelLoad{result: results(0, lrumap.ErrTooManyLoads)})
		t.same("GetOrLoadEntry", text(want.result, want.entry), results(got.Value, err, got))
	})
}

func (t *trial) getOrLoadAll() {
	var asked, keys []string
	for range t.rng.IntN(5) {
		key := t.randomKey()
		if t.joinsAfterDeleteTagged(key) {
			continue
		}
		if asked = append(asked, key); !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	var values map[string]int
	var err error
	done := make(chan struct{})
	loads := t.ask(keys, false, func(load lrumap.BatchLoader[string, int]) {
		go func() {
			defer close(done)
			values, err = t.m.GetOrLoadAll(t.Context(), asked, load, t.loadOptions()...)
		}()
	})
	t.await(loads, done, func() {
		failed := false
		for i, l := range loads {
			want := cmp.Or(l, &modelLoad{result: results(0, lrumap.ErrTooManyLoads)}).result
			got := results(0, lrumap.ErrNotFound)
			for _, kind := range []error{errBoom, lrumap.ErrTimeout, lrumap.ErrTooManyLoads} {
				if want == results(0, kind) && errors.Is(err, kind) {
					got, failed = want, true
				}
			}
			if value, ok := values[keys[i]]; ok {
				got = results(value, nil)
			}
			t.same("GetOrLoadAll of "+keys[i], want, got)
		}
		t.same("GetOrLoadAll's error", text(failed), text(err != nil))
	})
}

func (t *trial) finishLoad() {
	if len(t.running) == 0 {
		return
	}
	i := t.rng.IntN(len(t.running))
	c := t.running[i]
	t.running = slices.Delete(t.running, i, i+1)
	c.values, c.err = map[string]int{"unasked": 1}, []error{nil, nil, errBoom}[t.rng.IntN(3)]
	if c.single {
		clear(c.values)
	}
	for _, key := range c.keys {
		if t.rng.IntN(4) > 0 && (c.err == nil || !c.single) {
			c.values[key] = t.rng.IntN(1000)
		}
	}
	close(c.end)
	synctest.Wait()
	t.expectCalls(t.o.finish(c.modelCall, c.values, c.err))
	t.checkCallers()
}
