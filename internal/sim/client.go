package sim

import (
	"fmt"
	"math/rand/v2"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Client is a host that runs one device.
type Client struct {
	*Host
	Config  role.ClientConfig
	Machine *role.Client
	Process *Process
	// Told sees each event for the user.
	Told func(role.ClientEvent)

	// listener is whom the microphone is open for.
	listener mcptt.UserID
	uplink
}

// AddClient starts a device. Its client ID is made from its address.
func (w *World) AddClient(address, server mcptt.Address, config role.ClientConfig) *Client {
	config.Client = mcptt.ClientID("urn:sim:" + address)
	c := &Client{Host: w.AddHost(address), Config: config}
	c.Uplink, c.Boot, c.Other = server, c.boot, c.other
	c.leaving = c.sending
	c.Receive = func(m mcptt.Message) {
		if m, read := c.habits.heard(m); read {
			c.Process.Step(role.Received{Message: m})
		}
	}
	c.Restart()
	return c
}

func (c *Client) boot() {
	config := c.Config
	c.uplink, c.listener, config.Microphone = uplink{}, "", true
	config.Random = rand.NewPCG(c.World.Random.Uint64(), 0)
	var err error
	for _, record := range c.Records() {
		config.State, err = role.ReadClientState(record)
	}
	if err == nil {
		c.Machine, err = role.NewClient(config)
	}
	if err != nil {
		panic(fmt.Sprintf("sim: %s cannot start: %v", c.Address, err))
	}
	c.Process = c.Spawn(c.Machine)
	c.Process.ping = c.startPing
	c.Process.Step(role.ClientStart{})
}

func (c *Client) other(_ *Process, effect role.Effect) {
	if event, ok := effect.(role.ClientEvent); ok && c.Told != nil {
		c.Told(event)
	}
	if microphone, ok := effect.(*role.ClientMicrophone); ok {
		c.listener = microphone.Party.Partner
	}
	if _, ok := effect.(*role.ClientNeedToken); ok {
		c.After(c.World.delay(), func() { c.Process.Step(role.ClientToken{Token: fmt.Sprint(c.Config.User, " ", c.Address)}) })
	}
	if c.World.Tracing {
		if line := describeEvent(effect); line != "" {
			c.World.Logf("%s: %s", c.Address, line)
		}
	}
}

// Speak sends speech into the call with a party, and returns who hears it.
func (c *Client) Speak(party mcptt.Party) []mcptt.Address {
	media, _ := c.Machine.Speech(party)
	return c.Process.Speak(media)
}
