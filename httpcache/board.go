package httpcache

// A board tracks the flights that are under way, so that requests can join them
// and an invalidation can overtake them. Its methods need Transport.mu.
type board struct {
	routes map[digest]*route // by URL
	open   map[gate]*flight  // those that may be joined
	serial uint64            // of the latest flight
}

// A route counts the flights to one URL since it was last invalidated. Deleting
// it from the board is what invalidates them.
type route struct{ flights int }

type gate struct {
	route *route
	key   digest
}

func newBoard() board { return board{routes: map[digest]*route{}, open: map[gate]*flight{}} }

// find returns the flight that is open under key, or nil.
func (b *board) find(url, key digest) *flight { return b.open[gate{b.routes[url], key}] }

func (b *board) add(f *flight, key digest, open bool) {
	r := b.routes[f.q.url]
	if r == nil {
		r = new(route)
		b.routes[f.q.url] = r
	}
	r.flights++
	b.serial++
	f.gate, f.serial = gate{r, key}, b.serial
	if open {
		b.open[f.gate] = f
	}
}

// current reports whether f left after its URL was last invalidated.
func (b *board) current(f *flight) bool { return b.routes[f.q.url] == f.gate.route }

// shut lets nobody else join f. A later flight may have its gate by now.
func (b *board) shut(f *flight) {
	if b.open[f.gate] == f {
		delete(b.open, f.gate)
	}
}

func (b *board) remove(f *flight) {
	b.shut(f)
	if f.gate.route.flights--; f.gate.route.flights == 0 && b.current(f) {
		delete(b.routes, f.q.url)
	}
}
