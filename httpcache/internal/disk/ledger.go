package disk

import (
	"encoding/binary"
	"hash/crc32"
)

const (
	slotSize   = 8
	ledgerSize = shards * slotSize
	unknown    = -1 // the size of a shard whose slot is missing or damaged
)

// A ledger is the file that records the bytes in each shard, so that nobody has to read
// the whole folder to know its size. Changes that are made without the lock are not saved.
type ledger struct {
	fileLock
	slots   [ledgerSize]byte
	changed bool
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
