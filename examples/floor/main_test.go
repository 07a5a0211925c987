package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestPlay(t *testing.T) {
	var out strings.Builder
	require.NoError(t, play(&out))
	assert.Regexp(t, `(?s)bob +may talk.*carol +waits at position 1.*bob +must stop: pre-empted.*alice +may talk.*`+
		`carol +may talk.*T1 expires.*bob +sees a free floor`, out.String())
}
