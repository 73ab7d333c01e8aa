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

var errFull = errors.New("no file can be evicted to make room")

type file struct {
	name name
	size int64
	used time.Time
}

// makeRoom evicts the least recently used responses until size more bytes fit.
func (f *Folder) makeRoom(l *ledger, size int64) error {
	for excess := f.total(l) + size - f.maxBytes; excess > 0; {
		sample := f.sample(l, excess)
		slices.SortFunc(sample, func(a, b file) int { return a.used.Compare(b.used) })
		if excess = f.total(l) + size - f.maxBytes; excess <= 0 { // sampling has corrected the ledger
			return nil
		}
		left := excess
		for i, victim := range sample {
			if left <= 0 && i >= len(sample)/evictPart {
				break
			}
			if remove(f.path(victim.name)) == nil {
				l.add(victim.name.shard(), -victim.size)
				left -= victim.size
			}
		}
		if left >= excess {
			return errFull
		}
		excess = left
	}
	return nil
}

// total returns the size of the folder. It measures the shards that the ledger does
// not know.
func (f *Folder) total(l *ledger) int64 {
	total := int64(ledgerSize)
	for shard := range shards {
		size := l.size(byte(shard))
		if size == unknown {
			f.scan(l, byte(shard))
			size = l.size(byte(shard))
		}
		total += size
	}
	return total
}

// sample returns the files of some shards: enough to free excess bytes with only the
// older ones among them.
func (f *Folder) sample(l *ledger, excess int64) (sample []file) {
	var bytes int64
	for _, shard := range rand.Perm(shards) {
		if len(sample) >= minSample && bytes/evictPart >= excess {
			break
		}
		if l.size(byte(shard)) > 0 {
			sample = append(sample, f.scan(l, byte(shard))...)
			bytes += l.size(byte(shard))
		}
	}
	return sample
}

// scan returns the files in a shard, and corrects the ledger. An index counts as
// used just after the last of its responses, so that it outlasts them.
func (f *Folder) scan(l *ledger, shard byte) (files []file) {
	names, _ := f.list(shard) // what cannot be listed cannot be evicted either
	var total int64
	lastUse := map[name]time.Time{}
	for _, name := range names {
		info, err := os.Lstat(f.path(name))
		if err != nil {
			continue
		}
		files = append(files, file{name, info.Size(), info.ModTime()})
		total += info.Size()
		if info.ModTime().After(lastUse[name.url()]) {
			lastUse[name.url()] = info.ModTime()
		}
	}
	for i, file := range files {
		if file.name.isIndex() {
			files[i].used = lastUse[file.name.url()].Add(1)
		}
	}
	l.set(shard, total)
	return files
}
