package main

import (
	"context"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEmergenciesCrossOverSIP(t *testing.T) {
	var out strings.Builder
	err := run(t.Context(), &out)
	require.NoError(t, err, out.String())
	assert.Contains(t, out.String(), "The LMR system is SIMULATED")
	assert.Contains(t, out.String(), "All 15 steps passed.")
}

func TestAStepFailsOnWhatWasNotShown(t *testing.T) {
	log := newTimeline(io.Discard)
	log.line(aliceSide, "ALERT")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	require.NoError(t, log.shows(aliceSide, "ALERT")(ctx))
	assert.ErrorContains(t, log.shows(lmrSide, "ALERT")(ctx), "did not show")
}
