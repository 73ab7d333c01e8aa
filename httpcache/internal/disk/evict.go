package disk

import (
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"time"
)

// Eviction looks at a sample of the files, so that its cost does not grow with the
// folder. In a folder of up to minSample files, the sample is all of them.
const (
	minSample = 1024
	evictPart = 16 // at least one in so many of a sample is evicted, which pays for it
)

// maxAhead is how far in the future a file's last use may be. Past that, a clock has been
// set back, and the file would outlast every one that is used since.
const maxAhead = time.Minute

var errFull = errors.New("no file can be evicted to make room")

type file struct {
	name name
	used time.Time
}

// makeRoom evicts the least recently used responses until size more bytes fit. Other
// processes may have their turn meanwhile.
func (f *Folder) makeRoom(size int64) error {
	excess := func() int64 { return f.total() + size - f.maxBytes }
	for excess() > 0 {
		sample := f.sample(excess())
		if excess() <= 0 { // sampling has corrected the ledger
			break
		}
		slices.SortFunc(sample, func(a, b file) int { return a.used.Compare(b.used) })
		evicted := false
		for i, victim := range sample {
			if f.ledger.share(); i >= len(sample)/evictPart && evicted && excess() <= 0 || !f.ledger.locked() {
				break
			}
			evicted = f.remove(victim.name) == nil || evicted
		}
		if !evicted {
			return errFull
		}
	}
	return nil
}

// total returns the size of the folder. It measures the shards that the ledger does
// not know. Without the lock, it returns 0.
func (f *Folder) total() int64 {
	for f.ledger.locked() {
		total, known := int64(ledgerSize), true
		for shard := range shards {
			size := f.ledger.size(byte(shard))
			if total += size; size == unknown {
				f.scan(byte(shard))
				known = false // and another process may have had its turn
			}
		}
		if known {
			return total
		}
	}
	return 0
}

// sample returns the files of some shards: enough to free excess bytes with only the
// older ones among them.
func (f *Folder) sample(excess int64) (sample []file) {
	var bytes int64
	for _, shard := range rand.Perm(shards) {
		if len(sample) >= minSample && bytes/evictPart >= excess {
			break
		}
		if f.ledger.size(byte(shard)) > 0 {
			sample = append(sample, f.scan(byte(shard))...)
			bytes += f.ledger.size(byte(shard))
		}
	}
	return sample
}

// scan returns the files in a shard, and corrects the ledger. An index counts as
// used just after the last of its responses, so that it outlasts them.
func (f *Folder) scan(shard byte) (files []file) {
	f.ledger.share()
	names, _ := f.list(shard) // what cannot be listed cannot be evicted either
	var total int64
	latest, lastUse := time.Now().Add(maxAhead), map[name]time.Time{}
	for _, name := range names {
		info, err := os.Lstat(f.path(name))
		if err != nil {
			continue
		}
		used := info.ModTime()
		if used.After(latest) {
			used = used.AddDate(-1000, 0, 0) // such files go first, in their own order
		}
		files = append(files, file{name, used})
		total += info.Size()
		if used.After(lastUse[name.url()]) {
			lastUse[name.url()] = used
		}
	}
	for i, file := range files {
		if file.name.isIndex() {
			files[i].used = lastUse[file.name.url()].Add(1)
		}
	}
	f.ledger.set(shard, total)
	return files
}
