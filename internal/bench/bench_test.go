//go:build linux

package main

import (
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMain(m *testing.M) {
	serveIfChild()
	os.Exit(m.Run())
}

// A row fails when the server refuses a step or a packet never comes.
func TestEveryRowRuns(t *testing.T) {
	for _, r := range rows {
		t.Run(r.name, func(t *testing.T) {
			var out strings.Builder
			require.NoError(t, run([]string{"-tiny", "-rows", r.name}, &out))
			assert.Regexp(t, "^"+r.name+` .*\d`, out.String())
			assert.NotRegexp(t, `NaN|Inf|%!`, out.String())
		})
	}
}

func TestAQuickRunTakesAShareOfEachSize(t *testing.T) {
	quick := &bench{quick: true}
	assert.Equal(t, 1000/quickShare, sized(quick, 1000, 4))
	assert.Equal(t, 4, sized(quick, 6, 4))
	assert.Equal(t, time.Minute/quickShare, sized(quick, time.Minute, 0))
	assert.Equal(t, []int{3, 1000 / quickShare}, sized(quick, []int{3, 1000}, []int{3}))
	assert.Equal(t, 1000, sized(&bench{}, 1000, 4))
	assert.Equal(t, 4, sized(&bench{quick: true, tiny: true}, 1000, 4))
}

func TestUnknownRowIsNamed(t *testing.T) {
	assert.ErrorContains(t, run([]string{"-rows", "floor,flor"}, io.Discard), `no row "flor"`)
}

func TestPercentileIsByNearestRank(t *testing.T) {
	samples := []time.Duration{40, 15, 50, 20, 35}
	for percent, want := range map[float64]time.Duration{5: 15, 30: 20, 40: 20, 50: 35, 99: 50} {
		assert.Equal(t, want, percentile(samples, percent), "percentile %v", percent)
	}
}
