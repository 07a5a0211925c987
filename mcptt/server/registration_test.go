package server_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

// TS 24.229 5.7.1.1: the device hears only what its core has granted.
func TestThirdPartyRegistrationKeepsItsLifetime(t *testing.T) {
	const asked = 600000 * time.Second
	for thirdParty, granted := range map[bool]time.Duration{true: asked, false: time.Hour} {
		onBench(t, withoutWatch, func(t *testing.T, b *bench) {
			device := b.wire("core", alice)
			details := &mcptt.Registration{ViaCore: true, ThirdParty: thirdParty, Bindings: []mcptt.Binding{{Contact: "core", Name: "radio", Expires: asked}}}
			require.Equal(t, granted, device.ask(&mcptt.Register{Expires: asked, Details: details}).Expires)
			pass(granted - time.Minute)
			b.crash()
			b.start()
			require.Equal(t, time.Minute, device.ask(new(mcptt.BindingQuery)).Bindings[0].Expires.Round(time.Minute))
			pass(2 * time.Minute)
			require.Empty(t, device.ask(new(mcptt.BindingQuery)).Bindings)
			require.Equal(t, mcptt.StatusNotFound, device.alert().Status)
		})
	}
}
