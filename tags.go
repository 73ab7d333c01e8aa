package lrumap

// DeleteTagged deletes every fresh entry that has one of the tags, and returns how
// many there were. Entries get their tags from [WithCalcTags]. The cost follows the
// number deleted, and not the size of the map.
//
// If a load is pending and its result turns out to have one of the tags, that
// result is not stored. Callers who had already joined the load still get it. A
// call that begins after DeleteTagged has returned gets the result of a later load.
// Loads of other values are not disturbed, unless one outlasts the deletion of
// 100,000 different tags.
func (m *LRUMap[K, V]) DeleteTagged(tags ...string) (n int) {
	m.lockToRead()
	defer m.unlock()
	m.reap(reapBatch)
	for _, tag := range tags {
		for e := range m.store.Tagged(tag) {
			if m.stale(e) {
				m.remove(e, ReasonStale)
			}
		}
	}
	for _, tag := range tags {
		for e := range m.store.Tagged(tag) {
			m.remove(e, ReasonDeleted)
			n++
		}
	}
	if m.calc != nil && m.calc.tags != nil && m.loads.Len() > 0 && len(tags) > 0 {
		m.loads.Invalidate(tags)
	}
	return n
}
