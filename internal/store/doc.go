// Package store holds the entries of an LRUMap. It finds them by key, keeps them
// in order of eviction and of expiry, and adds up their sizes.
//
// A Store has no lock, no clock and no hooks, and evicts nothing by itself. Calls
// must not overlap, except where a method says otherwise.
//
// # Slots and columns
//
// An entry is a slot: a 32-bit number that indexes one column for each field. A column is
// an array in chunks of at most 512 KiB (or one element), so it grows without a long copy,
// and the collector sees a few large objects. A field that no entry uses takes no memory.
//
//	Bytes  Column                                     Exists
//	8      links in the order of eviction             always
//	16     stamp, and links in the order of stamps    always
//	8      size                                       once a size is not 1
//	1      laps left in the main queue                under ScanResistant, once two sizes differ
//	24     own max age, and place among deadlines     once an entry has its own max age
//	16     place in the heap of stamps                once an entry has been filed again
//	8, 16  time of the next refresh, 16 if its own    once an entry has one
//	24     links in the rings of tags, and 32 a tag   once an entry has a tag
//	8      the write that filled the slot             while a copy is in use
//
// A new entry takes over the slot of the entry that it evicts. Other removals leave a free
// slot. When more than a sixteenth of the slots are free, the store moves its highest entries
// into them and drops the memory above.
//
// # Policies and views
//
// Each policy is a type that holds the keys and values, has its own hash table, and decides
// the order. Both tables use linear hashing: they split or merge about 64 buckets at a time.
// Only Reset builds a whole table under the owner's lock.
//
// The policy lru keeps keys and values in a column, and overwrites them in place. Every read
// needs the lock.
//
// The policy scanResistant keeps each key and value in a node that never changes, so its table
// can be read without the lock, through a view. The writer withdraws the view while it resizes
// the table. A reader trusts a miss only if its view is still the current one, and otherwise takes
// the lock. evict.go has all the policy's decisions, and defines laps.
//
// With sliding ages, a hit through a view only raises a time in the node. The entry's recorded
// deadline is then too early. When that deadline passes, the writer takes the time out of the node,
// which closes it: a hit on a closed node needs the lock. The writer then either reaps the entry,
// or files it again at its real deadline and opens the node.
//
// # Copies
//
// A loop, Save or DeleteFunc works on a copy, which shares the chunks of the order, keys and values
// with the store. The store copies a shared chunk before it writes to it. So a loop starts at once,
// and can follow its links without the lock.
package store
