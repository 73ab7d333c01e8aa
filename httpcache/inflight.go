package httpcache

// inFlight tracks the fetches and the reads of the folder that are under way, so that requests
// can join them and an invalidation can keep them from being stored. It is part of the state.
type inFlight struct {
	generations map[digest]*generation // the current one of each URL that has work under way
	joinable    map[fetchKey]*fetch
	reads       map[fetchKey]*read
	reading     map[*read]bool // those that are at the disk
	serial      uint64         // of the latest fetch
	refreshes   int            // how many fetches run in the background
}

// A generation stands for the time between two invalidations of a URL. Only the
// fetches and reads of the current generation may store what they bring.
type generation struct {
	url   digest
	users int
}

// A read is shared by the requests that are likely to find the same file. They take turns, so the
// first reads the file and the others find it in memory, and a file that hangs holds one goroutine.
type read struct {
	fetchKey
	turn  chan struct{} // holds a token while the turn is free
	users int

	// These describe the turn, while it is at the disk.
	scope     digest   // the widest key of its request
	outdated  []digest // the keys in that scope that were replaced meanwhile
	overtaken bool     // they are unknown, or more than maxOutdated
}

const maxOutdated = 64

type fetchKey struct {
	generation *generation
	key        digest
}

func newInFlight() inFlight {
	return inFlight{
		generations: map[digest]*generation{}, joinable: map[fetchKey]*fetch{},
		reads: map[fetchKey]*read{}, reading: map[*read]bool{},
	}
}

// acquire returns the current generation of a URL, which must be released.
func (in *inFlight) acquire(url digest) *generation {
	g := in.generations[url]
	if g == nil {
		g = &generation{url: url}
		in.generations[url] = g
	}
	g.users++
	return g
}

func (in *inFlight) release(g *generation) {
	if g.users--; g.users == 0 && in.current(g) {
		delete(in.generations, g.url)
	}
}

func (in *inFlight) current(g *generation) bool { return in.generations[g.url] == g }

// find returns the fetch that may be joined under key, or nil.
func (in *inFlight) find(url, key digest) *fetch {
	return in.joinable[fetchKey{in.generations[url], key}]
}

func (in *inFlight) add(f *fetch, key digest, joinable bool) {
	in.serial++
	f.fetchKey, f.serial = fetchKey{in.acquire(f.r.url), key}, in.serial
	if joinable {
		in.joinable[f.fetchKey] = f
	}
	if f.background {
		in.refreshes++
	}
}

// close lets nobody else join f. A later fetch may have its key by now.
func (in *inFlight) close(f *fetch) {
	if in.joinable[f.fetchKey] == f {
		delete(in.joinable, f.fetchKey)
	}
}

func (in *inFlight) remove(f *fetch) {
	in.close(f)
	in.release(f.generation)
	if f.background {
		in.refreshes--
	}
}

// joinRead returns the read under key, which must be left.
func (in *inFlight) joinRead(url, key digest) *read {
	k := fetchKey{in.acquire(url), key}
	rd := in.reads[k]
	if rd == nil {
		rd = &read{fetchKey: k, turn: tokens(1)}
		in.reads[k] = rd
	}
	rd.users++
	return rd
}

func (in *inFlight) leaveRead(rd *read) {
	if rd.users--; rd.users == 0 {
		delete(in.reads, rd.fetchKey)
	}
	in.release(rd.generation)
}
