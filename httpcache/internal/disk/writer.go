package disk

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/lrumap/lrumap/internal/inuse"
)

// run is the writer. It makes the changes in the queue, and ends when there are no more.
// If it cannot lock other processes out, it still removes files, but writes none.
func (f *Folder) run() {
	var c change
	for stop := false; !stop; {
		err := f.lock()
		switch c = f.queue.next(c.batch != nil); {
		case c.batch != nil:
			err = cmp.Or(f.removeBatch(c.batch), err)
		case c.write != nil:
			err = cmp.Or(f.replace(&c.write.content, c.write.name), err)
		}
		// The lock goes before the last callers wake, since their program may then exit. It also
		// goes after an error, because the ledger may have vanished with the folder.
		last := f.queue.empty()
		if last || err != nil {
			err = cmp.Or(err, f.ledger.unlock())
		}
		f.report(err)
		stop = f.queue.finish(last)
	}
}

// lock locks the ledger if it can. It makes a folder again that has vanished, and reports that.
func (f *Folder) lock() error {
	f.ledger.lock()
	if err := f.ledger.err; errors.Is(err, fs.ErrNotExist) && f.makeRoot() == nil {
		f.ledger.lock()
		return err
	}
	return nil
}

// removeBatch removes the files that the members of batch stand for. It lists a shard once,
// however many of its URLs are in the batch.
func (f *Folder) removeBatch(batch removals) (err error) {
	for n := range batch {
		if n.isPrefix() {
			f.queue.noteRemoval(n, nil) // the batch hides its files until it is done
		}
	}
	for n := range batch {
		if !n.isPrefix() {
			f.ledger.share()
			err = cmp.Or(err, f.discard(n))
		}
	}
	for shard, prefixes := range batch.shards() {
		f.ledger.share()
		names, listErr := f.list(shard)
		if err = cmp.Or(err, listErr); listErr != nil {
			for _, prefix := range prefixes {
				f.queue.noteRemoval(prefix, listErr)
			}
		}
		for _, n := range names {
			if batch.has(n) {
				f.ledger.share()
				err = cmp.Or(err, f.discard(n))
			}
		}
	}
	if batch[everything] && f.ledger.locked() {
		err = cmp.Or(err, f.IO.Remove(f.path(tempName)), f.ledger.reset())
	}
	return err
}

// replace removes the responses that match the request of c, and then writes its file.
func (f *Folder) replace(c *content, n name) (err error) {
	varies, _ := f.readIndex(c.query.URL)
	for _, key := range c.query.keys(append(varies, "")) {
		if other := responseName(c.query.URL, key); other != n {
			err = cmp.Or(err, f.discard(other))
		}
	}
	if err = cmp.Or(err, f.discard(n)); err != nil || c.parts == nil {
		return err
	}

	// Room is made for the file and its line in the index first, because that may evict the index.
	size := sizeOf(c.parts)
	if c.vary != "" {
		size += int64(len(c.vary)) + 1
	}
	if size > f.maxBytes-ledgerSize {
		return nil
	}
	if err = cmp.Or(f.makeRoom(size), f.ledger.err); err == nil && c.vary != "" {
		err = f.addToIndex(c.query.URL, c.vary)
	}
	if err != nil {
		return err
	}
	return f.write(n, c.parts...)
}

// discard removes a file that is out of date. If it cannot, the file is not read again.
func (f *Folder) discard(n name) error {
	err := f.remove(n)
	f.queue.noteRemoval(n, err)
	return err
}

// remove removes a file, if it exists, and takes it off the ledger.
func (f *Folder) remove(n name) error {
	info, err := os.Lstat(f.path(n))
	if err != nil {
		return unlessMissing(err)
	}
	if err = f.IO.Remove(f.path(n)); err == nil {
		f.ledger.add(n.shard(), -info.Size())
	}
	return err
}

func sizeOf(parts [][]byte) (size int64) {
	for _, part := range parts {
		size += int64(len(part))
	}
	return size
}

// write makes a file that does not exist, and needs the lock. Readers see all of it or nothing.
func (f *Folder) write(n name, parts ...[]byte) error {
	// The ledger goes first, so that it errs on the high side if the process is killed.
	size, temp, path := sizeOf(parts), f.path(tempName), f.path(n)
	f.ledger.add(n.shard(), size)
	err := f.ledger.save()
	if err == nil {
		err = f.IO.Create(temp, parts)
	}
	if err == nil {
		_ = f.touch(temp) // or else it has the file system's time
		if err = inuse.Rename(temp, path); errors.Is(err, fs.ErrNotExist) && os.Mkdir(filepath.Dir(path), 0o700) == nil {
			err = inuse.Rename(temp, path)
		}
	}
	if err != nil {
		f.ledger.add(n.shard(), -size)
		_ = f.IO.Remove(temp)
		return err
	}
	f.written.Add(size)
	return nil
}
