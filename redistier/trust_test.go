package redistier

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestTrustEndsAtItsBound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		drops := 0
		trust := newTrust(func() { drops++ })
		dropsAfter := func(d time.Duration, f func()) int {
			drops = 0
			time.Sleep(d) // on the bubble's clock
			f()
			return drops
		}
		asked := time.Now()
		assert.Zero(t, dropsAfter(0, trust.revoke), "an outage keeps its brief copies")
		assert.Equal(t, 1, dropsAfter(time.Second, func() { trust.extend(asked) }))
		assert.Zero(t, dropsAfter(2*time.Second-1, trust.check))
		assert.Equal(t, 1, dropsAfter(1, trust.check), "3 s from the question, not the answer")
		assert.Zero(t, dropsAfter(time.Hour, trust.check))

		extend := func() { trust.extend(time.Now()) }
		assert.Equal(t, 1, dropsAfter(0, extend))
		assert.Zero(t, dropsAfter(time.Second, extend))
		assert.Equal(t, 1, dropsAfter(time.Minute, extend), "a lapse that no lookup saw")
		assert.Equal(t, 1, dropsAfter(0, trust.revoke))
		assert.False(t, trust.holds())
	})
}
