package mcptt_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/mcptt-go/sdk/mcptt"
)

func TestModeSet(t *testing.T) {
	const every, middle, low mcptt.ModeSet = 0, 1<<2 | 1<<4, 1<<0 | 1<<2
	for wanted, want := range map[mcptt.FrameType]mcptt.FrameType{0: 2, 2: 2, 3: 2, 4: 4, 8: 4, 15: 4} {
		assert.Equal(t, want, middle.Nearest(wanted))
		assert.Equal(t, min(wanted, 8), every.Nearest(wanted))
	}
	assert.False(t, middle.Allows(8))
	assert.True(t, middle.Allows(4) && middle.Allows(9) && middle.Allows(mcptt.FrameLost) && every.Allows(8))
	assert.Equal(t, []mcptt.ModeSet{1 << 2, low, low, low}, []mcptt.ModeSet{low.Narrow(middle), every.Narrow(low), low.Narrow(every), low.Narrow(1 << 8)})
}
