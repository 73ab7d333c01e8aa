package lrumap_test

import (
	"cmp"
	"fmt"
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

	entries []*modelEntry // oldest first
	stamps  int           // how many ages have started
	loads   map[string]*modelLoad
	log     []string
}

type modelEntry struct {
	key   string
	value int
	stamp int64
	seq   int // orders equal stamps
}

type modelLoad struct {
	key      string
	deadline int64
}

// modelSize is CalcSize. It ranges from -1 to 10.
func modelSize(_ string, value int) int64 { return int64(value%12 - 1) }

func (e *modelEntry) size() int64 { return modelSize(e.key, e.value) }

func (o *model) age(e *modelEntry) time.Duration { return time.Duration(max(o.now-e.stamp, 0)) }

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
	if why == "evicted" || why == "stale" {
		o.log = append(o.log, text("OnRemove", e.key, e.value), text("On", why, e.key, e.value))
	}
	o.log = append(o.log, text("OnRelease", e.key, e.value, why))
}

func (o *model) restart(e *modelEntry) {
	o.stamps++
	e.stamp, e.seq = o.now, o.stamps
}

func (o *model) reap() int {
	stale := slices.DeleteFunc(slices.Clone(o.entries), func(e *modelEntry) bool { return o.age(e) <= o.maxAge })
	slices.SortFunc(stale, func(a, b *modelEntry) int { return cmp.Or(cmp.Compare(a.stamp, b.stamp), a.seq-b.seq) })
	for _, e := range stale {
		o.remove(e, "stale")
	}
	return len(stale)
}

func (o *model) evictTo(size int64) {
	for o.total() > size {
		o.remove(o.entries[0], "evicted")
	}
}

func (o *model) peek(key string) (int, bool) {
	o.reap()
	if e := o.find(key); e != nil {
		return e.value, true
	}
	return 0, false
}

func (o *model) get(key string) (int, bool) {
	value, ok := o.peek(key)
	if ok {
		e := o.find(key)
		o.unlink(e)
		o.entries = append(o.entries, e)
		if o.sliding {
			o.restart(e)
		}
	}
	return value, ok
}

func (o *model) refusal(value int) error {
	switch size := modelSize("", value); {
	case size < 0:
		return lrumap.ErrInvalidSize
	case size > o.maxSize:
		return lrumap.ErrTooLarge
	}
	return nil
}

func (o *model) swap(key string, value int) (old int, replaced bool, err error) {
	if err := o.refusal(value); err != nil {
		return 0, false, err
	}
	delete(o.loads, key)
	if old, replaced = o.peek(key); replaced {
		o.remove(o.find(key), "replaced")
	}
	e := &modelEntry{key: key, value: value}
	o.restart(e)
	o.evictTo(o.maxSize - e.size())
	o.entries = append(o.entries, e)
	return old, replaced, nil
}

func (o *model) setIfAbsent(key string, value int) (int, bool, error) {
	if e := o.find(key); e != nil && o.age(e) <= o.maxAge {
		actual, _ := o.get(key)
		return actual, true, nil
	}
	if _, _, err := o.swap(key, value); err != nil {
		return 0, false, err
	}
	return value, false, nil
}

func (o *model) delete(key string) (int, bool) {
	delete(o.loads, key)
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
	next := model{now: o.now, maxSize: lrumap.Unlimited, maxAge: lrumap.Forever, stamps: o.stamps}
	for i, key := range keys {
		if err := o.refusal(values[i]); err != nil {
			return err
		}
		_, _, _ = next.swap(key, values[i])
	}
	if next.total() > o.maxSize {
		return lrumap.ErrTooLarge
	}
	for len(o.entries) > 0 {
		o.remove(o.entries[0], "deleted")
	}
	clear(o.loads)
	o.entries, o.stamps, o.log = next.entries, next.stamps, append(o.log, next.log...)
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

// join returns the load that a miss on key waits for.
func (o *model) join(key string, timeout time.Duration) (l *modelLoad, started bool) {
	if l := o.loads[key]; l != nil && o.now < l.deadline {
		return l, false
	}
	o.loads[key] = &modelLoad{key, o.now + int64(timeout)}
	return o.loads[key], true
}

// finish ends l with its loader's result, and returns what its callers get.
func (o *model) finish(l *modelLoad, value int, err error) (int, error) {
	if o.now >= l.deadline {
		err = lrumap.ErrTimeout
	}
	if o.loads[l.key] == l {
		delete(o.loads, l.key)
		if err == nil {
			_, _, _ = o.swap(l.key, value)
		}
	}
	if err != nil {
		return 0, err
	}
	return value, nil
}
