package httpcache

import (
	"slices"
	"sync"
	"time"

	"github.com/lrumap/lrumap/httpcache/internal/disk"
	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

// state is all that the requests of a transport share: the entries, and the work in flight.
// Each method is one atomic step, and nothing else takes the lock. A step that changes memory
// also queues its change to the folder, so the folder gets the changes in the same order.
//
// No method waits for the disk or the origin, or runs user code other than the clock.
type state struct {
	t *Transport // for its options and its folder, and for the fetches that a lookup makes

	mu       sync.Mutex
	store    *store
	inFlight inFlight
}

func newState(t *Transport) *state {
	return &state{t: t, store: newStore(t.maxBytes, t.clock), inFlight: newInFlight()}
}

// lookup looks for a response to r in memory, and joins or makes a fetch if it needs one.
// If memory has no match and the folder has not been read, it joins a read instead. Otherwise it
// falls back on loaded, which is a match that memory may have evicted since.
func (s *state) lookup(r *request, now time.Time, mode mode, haveRead bool, loaded *entry) lookup {
	s.mu.Lock()
	defer s.mu.Unlock()
	l, found := lookup{now: now}, s.store.find(r)
	if found == nil && !haveRead {
		l.read = s.inFlight.joinRead(r.url, s.likelyKeyLocked(r))
		return l
	}
	if found == nil && loaded != nil && !loaded.outdated {
		found = loaded
	}
	if found != nil && found.covers(r) {
		l.entry, l.decision = found, s.t.policy.Decide(&found.Freshness, found.Age(now), &r.cc)
	}
	if l.decision != rfc9111.Reuse && mode != cacheOnly && !r.cc.OnlyIfCached {
		s.forwardLocked(&l, r, found, mode)
	}
	return l
}

// forwardLocked completes a lookup that needs the origin.
func (s *state) forwardLocked(l *lookup, r *request, found *entry, mode mode) {
	// Requests share a fetch if the same response is likely to match them.
	unknown := s.t.widest()
	likely := s.store.newestSelector(r.url, unknown)
	switch {
	case found != nil && found.Fresh(found.Age(l.now)) && !found.NoCache:
		likely, l.why = found.selector, "fwd=request"
	case found != nil:
		likely, l.why = found.selector, "fwd=stale"
	case likely.vary != "":
		l.why = "fwd=vary-miss"
	default:
		l.why = "fwd=uri-miss"
	}
	key := r.key(likely)
	other := s.inFlight.find(r.url, key)
	if other == nil && found == nil {
		other = s.inFlight.find(r.url, r.key(unknown)) // it left before the selector was known
	}

	switch {
	case l.decision == rfc9111.ReuseAndRefresh:
		if other == nil && s.inFlight.refreshes < maxRefreshes {
			l.own = s.t.newFetch(r, l.entry, true)
			s.inFlight.add(l.own, key, true)
		}
	case other != nil && mode == joinOrSend && s.t.worthWaiting(r, l) && !s.store.isUnshareable(r.url):
		other.callers++
		l.awaited = other
	default:
		l.own = s.t.newFetch(r, l.entry, false)
		s.inFlight.add(l.own, key, other == nil && r.plain())
	}
}

func (s *state) likelyKeyLocked(r *request) digest {
	return r.key(s.store.newestSelector(r.url, s.t.widest()))
}

// recheck is for a request that has waited for its turn at rd. It returns the match that memory has by
// now. If mayMove, and an earlier turn has shown that r needs another file, it joins that file's read.
func (s *state) recheck(rd *read, r *request, mayMove bool) (found *entry, next *read) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if found = s.store.find(r); found == nil && mayMove {
		if key := s.likelyKeyLocked(r); key != rd.key {
			next = s.inFlight.joinRead(r.url, key)
		}
	}
	return found, next
}

// beginRead says that a turn at rd goes to the disk for r.
func (s *state) beginRead(rd *read, r *request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	rd.scope, rd.outdated, rd.overtaken = r.key(s.t.widest()), nil, false
	s.inFlight.reading[rd] = true
}

// endRead stores e, which the turn has found, unless it is nil or out of date. It reports whether it did.
func (s *state) endRead(rd *read, r *request, e *entry) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.inFlight.reading, rd)
	return e != nil && s.inFlight.current(rd.generation) && !rd.overtaken && !slices.Contains(rd.outdated, e.key) &&
		s.store.find(r) == nil && s.store.add(e)
}

func (s *state) leaveRead(rd *read) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inFlight.leaveRead(rd)
}

// put stores the entry that f has brought, and queues w, which is nil without a folder. It returns the
// write to wait for. That is nil if e was not stored, because of an invalidation or a better response.
func (s *state) put(f *fetch, e *entry, w *disk.Write) *disk.Write {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.inFlight.current(f.generation) {
		return nil
	}
	replaced, ok := s.removeMatchesLocked(f, e)
	if !ok {
		return nil
	}
	if s.t.shareable(e) {
		s.store.setUnshareable(e.url, false)
	}
	e.serial = f.serial
	s.store.add(e)
	return s.enqueueLocked(f, w, e.key, replaced)
}

// drop is put for a response that is not stored, and outdates those that are. w is under key.
func (s *state) drop(f *fetch, key digest, w *disk.Write) *disk.Write {
	s.mu.Lock()
	defer s.mu.Unlock()
	replaced, ok := s.removeMatchesLocked(f, nil)
	if !ok {
		return nil
	}
	return s.enqueueLocked(f, w, key, replaced)
}

// removeMatchesLocked makes way for e, or for nothing, and returns the keys that it has removed.
// It fails if another fetch has stored a newer or a better response since f left.
func (s *state) removeMatchesLocked(f *fetch, e *entry) (keys []digest, ok bool) {
	for old := s.store.find(&f.r); old != nil; old = s.store.find(&f.r) {
		if old.serial > f.serial || e != nil && !s.t.replaces(e, old) {
			return nil, false
		}
		s.store.remove(old)
		keys = append(keys, old.key)
	}
	if f.old != nil && !f.old.outdated { // memory has evicted it, but its file is there
		s.store.remove(f.old)
		keys = append(keys, f.old.key)
	}
	return keys, true
}

// enqueueLocked queues a write under key, and keeps the reads that are under way from bringing back what it replaces.
func (s *state) enqueueLocked(f *fetch, w *disk.Write, key digest, replaced []digest) *disk.Write {
	if w == nil {
		return nil
	}
	if f.r.unread {
		replaced = append(replaced, key)
	}
	for rd := range s.inFlight.reading {
		if rd.generation == f.generation && rd.scope == f.r.key(s.t.widest()) && !rd.overtaken {
			rd.outdated = append(append(rd.outdated, key), replaced...)
			rd.overtaken = f.r.unread || len(rd.outdated) > maxOutdated
		}
	}
	for i, key := range replaced {
		replaced[i] = s.t.diskKey(key)
	}
	return s.t.folder.Enqueue(w, replaced)
}

// invalidate drops the responses to url, and starts a new generation. With a folder, it returns
// a channel that is closed when their files are gone.
func (s *state) invalidate(url digest) (removed <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.store.removeURL(url)
	delete(s.inFlight.generations, url)
	if s.t.folder != nil {
		removed = s.t.folder.Invalidate(url)
	}
	return removed
}

// clear is invalidate for every URL.
func (s *state) clear() (removed <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.store.clear()
	clear(s.inFlight.generations)
	if s.t.folder != nil {
		removed = s.t.folder.Clear()
	}
	return removed
}

func (s *state) setUnshareable(url digest, unshareable bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.store.setUnshareable(url, unshareable)
}

// current reports whether no invalidation has come since f left. It fails for one that has long ended.
func (s *state) current(f *fetch) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.inFlight.current(f.generation)
}

// leave takes a caller off f, and reports whether that was the last.
func (s *state) leave(f *fetch) (last bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if f.callers--; f.callers == 0 {
		s.inFlight.close(f)
	}
	return f.callers == 0
}

// close lets no more requests join f.
func (s *state) close(f *fetch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inFlight.close(f)
}

// end takes f out of flight.
func (s *state) end(f *fetch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inFlight.remove(f)
}
