package security_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

func TestKeysFollowTheKeyPeriodsThroughAnOutageOfTheKMS(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const period = 10 * time.Minute
		ctx, network := t.Context(), mcptttest.NewNetwork()
		documents := must(group.NewSite(fireOf(alice, bob), profileOf(alice), profileOf(bob)))
		source := &faultyKMS{Source: must(kms.NewServer(ctx, kms.ServerConfig{
			URI: "kms.mcx.example", Vault: new(vault.Memory), Directory: documents, Services: []mcptt.UserID{service}, KeyPeriod: period,
		}))}
		own := closing(t, must(security.NewServer(ctx, security.ServerConfig{Config: security.Config{Identity: service, KMS: source}, Directory: documents})))
		closing(t, must(server.New(ctx, server.Config{Directory: documents, Transport: network.Server("server"), Guard: own})))
		var guards []*security.Client
		for _, user := range []mcptt.UserID{alice, bob} {
			guard := closing(t, must(security.NewClient(ctx, security.ClientConfig{Config: security.Config{Identity: user, KMS: source}})))
			closing(t, must(client.New(client.Config{User: user, Transport: network.Client(mcptt.Address(user), "server"), Guard: guard})))
			guards = append(guards, guard)
		}
		talker, listener := security.GroupCipher(guards[0], fire), security.GroupCipher(guards[1], fire)

		var fresh []bool
		last := ""
		time.Sleep(period / 2)
		for i, down := range []bool{false, true, true, false, false} {
			_, err := listener.Open(must(talker.Seal(rtp(byte(i)))))
			require.NoError(t, err, "period %d", i)
			name := security.KeyName(guards[0], fire)
			fresh, last = append(fresh, name != last), name
			source.down.Store(down)
			time.Sleep(period)
		}
		// The keys at hand cover one new period. After that the last group key stays in use.
		assert.Equal(t, []bool{true, true, true, false, true}, fresh)
	})
}
