package job_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/mcptt-go/sdk/internal/job"
)

func TestPausesDoubleUpToTheLimit(t *testing.T) {
	var attempt job.Attempt
	now := time.Unix(1000, 0)
	for i, want := range []time.Duration{500, 1000, 3000, 4000, 4000} {
		attempt.Send(time.Time{})
		attempt.Answered()
		assert.Equal(t, i == 0, attempt.Fail(now, map[int]time.Duration{2: 3 * time.Second, 4: time.Hour}[i], 4*time.Second))
		assert.False(t, attempt.Wake(now.Add(want*time.Millisecond-1), false))
		assert.True(t, attempt.Wake(now.Add(want*time.Millisecond), false))
		assert.Equal(t, job.Ready, attempt.Phase)
	}
}

func TestARequestThatIsWantedAgainWaitsForItsResponse(t *testing.T) {
	var attempt job.Attempt
	attempt.Send(time.Time{})
	attempt.Want()
	assert.Equal(t, job.Sent, attempt.Phase)
	attempt.Answered()
	assert.Equal(t, job.Ready, attempt.Phase)
	attempt.Send(time.Time{})
	attempt.Answered()
	assert.Equal(t, job.Idle, attempt.Phase)
}
