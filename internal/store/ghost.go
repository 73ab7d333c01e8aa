package store

// A ghost remembers the hashes of the keys that were evicted last. They have 64
// bits, so that no collision makes evictions depend on the hash's random seed.
//
// It is a ring with a hash chain through it, newest first. Nothing is unlinked:
// a search stops at the first record that is too old.
type ghost struct {
	ring  []record
	heads []uint32 // the number of each chain's newest record
	count uint64   // of the records ever added, which numbers them
}

type record struct {
	hash [2]uint32 // in halves, to spare the padding
	next uint32    // the number of the next older record in the chain
}

func halves(hash uint64) [2]uint32 { return [2]uint32{uint32(hash), uint32(hash >> 32)} }

func (g *ghost) head(hash [2]uint32) *uint32 {
	return &g.heads[uint64(hash[0])*uint64(len(g.heads))>>32]
}

// at returns the record after which age others were added.
func (g *ghost) at(age int) *record { return &g.ring[(g.count-uint64(age))%uint64(len(g.ring))] }

// add remembers hash while about span more are added.
func (g *ghost) add(hash uint64, span int) {
	if span > len(g.ring)+len(g.ring)/8 || span < len(g.ring)*3/4 {
		g.resize(span)
	}
	g.push(halves(hash))
}

func (g *ghost) push(hash [2]uint32) {
	head := g.head(hash)
	g.count++
	*g.at(0) = record{hash, *head}
	*head = uint32(g.count)
}

// take forgets hash. If it is among the last span, it returns how many came after it.
func (g *ghost) take(hash uint64, span int) (age int, ok bool) {
	if len(g.ring) == 0 {
		return 0, false
	}
	want, span := halves(hash), min(span, len(g.ring))
	for number, least := *g.head(want), uint32(0); ; {
		age := uint32(g.count) - number
		if age < least || age >= uint32(span) {
			return 0, false
		}
		r := g.at(int(age))
		if r.hash == want {
			r.hash[1] = ^r.hash[1]
			return int(age), true
		}
		number, least = r.next, age+1
	}
}

// trim gives memory back if the ring is over slack times span.
func (g *ghost) trim(span, slack int) {
	if span < len(g.ring)/slack {
		g.resize(span)
	}
}

func (g *ghost) resize(span int) {
	old, kept := *g, int(min(uint64(min(span, len(g.ring))), g.count))
	*g = ghost{make([]record, span), make([]uint32, span/2+1), old.count - uint64(kept)}
	for age := kept - 1; age >= 0; age-- {
		if hash := old.at(age).hash; hash != [2]uint32{} {
			g.push(hash)
		} else {
			g.count++ // the old ring never held this one
		}
	}
}
