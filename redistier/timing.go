package redistier

import (
	"errors"
	"time"

	"github.com/lrumap/lrumap"
)

// So that no wait turns a value into a timeout, each takes at most a part of the time
// that the load has left.
const (
	lookupPart = 3 // for each round trip before the loader
	storePart  = 2 // for the one after it
	hedgePart  = 3 // of the whole timeout: what a wait for another process leaves over

	// A caller's deadline never makes a lookup wait less than this. Otherwise callers who
	// have almost no time left would send their keys past a healthy Redis.
	shortestWait = 20 * time.Millisecond
)

func (j job[V]) timeLeft() time.Duration { return j.loadTimeout - time.Since(j.began) }

// limit is for one round trip before the loader. It heeds the deadline only if the loader
// is likely to answer in the time that this saves. If not, Redis is the caller's best hope.
func (j job[V]) limit(deadline time.Time) limit {
	wait := j.timeLeft() / lookupPart
	if left := time.Until(deadline); left-left/lookupPart > time.Duration(j.lastLoad.Load()) {
		wait = min(wait, max(left/lookupPart, shortestWait))
	}
	return j.lookupLimit(wait)
}

// storeWait is how long loaded values wait to be stored before they are returned.
func (j job[V]) storeWait() time.Duration {
	left := j.timeLeft()
	if sooner := time.Until(j.deadline); sooner > 0 {
		left = min(left, sooner)
	}
	return left / storePart
}

// noteLoad records how long a call of the loader took to give an answer.
func (c *Cache[V]) noteLoad(took time.Duration, err error) {
	if err != nil && !errors.Is(err, lrumap.ErrNotFound) {
		took = lrumap.Forever
	}
	c.lastLoad.Store(int64(took))
}
