package lrumap_test

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/lrumap/lrumap"
)

// A model is the contract of LRUMap, written as plainly as possible on a slice.
// It holds too few entries for "reaps some" to differ from "reaps all".
type model struct {
	now     int64
	maxSize int64
	maxAge  time.Duration
	sliding bool

	refreshAfter func(value int) time.Duration // 0 for none
	maxLoads     int
	calcMaxAge   func(value int) time.Duration  // or nil
	errorAge     func(error, int) time.Duration // or nil
	victim       func() *modelEntry             // the policy's choice
	stats        lrumap.Stats

	entries   []*modelEntry // oldest first
	stamps    int           // how many ages have started
	writes    int           // how many values were stored
	automatic int           // pending calls that are automatic refreshes
	calls     []*modelCall  // all that have started
	loads     map[string]*modelLoad
	failures  map[string]modelFailure
	log       []string
	unordered []string // what OnDiscard and the error age heard
	ties      [][2]int // the spans of log for entries that went stale at the same instant
}

type modelEntry struct {
	key   string
	value int
	stamp int64
	seq   int // orders equal deadlines

	ownAge       time.Duration // or 0
	refreshAt    int64
	refreshAfter time.Duration // or 0
	written      int           // orders the entries of a tag
}

type modelFailure struct {
	err   error // or nil, if it is not cached
	count int
	until int64
}

// A modelCall is one call of a loader.
type modelCall struct {
	loads   []*modelLoad
	started int64

	refresh, automatic bool
	deleted            []string // the tags, since it started
}

type modelLoad struct {
	key    string
	call   *modelCall
	result string // what its callers get, once it is known
	entry  lrumap.Entry[int]

	superseded bool

	queued    *modelLoad   // what Refresh returned while this was pending
	followers []*modelLoad // they get the same result
}

const modelTimeout = 40

// modelSize is CalcSize. It ranges from -1 to 10.
func modelSize(_ string, value int) int64 { return int64(value%12 - 1) }

// modelErrorAge caches a key's first failure only if it is a timeout or ErrNotFound.
func modelErrorAge(err error, failures int) time.Duration {
	if errors.Is(err, errBoom) {
		return time.Duration(20 * (failures - 1))
	}
	return time.Duration(30 * failures)
}

func modelTags(_ string, value int) []string { return []string{text(value % 5), text(value % 7)} }

func (e *modelEntry) size() int64 { return modelSize(e.key, e.value) }

func (o *model) age(e *modelEntry) time.Duration { return time.Duration(max(o.now-e.stamp, 0)) }

func (o *model) maxAgeOf(e *modelEntry) time.Duration { return cmp.Or(e.ownAge, o.maxAge) }
func (o *model) stale(e *modelEntry) bool             { return o.age(e) > o.maxAgeOf(e) }

func (o *model) total() (sum int64) {
	for _, e := range o.entries {
		sum += e.size()
	}
	return sum
}

func (o *model) find(key string) *modelEntry {
	if i := slices.IndexFunc(o.entries, func(e *modelEntry) bool { return e.key == key }); i >= 0 {
		return o.entries[i]
	}
	return nil
}

func (o *model) unlink(e *modelEntry) {
	o.entries = slices.DeleteFunc(o.entries, func(other *modelEntry) bool { return other == e })
}

func (o *model) remove(e *modelEntry, why string) {
	o.unlink(e)
	if counter := map[string]*uint64{"evicted": &o.stats.Evicted, "stale": &o.stats.Stale}[why]; counter != nil {
		*counter++
		o.log = append(o.log, text("OnRemove", e.key, e.value), text("On", why, e.key, e.value))
	}
	o.log = append(o.log, text("OnRelease", e.key, e.value, why))
}

func (o *model) restart(e *modelEntry) {
	o.stamps++
	e.stamp, e.seq = o.now, o.stamps
}

func (o *model) reap() int {
	stale := slices.DeleteFunc(slices.Clone(o.entries), func(e *modelEntry) bool { return !o.stale(e) })
	deadline := func(e *modelEntry) int64 { return e.stamp + int64(o.maxAgeOf(e)) }
	slices.SortFunc(stale, func(a, b *modelEntry) int {
		return cmp.Or(cmp.Compare(deadline(a), deadline(b)), int(min(a.ownAge, 1)-min(b.ownAge, 1)), a.seq-b.seq)
	})
	from := 0
	for i, e := range stale {
		tied := i > 0 && deadline(e) == deadline(stale[i-1])
		if !tied {
			from = len(o.log)
		}
		if o.remove(e, "stale"); tied {
			o.ties = append(o.ties, [2]int{from, len(o.log)})
		}
	}
	return len(stale)
}

func (o *model) evictTo(size int64) {
	for o.total() > size {
		o.remove(o.victim(), "evicted")
	}
}

func (o *model) peek(key string) (int, bool) {
	o.reap()
	if e := o.find(key); e != nil {
		return e.value, true
	}
	return 0, false
}

func (o *model) use(key string, restart bool) (int, bool) {
	value, ok := o.peek(key)
	if ok {
		e := o.find(key)
		o.unlink(e)
		o.entries = append(o.entries, e)
		if restart {
			o.restart(e)
		}
	}
	return value, ok
}

func (o *model) get(key string) (int, bool) {
	value, ok := o.use(key, o.sliding)
	if ok {
		o.stats.Hits++
	} else {
		o.stats.Misses++
	}
	return value, ok
}

func (o *model) expiresIn(key string) (time.Duration, bool) {
	if _, ok := o.peek(key); !ok {
		return 0, false
	}
	if e := o.find(key); o.maxAgeOf(e) != lrumap.Forever {
		return time.Duration(min(uint64(o.maxAgeOf(e))+uint64(e.stamp-o.now), uint64(lrumap.Forever))), true
	}
	return lrumap.Forever, true
}

func (o *model) entry(key string) (entry lrumap.Entry[int]) {
	if e := o.find(key); e != nil {
		entry.Value, entry.Size, entry.Age = e.value, e.size(), o.age(e)
		entry.ExpiresIn, _ = o.expiresIn(key)
	}
	return entry
}

// supersede makes a write win over the loads of the keys that match, overdue ones included.
func (o *model) supersede(match func(key string) bool) {
	for _, c := range o.calls {
		for _, l := range c.loads {
			if match(l.key) {
				l.superseded = true
				delete(o.loads, l.key)
			}
		}
	}
}

func everyKey(string) bool { return true }

func (o *model) write(key string) {
	o.supersede(func(other string) bool { return other == key })
	delete(o.failures, key)
}

func (o *model) cachedError(key string) error {
	if f := o.failures[key]; o.now <= f.until {
		return f.err
	}
	return nil
}

// ownAge returns the max age that a value gets, if it gets its own.
func (o *model) ownAge(value int, given []time.Duration) (time.Duration, bool) {
	switch {
	case len(given) > 0:
		return given[0], true
	case o.calcMaxAge != nil:
		return o.calcMaxAge(value), true
	}
	return 0, false
}

func (o *model) noStore(value int, maxAge ...time.Duration) bool {
	age, own := o.ownAge(value, maxAge)
	return own && age == lrumap.NoStore || !own && o.maxAge == lrumap.NoStore
}

func (o *model) refusal(value int, maxAge ...time.Duration) error {
	age, own := o.ownAge(value, maxAge)
	switch size := modelSize("", value); {
	case o.noStore(value, maxAge...):
	case size < 0:
		return lrumap.ErrInvalidSize
	case size > o.maxSize:
		return lrumap.ErrTooLarge
	case own && age <= 0:
		return lrumap.ErrInvalidMaxAge
	}
	return nil
}

func (o *model) swap(key string, value int, maxAge ...time.Duration) (old int, replaced bool, err error) {
	if err := o.refusal(value, maxAge...); err != nil {
		o.stats.Refused++
		return 0, false, err
	}
	if o.noStore(value, maxAge...) {
		old, replaced = o.delete(key)
		return old, replaced, nil
	}
	o.write(key)
	if old, replaced = o.peek(key); replaced {
		o.remove(o.find(key), "replaced")
	}
	o.writes++
	e := &modelEntry{key: key, value: value, written: o.writes, refreshAfter: o.refreshAfter(value)}
	e.refreshAt = o.now + int64(e.refreshAfter)
	e.ownAge, _ = o.ownAge(value, maxAge)
	o.restart(e)
	o.evictTo(o.maxSize - e.size())
	o.entries = append(o.entries, e)
	return old, replaced, nil
}

func (o *model) setIfAbsent(key string, value int) (int, bool, error) {
	if e := o.find(key); e != nil && !o.stale(e) {
		actual, _ := o.use(key, o.sliding)
		return actual, true, nil
	}
	if _, _, err := o.swap(key, value); err != nil {
		return 0, false, err
	}
	return value, false, nil
}

// update carries out an action, after a lookup.
func (o *model) update(key string, value int, action lrumap.Action) (int, bool, error) {
	old, err := o.find(key), error(nil)
	switch {
	case action == lrumap.ActionDelete:
		o.delete(key)
	case action == lrumap.ActionSetKeepAge && old != nil:
		if _, _, err = o.swap(key, value, time.Hour); err == nil {
			e := o.find(key)
			old.value, old.written = value, e.written
			*e = *old
		}
	case action != lrumap.ActionNone:
		_, _, err = o.swap(key, value)
	}
	if e := o.find(key); e != nil && err == nil {
		return e.value, true, nil
	}
	return 0, false, err
}

func (o *model) deleteTagged(tag string) (n int) {
	o.reap()
	for _, e := range slices.SortedFunc(slices.Values(o.entries), func(a, b *modelEntry) int { return a.written - b.written }) {
		if slices.Contains(modelTags(e.key, e.value), tag) {
			delete(o.failures, e.key)
			o.remove(e, "deleted")
			n++
		}
	}
	for _, c := range o.calls {
		c.deleted = append(c.deleted, tag)
	}
	return n
}

func (o *model) deleteFunc(del func(string, int) bool) (n int) {
	o.supersede(everyKey)
	o.reap()
	for _, e := range slices.Clone(o.entries) {
		if del(e.key, e.value) {
			o.write(e.key)
			o.remove(e, "deleted")
			n++
		}
	}
	return n
}

func (o *model) delete(key string) (int, bool) {
	o.write(key)
	value, ok := o.peek(key)
	if ok {
		o.remove(o.find(key), "deleted")
	}
	return value, ok
}

// end returns the oldest entry, or the newest.
func (o *model) end(newest bool) (string, int, bool) {
	if o.reap(); len(o.entries) == 0 {
		return "", 0, false
	}
	e := o.entries[0]
	if newest {
		e = o.entries[len(o.entries)-1]
	}
	return e.key, e.value, true
}

func (o *model) assign(keys []string, values []int) error {
	next := model{now: o.now, maxSize: lrumap.Unlimited, maxAge: o.maxAge, stamps: o.stamps, writes: o.writes,
		refreshAfter: o.refreshAfter, calcMaxAge: o.calcMaxAge}
	for i, key := range keys {
		if err := o.refusal(values[i]); err != nil {
			o.stats.Refused++
			return err
		}
		_, _, _ = next.swap(key, values[i])
	}
	if next.total() > o.maxSize {
		o.stats.Refused++
		return lrumap.ErrTooLarge
	}
	for len(o.entries) > 0 {
		o.remove(o.entries[0], "deleted")
	}
	o.supersede(everyKey)
	clear(o.failures)
	o.entries, o.stamps, o.writes, o.log = next.entries, next.stamps, next.writes, append(o.log, next.log...)
	return nil
}

// loop returns what a loop yields, as in String.
func (o *model) loop(backward, restarts bool) string {
	o.reap()
	entries := slices.Clone(o.entries)
	if backward {
		slices.Reverse(entries)
	}
	var parts []string
	for _, e := range entries {
		if restarts && o.sliding {
			o.restart(e)
		}
		parts = append(parts, fmt.Sprintf("%s:%d", e.key, e.value))
	}
	return strings.Join(parts, " < ")
}

func (o *model) overdue(c *modelCall) bool { return o.now >= c.started+modelTimeout }

// join returns a load for each key, already ended for a hit and nil for a miss
// that was turned away, and the calls that it started.
func (o *model) join(keys []string) (loads []*modelLoad, started []*modelCall) {
	o.reap()
	var toLoad, toRefresh []string
	var joined uint64
	for _, key := range keys {
		value, hit := o.get(key)
		loads = append(loads, nil)
		switch pending := o.loads[key]; {
		case hit:
			loads[len(loads)-1] = &modelLoad{result: results(value, nil), entry: o.entry(key)}
			if e := o.find(key); e.refreshAfter != 0 && o.now > e.refreshAt && pending == nil && o.cachedError(key) == nil {
				toRefresh = append(toRefresh, key)
			}
		case o.cachedError(key) != nil:
			loads[len(loads)-1] = &modelLoad{result: results(0, o.cachedError(key))}
			o.stats.CachedErrors++
		case pending == nil || o.overdue(pending.call):
			toLoad = append(toLoad, key)
		default:
			joined++
		}
	}
	if len(toLoad) > 0 && o.stats.Pending == o.maxLoads {
		return loads, nil
	}
	if len(toLoad) > 0 {
		started = append(started, o.start(toLoad...))
	}
	if len(toRefresh) > 0 && o.stats.Pending < o.maxLoads && 2*o.automatic < o.maxLoads {
		c := o.start(toRefresh...)
		c.refresh, c.automatic, started = true, true, append(started, c)
		o.automatic++
	}
	o.stats.Coalesced += joined
	for i, key := range keys {
		loads[i] = cmp.Or(loads[i], o.loads[key])
	}
	return loads, started
}

func (o *model) start(keys ...string) *modelCall {
	c := &modelCall{started: o.now}
	for _, key := range keys {
		o.loads[key] = &modelLoad{key: key, call: c}
		c.loads = append(c.loads, o.loads[key])
	}
	o.calls = append(o.calls, c)
	o.stats.Pending++
	return c
}

func (o *model) joinable(key string) *modelLoad {
	if l := o.loads[key]; l != nil && !o.overdue(l.call) {
		return l
	}
	return nil
}

// refresh is join for Refresh.
func (o *model) refresh(key string) (*modelLoad, []*modelCall) {
	o.reap()
	if l := o.joinable(key); l != nil {
		l.queued = cmp.Or(l.queued, new(modelLoad))
		return l.queued, nil
	}
	l := new(modelLoad)
	return l, o.follow(key, l)
}

// follow gives l the result of a load of key, which it starts if none is pending.
func (o *model) follow(key string, l *modelLoad) (started []*modelCall) {
	if o.joinable(key) == nil {
		if o.stats.Pending == o.maxLoads {
			l.result = results(0, lrumap.ErrTooManyLoads)
			return nil
		}
		started = append(started, o.start(key))
		started[0].refresh = true
	}
	o.loads[key].followers = append(o.loads[key].followers, l)
	return started
}

// finish ends c with what its loader returned, and returns the calls that then start.
func (o *model) finish(c *modelCall, values map[string]int, failure error) (started []*modelCall) {
	ended := o.now
	discarded := maps.Clone(values) // less those that are stored
	if o.overdue(c) {
		ended, values, failure = c.started+modelTimeout, nil, lrumap.ErrTimeout
	}
	o.stats.Pending--
	o.stats.Loads++
	if c.refresh {
		o.stats.Refreshes++
	}
	if c.automatic {
		o.automatic--
	}
	o.stats.LoadTime += time.Duration(max(ended-c.started, 0))
	if failure != nil {
		o.stats.LoadErrors++
	}
	var failed []string // the keys whose errors may be cached
	for _, l := range c.loads {
		value, ok := values[l.key]
		mayCache := !ok && !l.superseded && o.errorAge != nil
		if mayCache {
			failed = append(failed, l.key)
		}
		if ok {
			if l.entry = (lrumap.Entry[int]{Value: value, Size: modelSize(l.key, value), FromLoader: true}); !l.superseded {
				delete(o.failures, l.key)
			}
		}
		var report error
		if l.result = results(value, nil); !ok {
			l.result, report = results(0, cmp.Or(failure, lrumap.ErrNotFound)), failure
		}
		for _, follower := range l.followers {
			follower.result = l.result
		}
		deleted := func(tag string) bool { return slices.Contains(c.deleted, tag) }
		if o.loads[l.key] == l && ok && slices.ContainsFunc(modelTags(l.key, value), deleted) {
			delete(o.loads, l.key)
		}
		if o.loads[l.key] == l {
			delete(o.loads, l.key)
			if ok {
				if _, _, report = o.swap(l.key, value); report == nil && !o.noStore(value) {
					l.entry.ExpiresIn = o.maxAgeOf(o.find(l.key))
					delete(discarded, l.key)
				}
			}
			switch old := o.find(l.key); {
			case old == nil, ok && report == nil, !ok && failure != nil:
			case o.stale(old):
				o.remove(old, "stale")
			default:
				o.remove(old, "deleted")
			}
		}
		if report != nil {
			if !mayCache {
				o.backOff(l.key, ended)
			}
			o.log = append(o.log, results("OnLoadError", l.key, report))
		}
	}
	for _, l := range c.loads {
		if l.queued != nil {
			if started = append(started, o.follow(l.key, l.queued)...); l.queued.result != "" {
				o.log = append(o.log, results("OnLoadError", l.key, lrumap.ErrTooManyLoads))
			}
		}
	}
	for _, key := range failed {
		o.fail(key, cmp.Or(failure, lrumap.ErrNotFound), ended)
	}
	for key, value := range discarded {
		o.stats.Discarded++
		o.unordered = append(o.unordered, text("OnDiscard", key, value))
	}
	return started
}

// fail counts a failed load of key, and caches its error or else backs off.
func (o *model) fail(key string, err error, ended int64) {
	f := modelFailure{count: o.failures[key].count + 1}
	o.unordered = append(o.unordered, results("error age", err, f.count))
	if age := o.errorAge(err, f.count); age > 0 {
		f.err, f.until = err, ended+int64(age)
	} else if !errors.Is(err, lrumap.ErrNotFound) {
		o.backOff(key, ended)
	}
	o.failures[key] = f
}

func (o *model) backOff(key string, ended int64) {
	if e := o.find(key); e != nil && o.loads[key] == nil {
		e.refreshAt = max(e.refreshAt, ended+int64(e.refreshAfter)-1)
	}
}
