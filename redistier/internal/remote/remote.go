// Package remote is Redis as one namespace of redistier sees it. It offers typed reads, swaps and
// removals, each within a time limit, and keeps the [Health] of the connection. It knows
// nothing of values, codecs or loaders. docs/redis-protocol.md specifies what it stores.
package remote

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

// startWait is how long Connect waits for its subscription.
const startWait = 500 * time.Millisecond

// A Namespace sends the commands of one cache, and hears the messages of the others. It is
// safe for concurrent use, and ends with the Life of its reporter.
type Namespace struct {
	client   redis.UniversalClient
	cluster  cluster // the client, or nil if it has one server
	traffic  *traffic
	root     string
	health   *Health
	reporter *Reporter
	hear     func(Message)

	origin    atomic.Uint64 // marks the messages that this process need not act on
	counts    atomic.Bool   // the server has counted a heartbeat's receiver, which some proxies never do
	queue     queue
	recovered chan struct{} // signals that a cluster answers again
}

// Connect starts to listen to a namespace, and calls hear with each message of another process.
// It waits a moment for the subscription, whose first flush should come before the first values.
func Connect(client redis.UniversalClient, namespace string, health *Health, reporter *Reporter, hear func(Message)) *Namespace {
	n := &Namespace{
		client: client, root: RootName(namespace), health: health, reporter: reporter, hear: hear,
		traffic: joinTraffic(reporter.Life, client), recovered: make(chan struct{}, 1),
	}
	n.cluster, _ = client.(cluster)
	n.origin.Store(rand.Uint64())
	starting, started := context.WithTimeout(reporter.Life, startWait)
	defer started()
	go n.subscribe(started)
	<-starting.Done()
	return n
}

// Found says what a read has found for a key.
type Found int

// From FoundNothing on, Redis has answered.
const (
	FoundNoAnswer Found = iota
	FoundLate           // no answer, because its large value held up the read
	FoundTooLarge       // Redis was not asked, because that has happened lately
	FoundNothing        // or nothing that can be used
	FoundLease
	FoundValue
)

// An Entry is what Redis has for a key.
type Entry struct {
	Found  Found
	Head   string // of whatever is there, for a swap
	Record Record // of the current generation, for a lease or a value

	// TTL was read just before the record, and so may be that of the entry which it replaced.
	// It is negative if there was none.
	TTL time.Duration
}

// Read returns an entry for each key, even with an error, and the current generation.
// It reports bad data, and finds nothing there.
func (n *Namespace) Read(ctx context.Context, lim Limit, keys []string) (entries []Entry, generation string, err error) {
	entries, cmds := make([]Entry, len(keys)), make([]redis.Cmder, 0, 2*len(keys)+1)
	tooLarge := n.health.tooLarge
	anyTooLarge := tooLarge.Len() > 0
	for i, key := range keys {
		if anyTooLarge && tooLarge.Has(key) {
			entries[i].Found = FoundTooLarge
			continue
		}
		ttl, data := n.readCommands(ctx, key)
		cmds = append(cmds, ttl, data)
	}
	if len(cmds) == 0 {
		return entries, "", nil
	}
	if generation, err = n.exchange(ctx, lim, cmds); err != nil {
		for i, key := range keys {
			if entries[i].Found == FoundNoAnswer && tooLarge.Has(key) {
				entries[i].Found = FoundLate
			}
		}
		return entries, "", err
	}

	confirmed := false
	for i, key := range keys {
		e := &entries[i]
		if e.Found == FoundTooLarge {
			continue
		}
		r, err := e.parse(cmds[0], cmds[1])
		if cmds = cmds[2:]; err != nil {
			n.reporter.BadValue(key, err)
		}
		if r.Kind == 0 {
			continue
		}
		if r.Generation != generation && !confirmed && n.health.generation.mayBeCurrent(r.Generation) {
			// One of the two has ended, and it may be the one that this process knows.
			if generation, err = n.askGeneration(ctx, lim); err != nil {
				return entries, "", err
			}
			if confirmed = true; r.Generation != generation {
				n.health.generation.ended(r.Generation)
			}
		}
		if r.Generation == generation {
			if e.Found, e.Record = FoundValue, r; r.Kind == KindLease {
				e.Found = FoundLease
			}
		}
	}
	return entries, generation, nil
}

// parse takes the replies to readCommands, and returns the record in them, or the zero record.
func (e *Entry) parse(ttl, data redis.Cmder) (Record, error) {
	e.Found, e.Head, e.TTL = FoundNothing, headOf(textOf(data)), ttl.(*redis.DurationCmd).Val()
	if errors.Is(data.Err(), redis.Nil) {
		return Record{}, nil
	}
	r, err := ParseRecord(textOf(data))
	if err == nil && e.TTL == noExpiry {
		return Record{}, errors.New("it does not expire")
	}
	return r, err
}

// A Swap replaces the entry for a key, provided that its head is Old.
type Swap struct {
	Key      string
	Old      string // empty for no entry
	New      Record // the zero record deletes the entry
	Announce bool   // the other processes must drop their copies

	Head string // set by the call: the entry's head afterwards
}

// Done reports whether the entry is now the new record.
func (s *Swap) Done() bool { return s.Head == s.New.Head() }

// Swap makes swaps, and returns the current generation. With ask, that comes from Redis even
// if the process knows it: Redis may have lost the generation key, and no message tells of that.
func (n *Namespace) Swap(ctx context.Context, lim Limit, swaps []Swap, ask bool) (generation string, err error) {
	cmds, announces := make([]redis.Cmder, len(swaps), len(swaps)+1), false
	for i, s := range swaps {
		var announcement string
		if s.Announce {
			announcement, announces = n.announcement(KindKey, s.Key), true
			defer n.health.tooLarge.Delete(s.Key)
		}
		cmds[i] = swapScript.call(ctx, n.entryName(s.Key), s.Old, s.New.encode(), s.New.MaxAge.Milliseconds(), n.root, announcement)
	}
	if ask {
		generation, err = n.askGeneration(ctx, lim, cmds...)
	} else {
		generation, err = n.exchange(ctx, lim, cmds)
	}
	if err != nil {
		if announces {
			n.writeFailed()
		}
		return "", err
	}
	for i, cmd := range cmds {
		swaps[i].Head = textOf(cmd)
	}
	return generation, nil
}

// Remove deletes the entries for keys, and announces each. It stops at the first pipeline that fails.
func (n *Namespace) Remove(ctx context.Context, keys []string) error {
	for chunk := range slices.Chunk(keys, maxCommands) {
		cmds := make([]redis.Cmder, len(chunk))
		for i, key := range chunk {
			cmds[i] = removeScript.call(ctx, n.entryName(key), n.root, n.announcement(KindKey, key))
		}
		err := n.write(ctx, cmds)
		for _, key := range chunk {
			n.health.tooLarge.Delete(key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Clear ends the generation, and announces that.
func (n *Namespace) Clear(ctx context.Context) error {
	return n.write(ctx, []redis.Cmder{removeScript.call(ctx, n.root, n.root, n.announcement(KindClear, ""))})
}

func (n *Namespace) write(ctx context.Context, cmds []redis.Cmder) error {
	err := n.send(ctx, Limit{}, cmds)
	if err != nil {
		n.writeFailed()
	}
	return err
}

// announcement returns the message of a write. This process will skip it, so the caller of
// that write must update the local copies.
func (n *Namespace) announcement(kind byte, key string) string {
	return Message{kind, n.origin.Load(), key}.encode()
}

// writeFailed takes a new origin. The write may yet happen, and must then be heard.
func (n *Namespace) writeFailed() { n.origin.Store(rand.Uint64()) }

// receiveMessage acts on a message. One that does not parse may have meant any key.
func (n *Namespace) receiveMessage(data string) {
	switch m, err := parseMessage(data); {
	case err != nil:
		n.health.Flush()
		n.reporter.Fault(fmt.Errorf("redistier: bad message %.40q on %q: %w", data, n.root, err))
	case m.origin != n.origin.Load():
		n.health.tooLarge.Delete(m.Key)
		n.hear(m)
	}
}
