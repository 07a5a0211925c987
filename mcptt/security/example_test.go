package security_test

import (
	"context"
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

// A server and a client each take a guard. The client then gets its group's key by itself.
func Example() {
	const service, alice, fire = "sip:mcptt@mcx.example", "sip:alice@mcx.example", "sip:fire@mcx.example"
	ctx, network := context.Background(), mcptttest.NewNetwork()
	site := must(group.NewSite(&group.Profile{User: alice},
		&group.Group{ID: fire, Members: group.Members(group.Member{}, alice), ProtectMedia: true, ProtectFloorControl: true}))
	// A real program uses kms.NewClient, and gives each guard a vault.Dir.
	keys := must(kms.NewServer(ctx, kms.ServerConfig{URI: "kms.mcx.example", Vault: new(vault.Memory), Directory: site, Services: []mcptt.UserID{service}}))

	serverGuard := must(security.NewServer(ctx, security.ServerConfig{Config: security.Config{Identity: service, KMS: keys}, Directory: site}))
	defer serverGuard.Close()
	defer must(server.New(ctx, server.Config{Directory: site, Transport: network.Server("server"), Guard: serverGuard})).Close()

	guard := must(security.NewClient(ctx, security.ClientConfig{Config: security.Config{Identity: alice, KMS: keys}}))
	defer guard.Close()
	defer must(client.New(client.Config{User: alice, Transport: network.Client("radio", "server"), Guard: guard})).Close()

	for !guard.HasGroupKey(fire) {
		time.Sleep(10 * time.Millisecond)
	}
	fmt.Println("Alice can speak in the group.")
	// Output: Alice can speak in the group.
}
