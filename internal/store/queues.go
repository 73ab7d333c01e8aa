package store

// An entry's mark holds its uses, two flags, and the tick at which it was queued.
const (
	usesMask  = 0b0011
	inSmall   = 0b0100
	proven    = 0b1000 // it was used more than once, though laps may have spent its uses
	tickShift = 4

	maxUses = 2
)

func (e *Entry[K, V]) uses() uint32 { return e.mark.Load() & usesMask }

func (e *Entry[K, V]) queuedAt() uint32 { return e.mark.Load() >> tickShift << tickShift }

// Hit counts a use of e under the policy that resists scans. It may overlap any
// call, at the risk of not being counted.
func (e *Entry[K, V]) Hit() {
	if mark := e.mark.Load(); mark&usesMask < maxUses {
		e.mark.CompareAndSwap(mark, mark+1)
	}
}

// count adds e to the totals of its queue, or with -1 takes it out.
func (p *scanPolicy[K, V]) count(e *Entry[K, V], sign int) {
	if e.mark.Load()&inSmall != 0 {
		p.smallLen += sign
		p.smallSize += int64(sign) * e.Size
	}
}

// enqueue puts e last in the queue that mark names.
func (s *Store[K, V]) enqueue(e *Entry[K, V], mark uint32) {
	e.mark.Store(mark)
	s.scan.count(e, +1)
	if mark&inSmall != 0 {
		e.linkBefore(byUse, s.scan.border)
	} else {
		e.linkBefore(byUse, s.root)
	}
}

func (s *Store[K, V]) requeue(e *Entry[K, V], mark uint32) {
	s.scan.count(e, -1)
	e.unlink(byUse)
	s.enqueue(e, mark)
}

func (s *Store[K, V]) firstInMain() *Entry[K, V] {
	return s.scan.border.links[byUse].next.unless(s.root)
}

func (s *Store[K, V]) smallHas(share float64) bool {
	return float64(s.scan.smallSize) >= share*float64(s.MaxSize)
}
