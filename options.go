package lrumap

import (
	"context"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"time"

	"github.com/benbjohnson/clock"
)

const (
	// Unlimited is the size limit that means no limit.
	Unlimited int64 = math.MaxInt64

	// Forever is a max age or timeout that never passes.
	Forever time.Duration = math.MaxInt64

	// NoStore is a max age that means that a value is not kept, and that this is
	// no error. [WithCalcMaxAge] can return it for a partial answer.
	// WithMaxAge(NoStore) turns a cache off, and loads are still coalesced.
	//
	// A write of such a value acts as Delete of its key. A loaded one goes to its
	// callers and to OnDiscard, and deletes the value that it was to refresh.
	// Assign and Restore leave it out.
	NoStore time.Duration = math.MinInt64 + 1 // time.Until gives MinInt64 for a zero time
)

// A Policy decides which entry is evicted to make room.
type Policy int

const (
	// LRU evicts the entry that was used least recently, exactly. It is the default.
	LRU Policy = iota

	// ScanResistant evicts entries that were used once before entries that are
	// used often. Popular keys therefore survive a scan of many other keys. The
	// algorithm may change.
	//
	// If sizes differ, a small entry that is used again stays longer than a
	// large one, because it gives more hits for its room. That favours the share
	// of requests that hit over the share of bytes.
	//
	// A hit normally takes no lock, even if it restarts an age. It takes the
	// lock if a deadline has passed, if its value is due for refresh, or if the
	// hash table is being resized. Because reads do not lock, a reader may see
	// an eviction an instant before it can see the new value that caused it.
	// Storing a value always allocates.
	//
	// Every promise of the package holds, except exact order. "Oldest" and
	// "newest" mean first and last in the policy's queues. A hit does not move
	// its entry in those queues, and a new key is not always the last. The
	// policy admits every value that is stored, and the same calls always cause
	// the same evictions.
	ScanResistant
)

// String returns "LRU" or "ScanResistant".
func (p Policy) String() string {
	switch p {
	case LRU:
		return "LRU"
	case ScanResistant:
		return "ScanResistant"
	}
	return "Policy(" + strconv.Itoa(int(p)) + ")"
}

// An Option configures a map with keys K and values V. If an option is
// repeated, the last one wins, except for [WithWarmer].
//
// [New] fails with [ErrInvalidOption] if a limit or duration is not positive,
// or if an option, clock or function is nil. That holds even for an option that
// a later one overrides.
type Option[K comparable, V any] func(*config)

// A Setting is an option that fits any map: it can be passed as an [Option] of
// any key and value type. To collect options, use a []Option[K, V].
type Setting = func(*config)

// WithMaxSize limits the total size of the entries to n. Without
// [WithCalcSize], n is the number of entries. The default is [Unlimited]. For a
// limit in bytes, use [WithMaxBytes].
//
// Whatever the limit, a map holds at most 1,000,000,000 entries, and evicts
// when it reaches that number.
func WithMaxSize(n int64) Setting {
	return func(c *config) {
		c.check(checkPositive("WithMaxSize", n))
		c.maxSize = n
	}
}

// WithPolicy chooses which entries are evicted. The default is [LRU].
func WithPolicy(p Policy) Setting {
	return func(c *config) {
		if p != LRU && p != ScanResistant {
			c.check(fmt.Errorf("%w: WithPolicy(%v) is neither LRU nor ScanResistant", ErrInvalidOption, p))
		}
		c.policy = p
	}
}

// WithMaxAge makes an entry stale once its age is greater than d. The default
// is [Forever]. [NoStore] turns the cache off, except for entries with a max age
// of their own, as from [WithCalcMaxAge], and for cached errors.
func WithMaxAge(d time.Duration) Setting {
	return func(c *config) {
		c.check(checkMaxAge("WithMaxAge", d))
		c.maxAge = d
	}
}

// WithAccessUpdatesTimestamp makes each use of an entry restart its age. The
// max age then limits how long an entry may stay idle. By default, reading a
// value does not restart its age.
//
// Under [ScanResistant], a hit only notes the time, and the map catches up when
// the entry's earlier deadline passes. That counts as reaping one entry, so
// stale entries may wait for more calls. A write that needs room catches up with
// every such entry first, which is slow if a great many deadlines pass at once.
// Entries that expire at the same instant are reaped in no particular order,
// though the same calls always give the same order.
func WithAccessUpdatesTimestamp(on bool) Setting {
	return func(c *config) { c.sliding = on }
}

// WithClock makes the map take all time from c, such as a [clock.Mock]. The
// default is the monotonic clock, which may pause while the machine sleeps. The
// map can follow c up to 292 years before or after the time that c showed at
// [New].
func WithClock(c clock.Clock) Setting {
	return func(cfg *config) {
		if v := reflect.ValueOf(c); c == nil || v.Kind() == reflect.Pointer && v.IsNil() {
			cfg.check(errNil("the clock of WithClock"))
			return
		}
		cfg.clock = c
	}
}

// WithLoadTimeout makes a load fail with [ErrTimeout] after d, which may be
// [Forever]. The default is 10 seconds. [Timeout] overrides it for one load.
func WithLoadTimeout(d time.Duration) Setting {
	return func(c *config) {
		c.check(checkPositive("WithLoadTimeout", d))
		c.loads.timeout = d
	}
}

// WithRefreshAfter reloads values that are in use before they go stale. A value
// is due for refresh once more than d has passed since it was stored. The
// default, [Forever], means no refresh. Keep d below the max age, or values go
// stale before they are due.
//
// When [LRUMap.SetIfNull], [LRUMap.GetOrLoad] or [LRUMap.GetOrLoadAll] hits a
// value that is due, it returns that value at once. It also starts one
// automatic refresh in the background, with that call's loader. The refresh is
// a pending load like any other.
//
// If the refresh fails, the old value stays until it is stale, and no automatic
// refresh of the key starts for min(d, 1s), or else while [WithCalcErrorAge]
// caches the error. If the loader's error matches [ErrNotFound], or the map
// refuses the new value, the map deletes the old value.
func WithRefreshAfter(d time.Duration) Setting {
	return func(c *config) {
		c.check(checkPositive("WithRefreshAfter", d))
		c.refresh = d
	}
}

// WithRefreshWait makes a hit wait for its refresh, so that callers get the old
// value only when the source is slow or down. By default a hit does not wait.
//
// A hit waits if it starts a refresh or finds an automatic one pending. The
// wait ends no later than d after that refresh began, and d may be [Forever].
// The caller then gets:
//
//   - the new value, if the refresh succeeds in time;
//   - the error, if the refresh returns [ErrNotFound] in time;
//   - the old value and no error, if the refresh fails, times out or is late;
//   - the old value at once, if no refresh can start.
//
// If the old value goes stale during the wait, the caller is treated like one
// who missed and joined the load. If the caller's context ends during the wait,
// the caller gets the context's error.
//
// Only the calls that take a loader wait. They do not if a loader asks for its
// own key, or if the caller's context has already ended.
func WithRefreshWait(d time.Duration) Setting {
	return func(c *config) {
		c.check(checkPositive("WithRefreshWait", d))
		c.loads.refreshWait = d
	}
}

// WithMaxPendingLoads protects the source by limiting pending loads to n. The
// default is no limit. A batch counts as one load, and a superseded load still
// counts. A load that has timed out does not, even if its loader still runs.
//
// At the limit, a miss or a [LRUMap.Refresh] that would start another load
// fails at once with [ErrTooManyLoads], and the map skips automatic refreshes.
// To leave room for misses, automatic refreshes take at most half of n, rounded
// up.
func WithMaxPendingLoads(n int) Setting {
	return func(c *config) {
		c.check(checkPositive("WithMaxPendingLoads", n))
		c.loads.maxLoads = n
	}
}

// WithReapInterval reaps all stale entries every d, so that even an idle map
// frees their memory and runs their hooks. The map uses a timer on its own
// clock, and skips the ticks at which nothing is stale. It holds the lock only
// briefly at a time. The timer stops at [LRUMap.Close], or when the map is
// garbage collected.
func WithReapInterval(d time.Duration) Setting {
	return func(c *config) {
		c.check(checkPositive("WithReapInterval", d))
		c.reapEvery = d
	}
}

// WithStats makes the map keep the counters of [Stats].
func WithStats() Setting {
	return func(c *config) { c.stats = true }
}

// WithJSONSnapshots makes [LRUMap.Save] encode values with encoding/json
// instead of gob. Use it for decoded API responses, which often hold things
// that gob cannot keep, such as a field that points to false, or an any whose
// types are not registered. The value type must keep its name from one run to
// the next, but may gain or lose fields. Keys are still encoded with gob.
// [LRUMap.Restore] reads both kinds of snapshot, whatever the map's options.
//
// JSON loses the following without an error:
//
//   - unexported fields, fields tagged "-", and empty fields tagged
//     "omitempty";
//   - the type of a value inside an interface (it comes back as decoded JSON,
//     so every number there is a float64);
//   - bytes in a string that are not UTF-8 (they become U+FFFD, which can merge
//     two keys of a map inside a value);
//   - the other fields of a struct that embeds a type with a MarshalJSON
//     method, such as time.Time;
//   - the white space in a json.RawMessage;
//   - the name of a time.Time's zone;
//   - the fact that two pointers pointed to the same thing.
//
// Save fails for a value that JSON cannot encode or read back, such as NaN. It
// also fails if the value type is a struct that has fields, but none that JSON
// writes and no marshaler. The same goes for a pointer, slice, array or map of
// such a struct. As a field or inside an interface, it comes back empty.
func WithJSONSnapshots() Setting {
	return func(c *config) { c.jsonValues = true }
}

// WithCalcSize gives each entry the size that f returns, instead of 1. The map
// calls f outside the lock, once each time it stores a value. Use it for
// units of your own, or for values that [WithMaxBytes] cannot measure. Entries
// of size 0 escape the limit, so return at least 1.
func WithCalcSize[K comparable, V any](f func(K, V) int64) Option[K, V] {
	return typed("WithCalcSize", f, func(m *LRUMap[K, V]) { m.calculators().size = f })
}

// WithCalcMaxAge gives each entry its own max age, as [LRUMap.SetWithMaxAge]
// does. The age that f returns replaces the map's max age for that entry. The
// map calls f outside the lock, once each time it stores a value.
//
// Return [NoStore] for a value that must not be kept. For any other age that is
// not positive, the map refuses the value with [ErrInvalidMaxAge]. A loaded value
// is then returned to its callers, and OnLoadError hears of it.
func WithCalcMaxAge[K comparable, V any](f func(K, V) time.Duration) Option[K, V] {
	return typed("WithCalcMaxAge", f, func(m *LRUMap[K, V]) { m.calculators().maxAge = f })
}

// WithCalcRefreshAfter gives each entry its own refresh interval. The interval
// that f returns replaces that of [WithRefreshAfter]. If it is [Forever] or is
// not positive, the entry is not refreshed automatically.
//
// The map calls f outside the lock, once each time it stores a value.
// [LRUMap.Restore] calls f again, and counts the interval from when the value
// was first stored. If f measures the time that is left until an expiry, a
// restored value is therefore refreshed early.
func WithCalcRefreshAfter[K comparable, V any](f func(K, V) time.Duration) Option[K, V] {
	return typed("WithCalcRefreshAfter", f, func(m *LRUMap[K, V]) { m.calculators().refreshAfter = f })
}

// WithCalcTags gives each entry the tags that f returns, for use with
// [LRUMap.DeleteTagged]. Any string can be a tag, and repeated tags are
// ignored. The map calls f outside the lock, once each time it stores a value,
// and does not keep the slice.
//
// Tags take memory, which [WithMaxBytes] counts and [EntryOverhead] does not. An
// entry with tags takes 24 extra bytes, plus 32 for each of its tags. Each
// distinct tag also takes about 100 bytes and a copy of its name, for as long as
// any entry has it.
func WithCalcTags[K comparable, V any](f func(K, V) []string) Option[K, V] {
	return typed("WithCalcTags", f, func(m *LRUMap[K, V]) { m.calculators().tags = f })
}

// WithOnEvict sets the hook of [LRUMap.OnEvict].
func WithOnEvict[K comparable, V any](f func(K, V)) Option[K, V] {
	return typed("WithOnEvict", f, func(m *LRUMap[K, V]) { m.OnEvict(f) })
}

// WithOnStale sets the hook of [LRUMap.OnStale].
func WithOnStale[K comparable, V any](f func(K, V)) Option[K, V] {
	return typed("WithOnStale", f, func(m *LRUMap[K, V]) { m.OnStale(f) })
}

// WithOnRemove sets the hook of [LRUMap.OnRemove].
func WithOnRemove[K comparable, V any](f func(K, V)) Option[K, V] {
	return typed("WithOnRemove", f, func(m *LRUMap[K, V]) { m.OnRemove(f) })
}

// WithOnRelease sets the hook of [LRUMap.OnRelease].
func WithOnRelease[K comparable, V any](f func(K, V, Reason)) Option[K, V] {
	return typed("WithOnRelease", f, func(m *LRUMap[K, V]) { m.OnRelease(f) })
}

// WithWarmer adds a warmer for [LRUMap.Warm] to run. It may be repeated.
func WithWarmer[K comparable, V any](w Warmer[K, V]) Option[K, V] {
	return typed("WithWarmer", w, func(m *LRUMap[K, V]) {
		m.warming = m.warming.add(func(ctx context.Context) error { return w(ctx, m) })
	})
}
