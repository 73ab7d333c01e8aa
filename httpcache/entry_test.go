package httpcache

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestABodysSpareRoomCounts(t *testing.T) {
	empty, roomy := entry{}, entry{response: response{body: make([]byte, 800, 1000)}}
	assert.EqualValues(t, 1000, roomy.size()-empty.size())
}
