package disk

// maxRemovals bounds a set of removals. Past it, the set stands for every file.
const maxRemovals = 100_000

// everything is the name that stands for all files.
const everything name = ""

// removals is a set of files that must go. A member is the name of one file, or else a
// prefix of names: that of one URL, that of one shard, or everything.
type removals map[name]bool

func (r removals) has(n name) bool {
	return len(r) > 0 && (r[everything] || r[n[:min(len(n), shardDigits)]] || r[n[:min(len(n), digits)]] || r[n])
}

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

// shards groups the prefixes by shard. In place of everything, it has the prefix of each shard.
func (r removals) shards() map[byte][]name {
	groups := map[byte][]name{}
	for n := range r {
		if n == everything {
			for shard := range shards {
				groups[byte(shard)] = []name{shardPrefix(byte(shard))}
			}
		} else if n.isPrefix() {
			groups[n.shard()] = append(groups[n.shard()], n)
		}
	}
	return groups
}
