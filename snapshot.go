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
)

// Save writes the fresh entries to w, with their order, ages and own max ages,
// for [LRUMap.Restore] to read in this or any later release. It works on a
// copy, as a loop does, and changes no order or age.
//
// [WithJSONSnapshots] changes how values are written. Otherwise keys and values
// come back as encoding/gob returns them: an empty slice is nil,
// a nil map inside a map or slice is empty, a negative zero may be zero, a
// time.Time keeps its offset but not its zone's name, what two pointers shared is
// copied, and a type inside an interface needs gob.Register. Rather than lose more
// than that, Save fails and names the type for
//
//   - a key that holds a pointer, or would come back unequal;
//   - an unexported field, a channel or a function, unless a GobEncode or
//     MarshalBinary method and its counterpart take care of it;
//   - a field that an embedded type's marshaler would leave out;
//   - a field that points to a zero number, string or bool, or to an empty slice,
//     which gob would return as nil;
//   - a nil pointer inside a slice, array, map or interface;
//   - a *T inside an interface when T was registered, or the reverse;
//   - an interface type whose methods include a marshaler;
//   - a value that holds itself.
func (m *LRUMap[K, V]) Save(w io.Writer) error {
	if w == nil {
		return errNil("Save's writer")
	}
	write := snapshot.Write[K, V]
	if m.jsonValues {
		write = snapshot.WriteJSON[K, V]
	}
	if err := write(w, m.clock.Wall(), m.records()); err != nil {
		return fmt.Errorf("lrumap: saving: %w", err)
	}
	return nil
}

func (m *LRUMap[K, V]) records() (records []snapshot.Record[K, V]) {
	m.lockNow()
	m.reap(reapAll)
	now, timesOf := m.now, m.store.CopyTimes()
	m.unlockAndVisit(func(entries *store.Copy[K, V]) {
		records = make([]snapshot.Record[K, V], 0, entries.Len())
		for e := range entries.All {
			t := timesOf(e)
			records = append(records, snapshot.Record[K, V]{Key: e.Key, Value: e.Value,
				Age: nanos.Between(t.Stamp, now), MaxAge: t.OwnMaxAge, Stored: nanos.Between(m.storedAt(t), now)})
		}
	})
	return records
}

// Restore reads r to its end, and replaces the map's contents with the snapshot
// in it, as [LRUMap.Assign] does. The time since the save, by the clock's wall
// time, counts as age, and a saved max age wins over CalcMaxAge. It skips, with no
// hook, what is stale or refused, and keeps the newest entries up to the first
// that does not fit.
//
// A snapshot that is cut, altered, of a newer version, or of other key or value
// types gives [ErrBadSnapshot] with the cause. So does a JSON value that no longer
// decodes. Reading stops as soon as the bytes cannot be a snapshot. After any error the
// map is unchanged. The checksum finds damage, not forgery: restore only what you trust.
func (m *LRUMap[K, V]) Restore(r io.Reader) error {
	if r == nil {
		return errNil("Restore's reader")
	}
	saved, records, err := snapshot.Read[K, V](r)
	if failed := new(snapshot.ReadError); errors.As(err, &failed) {
		return fmt.Errorf("lrumap: restoring: %w", failed.Err)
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

	m.lockNow()
	defer m.unlock()
	first, room := len(items), m.store.MaxSize // items[first:] are kept
	for i, it := range slices.Backward(items) {
		age, maxAge := since(records[i].Age), cmp.Or(it.OwnMaxAge, m.store.MaxAge())
		if age > maxAge || m.refuses(&it) {
			continue
		}
		if room -= it.Size; room < 0 || len(items)-first == m.store.MaxLen {
			break
		}
		first--
		items[first] = it
		m.stamp(&items[first], nanos.Before(m.now, age), nanos.Before(m.now, since(records[i].Stored)))
	}
	m.reset(items[first:])
	return nil
}

// SaveFile is [LRUMap.Save] to a file of mode 0600. It is atomic and durable: it
// writes and syncs a temporary file in the same folder, and renames that. If it
// fails or is killed, an earlier file at path stays whole. Of calls that overlap,
// the one that began last wins.
func (m *LRUMap[K, V]) SaveFile(path string) error {
	m.lock()
	if m.saver == nil {
		m.saver = new(snapshot.Saver)
	}
	saver := m.saver
	m.unlock()
	if err := saver.ReplaceFile(path, m.Save); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// RestoreFile is [LRUMap.Restore] from a file. If there is none, the error
// matches [io/fs.ErrNotExist].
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
