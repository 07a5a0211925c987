package mcptttest

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/mcptt-go/sdk/mcptt"
)

func networkRelay(*testing.T) RelayFixture {
	n := NewNetwork()
	return RelayFixture{Start: func() mcptt.DurableRelay { return n.Relay("server").(mcptt.DurableRelay) }, Voice: n.Voice("radio")}
}

func TestNetworkKeepsTheRelayContract(t *testing.T) { TestDurableRelay(t, networkRelay) }

// forgetful opens new ports in place of the saved ones.
type forgetful struct{ mcptt.Relay }

func (f forgetful) Reopen(_ []byte, handler mcptt.RelayHandler) (mcptt.RelaySession, error) {
	return f.Open(handler)
}

func TestTheRelaySuiteCatchesARelayThatForgets(t *testing.T) {
	for _, c := range relayChecks {
		n := NewNetwork()
		f := RelayFixture{Start: func() mcptt.DurableRelay { return forgetful{n.Relay("server")} }, Voice: n.Voice("radio")}
		assert.NotEmpty(t, failures(t, func(t testing.TB) { c.run(t, f) }), c.name)
	}
}
