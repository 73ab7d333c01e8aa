package lrumap

// DeleteTagged deletes every fresh entry that has one of the tags, and returns
// how many there were. Entries get their tags from [WithCalcTags]. The cost
// depends on the number of entries deleted, not on the size of the map.
//
// DeleteTagged also applies to pending loads. If a load's result turns out to
// have one of the tags, the map does not store it. Callers who had already
// joined that load still get the result. A call that begins after DeleteTagged
// has returned gets the result of a later load.
//
// Other loads are not affected, with one exception. If more than 100,000
// distinct tags are deleted while one load is pending, the map treats any tag
// on its result as deleted.
func (m *LRUMap[K, V]) DeleteTagged(tags ...string) (n int) {
	m.lockToRead()
	defer m.unlock()
	m.reapLocked(reapBatch)
	for _, tag := range tags {
		for e := range m.store.Tagged(tag) {
			if m.staleLocked(e) {
				m.removeLocked(e, ReasonStale)
			}
		}
	}
	for _, tag := range tags {
		for e := range m.store.Tagged(tag) {
			m.loads.Load().forgetErrorLocked(e.Key)
			m.removeLocked(e, ReasonDeleted)
			n++
		}
	}
	if m.calc != nil && m.calc.tags != nil {
		m.loads.Load().invalidateLocked(tags)
	}
	return n
}
