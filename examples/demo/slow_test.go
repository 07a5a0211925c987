package main

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt/kms"
)

// lateKMS answers after the radios have stopped waiting for it.
type lateKMS struct{ kms.Source }

func (k lateKMS) Certificates(ctx context.Context) ([]kms.Certificate, error) {
	time.Sleep(2200 * time.Millisecond)
	return k.Source.Certificates(ctx)
}

func TestRadiosThatRegisteredBeforeTheirKeysCameAreAsGood(t *testing.T) {
	t.Parallel()
	outside, err := startServer(t.Context())
	require.NoError(t, err)
	defer func() { assert.NoError(t, outside.close()) }()
	var out strings.Builder
	require.NoError(t, run(t.Context(), options{server: outside.address, keys: lateKMS{outside.keys}, patience: time.Minute}, &out), &out)
}
