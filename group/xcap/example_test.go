package xcap_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"
	"net/netip"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/group/xcap"
)

// A handset learns from the server where its emergency button goes.
func Example() {
	site, err := group.NewSite(
		&group.Service{Domain: "mcx.example"},
		&group.Group{ID: "sip:mayday@mcx.example", Name: "Mayday", Members: group.Members(group.Member{Rights: group.AllMemberRights}, "sip:erin@mcx.example")},
		&group.Profile{User: "sip:erin@mcx.example", Rights: group.AllowAlert, AlertTarget: group.Target{Group: "sip:mayday@mcx.example", Dedicated: true}},
	)
	if err != nil {
		log.Panic(err)
	}
	web := httptest.NewUnstartedServer(nil)
	root := "http://" + web.Listener.Addr().String() + "/xcap"
	// Outside a lab, give an Authenticator in place of Trusted, and the client a Token.
	server, err := xcap.NewServer(xcap.ServerConfig{Directory: site, Root: root, Trusted: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}})
	if err != nil {
		log.Panic(err)
	}
	defer server.Close()
	web.Config.Handler = server
	web.Start()
	defer web.Close()

	ctx := context.Background()
	client, err := xcap.NewClient(ctx, xcap.ClientConfig{Root: root, User: "sip:erin@mcx.example"})
	if err != nil {
		log.Panic(err)
	}
	defer client.Close()
	if err := client.Sync(ctx); err != nil {
		log.Panic(err)
	}
	documents := client.Documents()
	fmt.Println(documents.Profile.AlertGroup(""), documents.Groups[0].Name)
	// Output: sip:mayday@mcx.example Mayday
}
