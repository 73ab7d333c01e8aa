package disk

// maxRemovals bounds a set of removals. Past it, the set stands for every file.
const maxRemovals = 100_000

// everything is the name that stands for all files.
const everything name = ""

// removals is a set of files that must go. A member is the name of one file, the
// prefix of the names for one URL, or everything.
type removals map[name]bool

func (r removals) has(n name) bool { return r[everything] || n != everything && (r[n.url()] || r[n]) }

func (r *removals) add(n name) {
	switch {
	case r.has(n):
	case n == everything || len(*r) == maxRemovals:
		*r = removals{everything: true}
	case *r == nil:
		*r = removals{n: true}
	default:
		(*r)[n] = true
	}
}

// shards groups the members that stand for several files by the shards that hold those.
func (r removals) shards() map[byte][]name {
	groups := map[byte][]name{}
	for n := range r {
		if n == everything {
			for shard := range shards {
				groups[byte(shard)] = []name{everything}
			}
		} else if n.isPrefix() {
			groups[n.shard()] = append(groups[n.shard()], n)
		}
	}
	return groups
}
