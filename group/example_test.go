package group_test

import (
	"context"
	"fmt"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

func Example() {
	site, err := group.NewSite(
		&group.Service{Domain: "mcx.example"},
		&group.Group{ID: "sip:fire@mcx.example", Members: group.Members(
			group.Member{Rights: group.AllMemberRights}, "sip:alice@mcx.example", "sip:bob@mcx.example")},
		&group.Profile{User: "sip:alice@mcx.example", Rights: group.AllowAlert | group.AllowEmergencyCall},
	)
	if err != nil {
		fmt.Println(err)
		return
	}
	fire, _ := site.Group(context.Background(), "sip:fire@mcx.example")
	alice, _ := site.Profile(context.Background(), "sip:alice@mcx.example")
	fmt.Println("may raise:", fire.MayCall(alice, mcptt.Emergency))
	fmt.Println("may cancel:", fire.MayCancel(alice, mcptt.Emergency))
	// Output:
	// may raise: true
	// may cancel: false
}

func ExampleParseProfile() {
	_, findings, err := group.ParseProfile("alice.xml", []byte(`<mcptt-user-profile XUI-URI="sip:alice@mcx.example">
		<ruleset><rule><actions><allow-privat-call>true</allow-privat-call></actions></rule></ruleset>
	</mcptt-user-profile>`))
	fmt.Println(findings, err)
	// Output: [alice.xml:2: the right <allow-privat-call> is unknown and grants nothing: did you mean <allow-private-call>?] <nil>
}
