package remote

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestASubscriptionLapsesAtItsDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		drops := 0
		h := NewHealth(func() { drops++ })
		dropsAfter := func(d time.Duration, f func()) int {
			drops = 0
			time.Sleep(d) // on the bubble's clock
			f()
			return drops
		}
		sent := h.Now()
		assert.Zero(t, dropsAfter(0, h.LostSubscription), "an outage keeps its brief copies")
		assert.Equal(t, 1, dropsAfter(time.Second, func() { h.HeardHeartbeat(sent) }))
		assert.Zero(t, dropsAfter(2*time.Second-1, h.Check))
		assert.Equal(t, 1, dropsAfter(1, h.Check), "3 s from when it was sent")
		assert.Zero(t, dropsAfter(time.Hour, h.Check))

		beat := func() { h.HeardHeartbeat(h.Now()) }
		assert.Equal(t, 1, dropsAfter(0, beat))
		assert.Zero(t, dropsAfter(time.Second, beat))
		assert.Equal(t, 1, dropsAfter(time.Minute, beat), "a lapse that no lookup saw")
		assert.Equal(t, 1, dropsAfter(0, h.LostSubscription))
		assert.False(t, h.Subscribed())
	})
}

func TestALateHeartbeatDoesNotShortenTheDeadline(t *testing.T) {
	h := NewHealth(func() {})
	h.HeardHeartbeat(time.Hour)
	h.HeardHeartbeat(0)
	assert.EqualValues(t, time.Hour+StaleBound, h.until.Load())
}
