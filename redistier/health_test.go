package redistier

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestASubscriptionLapsesAtItsDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		drops := 0
		h := newHealth(func() { drops++ })
		dropsAfter := func(d time.Duration, f func()) int {
			drops = 0
			time.Sleep(d) // on the bubble's clock
			f()
			return drops
		}
		sent := h.now()
		assert.Zero(t, dropsAfter(0, h.lostSubscription), "an outage keeps its brief copies")
		assert.Equal(t, 1, dropsAfter(time.Second, func() { h.heardHeartbeat(sent) }))
		assert.Zero(t, dropsAfter(2*time.Second-1, h.check))
		assert.Equal(t, 1, dropsAfter(1, h.check), "3 s from when it was sent")
		assert.Zero(t, dropsAfter(time.Hour, h.check))

		beat := func() { h.heardHeartbeat(h.now()) }
		assert.Equal(t, 1, dropsAfter(0, beat))
		assert.Zero(t, dropsAfter(time.Second, beat))
		assert.Equal(t, 1, dropsAfter(time.Minute, beat), "a lapse that no lookup saw")
		assert.Equal(t, 1, dropsAfter(0, h.lostSubscription))
		assert.False(t, h.subscribed())
	})
}

func TestALateHeartbeatDoesNotShortenTheDeadline(t *testing.T) {
	h := newHealth(func() {})
	h.heardHeartbeat(time.Hour)
	h.heardHeartbeat(0)
	assert.EqualValues(t, time.Hour+staleBound, h.until.Load())
}
