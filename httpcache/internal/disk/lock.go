package disk

import (
	"errors"
	"io"
	"os"
	"time"
)

// Processes take turns at the lock. A writer starts nothing new after maxTurn, so that it
// lets go within 50 ms. It then pauses for longer than any release waits between two tries.
const (
	maxTurn  = 45 * time.Millisecond
	pause    = 3 * time.Millisecond
	maxRetry = time.Millisecond

	// maxStall is how long a writer waits for a process that holds the lock and makes no progress.
	maxStall = 2 * time.Second
)

var errLocked = errors.New("another process holds the folder's lock")

// A fileLock is the state of the lock between processes, which is on the ledger's file.
type fileLock struct {
	path string
	file *os.File // nil unless it is locked
	err  error    // why it is not

	turnEnd, unlockedAt time.Time

	// What the ledger was like when another process was last seen to change it. This outlasts
	// a wait, so a stopped process costs only one.
	seen   fingerprint
	seenAt time.Time
}

type fingerprint struct {
	modified int64
	slots    string // empty on Windows, where a locked file cannot be read
}

func (l *ledger) locked() bool { return l.file != nil }

// lock tries to hold the lock, within its turn. It gives up once the ledger has not changed for maxStall.
func (l *ledger) lock() {
	for wait := 50 * time.Microsecond; !l.locked() && errors.Is(l.tryLock(), errLocked) && !l.stalled(); wait *= 2 {
		wait = min(wait, maxRetry)
		time.Sleep(wait)
	}
	l.share()
}

// share gives other processes their turn, if this one's is over. The lock may be lost.
func (l *ledger) share() {
	if l.locked() && !time.Now().Before(l.turnEnd) {
		l.changed = true // those who wait must see progress
		l.err = l.unlock()
		if time.Sleep(pause); l.err == nil {
			l.lock()
		}
	}
}

func (l *ledger) stalled() bool {
	var now fingerprint
	if info, err := os.Lstat(l.path); err == nil {
		slots, _ := readFile(l.path, ledgerSize)
		now = fingerprint{info.ModTime().UnixNano(), string(slots)}
	}
	if l.seenAt.IsZero() || now != l.seen {
		l.seen, l.seenAt = now, time.Now()
	}
	return time.Since(l.seenAt) >= maxStall
}

// tryLock locks the ledger and reads it.
func (l *ledger) tryLock() error {
	if l.file, l.err = openLocked(l.path); l.err != nil {
		return l.err
	}
	l.slots, l.changed, l.seenAt = [ledgerSize]byte{}, false, time.Time{}
	if _, err := l.file.ReadAt(l.slots[:], 0); err != nil && !errors.Is(err, io.EOF) {
		l.err = errors.Join(err, l.unlock())
		return l.err
	}
	// A gap that was shorter than a pause earns its part of a new turn.
	now := time.Now()
	end := now.Add(maxTurn)
	if gap := now.Sub(l.unlockedAt); gap >= pause {
		l.turnEnd = end
	} else if l.turnEnd = l.turnEnd.Add(gap + gap*(maxTurn/pause)); l.turnEnd.After(end) {
		l.turnEnd = end
	}
	return nil
}

// unlock saves the ledger and lets go of the lock, if it is held.
func (l *ledger) unlock() error {
	if !l.locked() {
		return nil
	}
	err := errors.Join(l.save(), closeLocked(l.file))
	l.file, l.unlockedAt = nil, time.Now()
	return err
}
