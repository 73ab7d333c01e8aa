package store

// This file is the policy that resists scans. It builds on S3-FIFO (Yang et al.,
// SOSP 2023). A new key waits in the small queue, and moves to the main one only
// if it is used there. Main gives an entry another lap for each use. A hit only
// counts itself, so it needs no lock.
//
// A ghost of each queue's evictions notices keys that come back. They move the
// border between the queues, as in ARC, and enter main if they came back sooner
// than its first entry was used, as in LIRS, which keeps part of a long loop.

const (
	// The small queue's share of the limit.
	minShare, firstShare, maxShare = 0.02, 0.05, 0.9

	// maxSweep bounds the entries that one search gives another lap, so that a
	// queue full of used entries does not stall a call.
	maxSweep = 1024

	// A scan is under way once new keys that no ghost knows, less scanRatio for each
	// that one does, come to a scanRatio-th of the entries.
	scanRatio = 16
)

// A scanPolicy divides the order in two: the small queue, and after it main.
type scanPolicy[K comparable, V any] struct {
	border    *Entry[K, V] // a sentinel between the queues
	smallLen  int
	smallSize int64

	share     float64
	strangers int  // the count that shows a scan
	arrived   bool // the last new key went to the small queue, and no eviction has followed

	smallGhost, mainGhost ghost
}

func (s *Store[K, V]) resetPolicy() {
	*s.scan = scanPolicy[K, V]{border: new(Entry[K, V]), share: firstShare}
	s.scan.border.linkBefore(byUse, s.root)
}

func (s *Store[K, V]) trimGhosts(slack int) {
	s.scan.smallGhost.trim(s.longSpan(), slack)
	s.scan.mainGhost.trim(s.shortSpan(), slack)
}

// The spans of the ghosts, in keys.
func (s *Store[K, V]) longSpan() int  { return s.len + s.len/2 + 1 }
func (s *Store[K, V]) shortSpan() int { return s.len/10 + 1 }

// tick is the policy's clock, which evictions from the small queue advance.
func (p *scanPolicy[K, V]) tick() uint32 { return uint32(p.smallGhost.count) << tickShift }

// admit learns from a new key, for which room has been made, and returns its mark.
func (s *Store[K, V]) admit(it *Item[K, V]) uint32 {
	p, toMain, strangers := s.scan, false, -scanRatio
	if age, ok := p.smallGhost.take(it.Hash, s.longSpan()); ok {
		distance := age + p.smallLen
		if age < s.shortSpan() { // a slightly larger small queue would have had it
			s.moveBorder(it, 2)
		} else if distance < s.len { // a far larger one would
			s.moveBorder(it, 1.0/16)
		}
		toMain = s.mainHasRoom(it) || s.mainIsIdleFor(distance)
	} else if _, ok := p.mainGhost.take(it.Hash, s.shortSpan()); ok {
		s.moveBorder(it, -2)
		toMain = s.mainHasRoom(it)
	} else {
		strangers = 1
	}
	p.strangers = min(max(p.strangers+strangers, 0), 2*s.len/scanRatio+scanRatio/2)
	if p.arrived = !toMain && !s.smallHas(p.share); p.arrived {
		return inSmall
	}
	return p.tick()
}

// moveBorder widens the small queue by so many times the size of it.
func (s *Store[K, V]) moveBorder(it *Item[K, V], times float64) {
	s.scan.share = min(max(s.scan.share+times*float64(it.Size)/float64(s.MaxSize), minShare), maxShare)
}

func (s *Store[K, V]) mainHasRoom(it *Item[K, V]) bool {
	return float64(s.size-s.scan.smallSize+it.Size) <= (1-s.scan.share)*float64(s.MaxSize)
}

// mainIsIdleFor reports whether main's next victim has gone unused for so many ticks.
func (s *Store[K, V]) mainIsIdleFor(ticks int) bool {
	e := s.sweepMain()
	return e == nil || int((s.scan.tick()-e.queuedAt())>>tickShift) >= ticks
}

// sweepMain gives used entries another lap, and returns the first entry left.
func (s *Store[K, V]) sweepMain() *Entry[K, V] {
	for range maxSweep {
		e := s.firstInMain()
		if e == nil || e.uses() == 0 {
			break
		}
		s.requeue(e, s.scan.tick()|proven|(e.uses()-1))
	}
	return s.firstInMain()
}

// smallMustGive reports whether the next eviction is from the small queue. During
// a scan it gives up its share, rather than cost a used entry of main its place.
func (s *Store[K, V]) smallMustGive() bool {
	e, scanning := s.firstInMain(), s.scan.strangers > s.len/scanRatio
	return e == nil || s.smallHas(s.scan.share) || scanning && e.mark.Load()&(usesMask|proven) != 0 && s.smallHas(minShare)
}

// scanVictim chooses the entry to evict, and leaves its key with a ghost.
func (s *Store[K, V]) scanVictim() *Entry[K, V] {
	p := s.scan
	if last := p.border.links[byUse].prev; p.arrived && last.uses() == 1 {
		last.mark.Store(inSmall) // reading back, once, what was just stored is no reuse
	}
	p.arrived = false
	for swept := 0; s.smallMustGive(); swept++ {
		e := s.root.links[byUse].next
		if e.uses() == 0 || swept == maxSweep {
			p.smallGhost.add(Hash(e.Key), s.longSpan())
			return e
		}
		s.requeue(e, p.tick()|(e.uses()-1))
	}
	e := s.sweepMain()
	p.mainGhost.add(Hash(e.Key), s.shortSpan())
	return e
}

// renewed returns the mark that makes e the newest entry, with one more use.
func (s *Store[K, V]) renewed(e *Entry[K, V]) uint32 {
	uses := min(e.uses()+1, maxUses)
	if s.firstInMain() == nil {
		return inSmall | uses
	}
	return s.scan.tick() | uses
}
