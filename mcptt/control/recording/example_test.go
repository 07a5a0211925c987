package recording_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control/recording"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/server"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// Alice says one frame to her group, and the recorder has it.
func Example() {
	const fire, alice, bob = "sip:fire@mcx.example", "sip:alice@mcx.example", "sip:bob@mcx.example"
	ctx, folder, network := context.Background(), must(os.MkdirTemp("", "speech")), mcptttest.NewNetwork()
	defer os.RemoveAll(folder)
	site := must(group.NewSite(
		&group.Group{ID: fire, Members: group.Members(group.Member{Rights: group.AllMemberRights}, alice, bob)},
		&group.Profile{User: alice, Rights: group.AllRights}, &group.Profile{User: bob, Rights: group.AllRights},
	))

	recorder := must(recording.Open(recording.Config{Dir: folder}))
	defer recorder.Close()
	srv := must(server.New(ctx, server.Config{Directory: site, Transport: network.Server("server"), Relay: network.Relay("server"), Tap: recorder}))

	handset := func(user mcptt.UserID) *client.Client {
		at := mcptt.Address(user)
		c := must(client.New(client.Config{User: user, Transport: network.Client(at, "server"), Voice: network.Voice(at)}))
		check(c.Affiliate(ctx, fire))
		return c
	}
	talker, listener := handset(alice), handset(bob)
	defer talker.Close()
	defer listener.Close()
	check(talker.Call(ctx, client.Group(fire)))
	check(talker.Press(ctx, client.Group(fire)))
	check(talker.SendFrame(client.Group(fire), mcptt.Frame{Type: 2, Data: make([]byte, 32)}))
	<-listener.Frames()
	check(srv.Close()) // It waits for the tap.

	for _, entry := range must(recorder.List(ctx, recording.Query{Group: fire})) {
		frames := must(must(recorder.Recording(entry.ID)).Frames(nil))
		fmt.Println(entry.Talker, "said", len(frames), "frame")
	}
	// Output: sip:alice@mcx.example said 1 frame
}
