// Command floor runs a floor server and three participants with no SIP and no
// socket, on virtual time, and prints what each user is told.
package main

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	alice mcptt.LegID = iota + 1
	bob
	carol
)

var names = [...]string{alice: "alice", bob: "bob", carol: "carol"}

func main() {
	if err := play(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func play(out io.Writer) error {
	server, err := floor.NewServer(floor.ServerConfig{SSRC: 1})
	if err != nil {
		return err
	}
	c := &call{out: out, now: time.Now(), server: server}
	options := mcptt.FloorOptions{Queueing: true}
	for leg := alice; leg <= carol; leg++ {
		user := mcptt.UserID("sip:" + names[leg] + "@mcx.example")
		if c.handsets[leg], err = floor.NewParticipant(floor.ParticipantConfig{User: user, Options: options}); err != nil {
			return err
		}
		c.atServer(floor.Join{Leg: leg, User: user, Options: options})
	}
	c.scene("The call begins.")

	c.atHandset(bob, floor.Press{})
	c.scene("Bob presses the talk button.")

	c.atHandset(carol, floor.Press{})
	c.scene("Carol presses too.")

	c.atServer(floor.SetRank{Leg: alice, Rank: mcptt.Emergency})
	c.atHandset(alice, floor.SetRank{Rank: mcptt.Emergency})
	c.atHandset(alice, floor.Press{})
	c.scene("Alice, in emergency, presses.")

	c.atHandset(alice, floor.Release{})
	c.scene("Alice lets go.")

	for server.Talking(carol) {
		c.now = server.Deadline()
		c.fromServer(server.Expire(c.now))
	}
	c.scene("Carol says nothing until T1 expires.")
	return nil
}

type datagram struct {
	leg      mcptt.LegID
	toServer bool
	data     []byte
}

type call struct {
	out      io.Writer
	now      time.Time
	server   *floor.Server
	handsets [len(names)]*floor.Participant
	network  []datagram
}

// scene prints a heading, and delivers datagrams until none is left.
func (c *call) scene(heading string) {
	fmt.Fprintln(c.out, heading)
	for ; len(c.network) > 0; c.network = c.network[1:] {
		if d := c.network[0]; d.toServer {
			c.atServer(floor.Packet{From: d.leg, Data: d.data})
		} else {
			c.atHandset(d.leg, floor.Packet{Data: d.data})
		}
	}
}

func (c *call) atServer(in floor.Input) { c.fromServer(c.server.Step(c.now, in)) }

func (c *call) fromServer(effects []floor.Effect) {
	for _, effect := range effects {
		if send, ok := effect.(*floor.Send); ok {
			for _, leg := range send.To {
				c.network = append(c.network, datagram{leg: leg, data: bytes.Clone(send.Packet)})
			}
		}
	}
}

func (c *call) atHandset(leg mcptt.LegID, in floor.Input) {
	tell := func(words ...any) { fmt.Fprintf(c.out, "  %-5s  %s", names[leg], fmt.Sprintln(words...)) }
	for _, effect := range c.handsets[leg].Step(c.now, in) {
		switch effect := effect.(type) {
		case *floor.Send:
			c.network = append(c.network, datagram{leg: leg, toServer: true, data: bytes.Clone(effect.Packet)})
		case *floor.Granted:
			tell("may talk for", effect.Duration)
		case *floor.Taken:
			tell("hears", effect.User)
		case *floor.Idle:
			tell("sees a free floor")
		case *floor.Queued:
			tell("waits at position", effect.Position)
		case *floor.Denied:
			tell("is denied:", effect.Cause)
		case *floor.Revoked:
			tell("must stop:", effect.Cause)
		}
	}
}
