package disk

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"sync"
	"time"
)

const (
	slotSize   = 8
	ledgerSize = shards * slotSize
	unknown    = -1 // the size of a shard whose slot is missing or damaged

	maxLockWait = 2 * time.Second
)

var errLocked = errors.New("another process holds the folder's lock")

// A ledger is the open file that records the bytes in each shard, so that nobody has
// to read the whole folder to know its size. It is also the lock between processes.
type ledger struct {
	file    *os.File
	writing *sync.Mutex
	slots   [ledgerSize]byte
	changed bool
}

// lock takes f.writing, and locks other processes out. It holds neither while it
// waits for one of them. A process that has been stopped may keep the lock for good,
// so after one wait in vain, later calls do not wait until one has succeeded.
func (f *Folder) lock(wait time.Duration) (*ledger, error) {
	start := time.Now()
	for pause := 50 * time.Microsecond; ; pause = min(2*pause, 2*time.Millisecond) {
		f.writing.Lock()
		file, err := openLocked(f.path(ledgerName))
		if err == nil {
			f.contended.Store(false)
			l := &ledger{file: file, writing: &f.writing}
			if _, err := file.ReadAt(l.slots[:], 0); err != nil && !errors.Is(err, io.EOF) {
				return nil, errors.Join(err, l.unlock())
			}
			return l, nil
		}
		f.writing.Unlock()
		if time.Since(start) >= maxLockWait {
			f.contended.Store(true)
		}
		if !errors.Is(err, errLocked) || f.contended.Load() || time.Since(start) >= wait {
			return nil, err
		}
		time.Sleep(pause)
	}
}

// unlock saves the ledger, and lets go of both locks.
func (l *ledger) unlock() error {
	defer l.writing.Unlock()
	return errors.Join(l.save(), closeLocked(l.file))
}

func (l *ledger) save() (err error) {
	if l.changed {
		_, err = l.file.WriteAt(l.slots[:], 0)
		l.changed = false
	}
	return err
}

// reset makes the size of every shard unknown.
func (l *ledger) reset() error {
	l.slots, l.changed = [ledgerSize]byte{}, false
	return l.file.Truncate(0)
}

// slot returns a size of six bytes, and then two that check it.
func (l *ledger) slot(shard byte) []byte { return l.slots[int(shard)*slotSize:][:slotSize] }

func check(slot []byte) uint16 { return uint16(crc32.Checksum(slot[:slotSize-2], castagnoli)) }

// size returns the bytes in a shard, or unknown.
func (l *ledger) size(shard byte) int64 {
	slot := l.slot(shard)
	n := binary.BigEndian.Uint64(slot)
	if uint16(n) != check(slot) {
		return unknown
	}
	return int64(n >> 16)
}

func (l *ledger) set(shard byte, size int64) {
	slot := l.slot(shard)
	clear(slot)
	if size >= 0 {
		binary.BigEndian.PutUint64(slot, uint64(size)<<16)
		binary.BigEndian.PutUint16(slot[slotSize-2:], check(slot))
	}
	l.changed = true
}

func (l *ledger) add(shard byte, delta int64) {
	if size := l.size(shard); size != unknown {
		l.set(shard, size+delta)
	}
}
