package lrumap

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/snapshot"
	"github.com/lrumap/lrumap/internal/store"
	"github.com/lrumap/lrumap/internal/timeouts"
)

// Save writes a snapshot of the fresh entries to w, with their order, their
// ages and any max ages of their own. [LRUMap.Restore] can read it in this or
// any later release. Like [LRUMap.All], Save works on a copy of the entries. It
// changes neither order nor age.
//
// Save encodes keys with encoding/gob, and values too unless the map has
// [WithJSONSnapshots], which lists what JSON loses and refuses. A type inside an
// interface needs gob.Register. gob changes some data on the way:
//
//   - an empty slice comes back nil;
//   - a nil map inside a map or slice comes back empty;
//   - a negative zero may come back as zero;
//   - a time.Time keeps its offset, but not the name of its zone;
//   - two pointers to the same thing come back pointing to separate copies.
//
// If gob would lose more than that, Save fails with an error that names the
// type. It fails for:
//
//   - a key that holds a pointer, or would come back unequal;
//   - an unexported field, a channel or a function, unless a GobEncode or
//     MarshalBinary method and the matching decoder handle it;
//   - a field that an embedded type's marshaler would leave out;
//   - a field that points to a zero number, string or bool, or to an empty
//     slice, because gob would return a nil pointer;
//   - a nil pointer inside a slice, array, map or interface;
//   - a *T inside an interface when T was registered, or the reverse;
//   - an interface type whose methods include a marshaler;
//   - a value that contains itself.
func (m *LRUMap[K, V]) Save(w io.Writer) error {
	if w == nil {
		return errNil("Save's writer")
	}
	if err := m.save(w); err != nil {
		return timeouts.Keep(fmt.Errorf("lrumap: saving: %w", err))
	}
	return nil
}

func (m *LRUMap[K, V]) save(w io.Writer) error {
	if m.jsonValues {
		return snapshot.WriteJSON(w, m.clock.Wall(), m.records())
	}
	return snapshot.Write(w, m.clock.Wall(), m.records())
}

func (m *LRUMap[K, V]) records() (records []snapshot.Record[K, V]) {
	m.lockAt(m.clock.Now())
	m.reapLocked(reapAll)
	now, timesOf, entries := m.now, m.store.CopyTimes(), m.store.Copy()
	defer m.release(entries)
	m.unlock()
	records = make([]snapshot.Record[K, V], 0, entries.Len())
	for e := range entries.All {
		t := timesOf(e)
		records = append(records, snapshot.Record[K, V]{Key: e.Key, Value: e.Value,
			Age: nanos.Between(t.Stamp, now), MaxAge: t.OwnMaxAge, Stored: nanos.Between(m.storedAt(t), now)})
	}
	return records
}

// Restore replaces the map's contents with the snapshot in r, as
// [LRUMap.Assign] does. It reads r to its end, but stops early once the bytes
// cannot be a snapshot.
//
// The time since the save, measured by the wall time of the map's clock, is
// added to each entry's age. If an entry was saved with its own max age, that
// overrides [WithCalcMaxAge]. Restore skips entries that are stale or that Set
// would refuse. It takes the others from newest to oldest, and stops at the
// first that does not fit. No hook runs for an entry that it leaves out.
//
// Restore returns [ErrBadSnapshot], with the cause, if the snapshot is
// truncated, has been altered, has a newer format version, or has other key or
// value types. It does the same if a JSON value no longer decodes. After any
// error the map is unchanged.
//
// The snapshot's checksum detects damage but not forgery, so restore only data
// that you trust.
func (m *LRUMap[K, V]) Restore(r io.Reader) error {
	if r == nil {
		return errNil("Restore's reader")
	}
	saved, records, err := snapshot.Read[K, V](r)
	if failed := new(snapshot.ReadError); errors.As(err, &failed) {
		return timeouts.Keep(fmt.Errorf("lrumap: restoring: %w", failed.Err))
	} else if err != nil {
		return fmt.Errorf("%w: %w", ErrBadSnapshot, err)
	}
	items := make([]store.Item[K, V], len(records))
	for i, r := range records {
		items[i] = newItem(r.Key, r.Value)
		items[i].HasOwnAge, items[i].OwnMaxAge = r.MaxAge != 0, r.MaxAge
		m.measure(&items[i])
	}
	downtime := max(m.clock.Wall().Sub(saved), 0)
	since := func(d time.Duration) time.Duration { return time.Duration(nanos.After(int64(downtime), d)) }

	m.lockAt(m.clock.Now())
	defer m.unlock()
	first, room := len(items), m.store.MaxSize // items[first:] are kept
	for i, it := range slices.Backward(items) {
		age, maxAge := since(records[i].Age), cmp.Or(it.OwnMaxAge, m.store.MaxAge())
		if age > maxAge || m.refusesLocked(&it) {
			continue
		}
		if room -= it.Size; room < 0 || len(items)-first == m.store.MaxLen {
			break
		}
		first--
		items[first] = it
		m.stamp(&items[first], nanos.Before(m.now, age), nanos.Before(m.now, since(records[i].Stored)))
	}
	m.resetLocked(items[first:])
	return nil
}

// SaveFile is like [LRUMap.Save], but writes to a file of mode 0600. The save
// is atomic: SaveFile writes and syncs a temporary file in the same folder, and
// then renames it. If the call fails or the process is killed, an earlier file
// at path stays intact. If calls overlap, the one that began last wins. SaveFile
// follows a symbolic link, and refuses to replace anything but a regular file.
//
// SaveFile then syncs the folder, so that the save survives a power cut. A folder
// that cannot be synced is no error. On Windows, SaveFile waits up to 127 ms for
// a process that has the earlier file open, and then fails.
func (m *LRUMap[K, V]) SaveFile(path string) error {
	m.lock()
	if m.saver == nil {
		m.saver = new(snapshot.Saver)
	}
	saver := m.saver
	m.unlock()
	if err := saver.ReplaceFile(path, m.save); err != nil {
		return fmt.Errorf("%s: lrumap: saving: %w", cmp.Or(path, `""`), err)
	}
	return nil
}

// RestoreFile is like [LRUMap.Restore], but reads from a file. If the file does
// not exist, the error matches [io/fs.ErrNotExist].
func (m *LRUMap[K, V]) RestoreFile(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("lrumap: restoring: %w", err)
	}
	defer func() { _ = file.Close() }() // it was only read
	if err := m.Restore(file); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}
