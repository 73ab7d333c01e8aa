package lrumap

import "strconv"

// A Policy decides which entry is evicted to make room.
type Policy int

const (
	// LRU evicts the entry that was used least recently, exactly. It is the default.
	LRU Policy = iota

	// ScanResistant evicts entries that were used once before those used often,
	// so the keys in frequent use survive a scan of many others. A hit takes no
	// lock, unless it must reap or restart an age, its value is due for refresh, or
	// the table is being resized. So a read may miss an entry an instant before the
	// store that evicts it can be seen.
	//
	// Every promise holds but exact order: "oldest" and "newest" mean first and
	// last in the policy's queues, in which a hit does not move its entry and a new
	// key need not come last. A stored value is always admitted, and the same calls
	// give the same evictions. Each store allocates. The algorithm may change.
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
