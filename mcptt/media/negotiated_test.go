package media

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/mcptt"
)

func TestNoSpeechIsSentToALegOnHold(t *testing.T) { // RFC 3264 6.1
	c := newCall(t, Config{})
	alice, bob := c.join(1, efficient), c.join(2, efficient)
	c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	for n, step := range []struct {
		direction mcptt.Direction
		hears     bool
	}{{mcptt.SendOnly, false}, {mcptt.ReceiveOnly, true}, {mcptt.Inactive, false}, {mcptt.SendReceive, true}} {
		bob.Remote.Direction = step.direction
		c.SetLeg(bob.Leg)
		packet := speech(efficient, 11, byte(n))
		if c.hear(alice.audio, packet); step.hears {
			bob.audio.expect(packet)
		} else {
			bob.audio.expect()
		}
		c.SendFloor([]mcptt.LegID{2}, floorMessage(floorTaken, 9))
		bob.floor.expect(floorMessage(floorTaken, 9))

		h := newHandset(t, Config{})
		h.Connect(mcptt.Media{Endpoint: c.endpoint, Speech: efficient, Direction: step.direction}, 5)
		require.Equal(t, step.hears, !errors.Is(h.SendFrame(noise(1)), ErrNotConnected))
	}
}

func TestALegGetsOnlyTheModesOfItsSet(t *testing.T) { // RFC 4867 4.3.1, 8.1
	narrow := aligned
	narrow.Modes = 1<<0 | 1<<2
	c := newCall(t, Config{})
	alice, bob, carol := c.join(1, aligned), c.join(2, narrow), c.join(3, aligned)
	c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	packet := func(request, mode byte, size int) []byte {
		return slices.Concat(speech(aligned, 11, mode)[:rtpHeaderSize], []byte{request << 4, mode<<3 | 4}, make([]byte, size))
	}
	all := [][]byte{packet(15, 8, 60), packet(8, 2, 32), packet(2, 0, 17), speech(aligned, 11, 9)}
	c.hear(alice.audio, all...)
	carol.audio.expect(all...)
	bob.audio.expect(packet(15, 2, 32), all[2], all[3])
	require.EqualValues(t, 1, c.relay.Stats().OutsideModes)
}

// directory answers each lookup with the next hosts that the test gives it.
type directory chan []netip.Addr

func (d directory) LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error) {
	if network != "ip4" || host != "peer.test" {
		return nil, errors.New("not known")
	}
	select {
	case hosts := <-d:
		return hosts, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func named(remote mcptt.Media, name string) mcptt.Media {
	remote.Names = mcptt.HostNames{Audio: name, Floor: name}
	remote.Endpoint.Audio = netip.AddrPortFrom(netip.IPv4Unspecified(), remote.Endpoint.Audio.Port())
	remote.Endpoint.Floor = netip.AddrPortFrom(netip.IPv4Unspecified(), remote.Endpoint.Floor.Port())
	return remote
}

func TestHostNames(t *testing.T) {
	dns, core := make(directory), netip.MustParseAddr("127.0.0.3")
	config := Config{Network: &Network{Resolver: dns}}
	c := newCall(t, config)
	alice, bob, carol := c.join(1, efficient), newMember(t, 2, "127.0.0.2", efficient), newMember(t, 3, "127.0.0.1", efficient)
	bob.Remote, carol.Remote = named(bob.Remote, "peer.test"), named(carol.Remote, "unknown.test")
	bob.Remote.Origin = core
	c.SetLeg(bob.Leg)
	c.SetLeg(carol.Leg)
	c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	c.SendFloor([]mcptt.LegID{2, 3}, floorMessage(floorTaken, 9))
	c.hear(alice.audio, speech(efficient, 11, 1))
	carol.audio.expect(speech(efficient, 11, 1)) // at the host that she signalled from
	dns <- []netip.Addr{netip.MustParseAddr("::ffff:127.0.0.2")}
	bob.floor.expect(floorMessage(floorTaken, 9))
	bob.audio.expect(speech(efficient, 11, 1))
	c.SetLeg(bob.Leg) // is not looked up again
	c.hear(alice.audio, speech(efficient, 11, 2))
	bob.audio.expect(speech(efficient, 11, 2))

	h, server := newHandset(t, config), newMember(t, 1, "127.0.0.2", efficient)
	server.Remote.Origin = core
	h.Connect(named(server.Remote, "peer.test"), 11)
	dns <- []netip.Addr{server.audio.addr.Addr()}
	require.Equal(t, emptyReport(11), server.floor.read())
	server.audio.send(h.Endpoint().Audio, speech(efficient, 22, 0))
	h.expectFrames(t, 22, 0, 1)
}

func TestVoiceFollowsTheNetwork(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	lan := netns.NewLAN(t)
	server, phone := lan.AddHost("10.0.0.1/24"), lan.AddHost("10.0.0.2/24")
	var c *call
	server.Do(func() { c = newCall(t, Config{Addr: server.Addr}) })
	var current netip.Addr
	var hooked atomic.Int32
	voice, err := NewVoice(Config{Network: &Network{
		LocalAddr: func() (netip.Addr, error) { return current, nil },
		Control:   func(string, string, syscall.RawConn) error { hooked.Add(1); return nil },
	}})
	require.NoError(t, err)
	defer voice.Close()
	h := &handset{events: make(chan event, 10)}
	open := func() (err error) {
		phone.Do(func() {
			var session mcptt.VoiceSession
			if session, err = voice.Open(h); err == nil {
				h.MulticastVoiceSession = session.(mcptt.MulticastVoiceSession)
			}
		})
		return err
	}
	require.ErrorIs(t, open(), ErrNoNetwork)
	for _, host := range []string{"10.0.0.2", "10.0.0.3"} {
		current = netip.MustParseAddr(host)
		phone.Run("ip", "address", "replace", host+"/24", "dev", "eth0")
		hooked.Store(0)
		require.NoError(t, open())
		require.GreaterOrEqual(t, hooked.Load(), int32(3))
		require.Equal(t, current, h.Endpoint().Audio.Addr())
		h.dial(c, 1, efficient, current)
		c.SetTalkers(nil)
		h.say(t, 0, 1)
		require.EqualValues(t, 1, next(t, c.reports))

		phone.Run("ip", "address", "flush", "dev", "eth0")
		require.ErrorIs(t, h.SendFrame(noise(1)), ErrNoNetwork)
		require.ErrorIs(t, open(), ErrNoNetwork)
	}
}

func TestAFailingHookFailsTheCallOnly(t *testing.T) {
	voice, err := NewVoice(Config{Network: &Network{Control: func(string, string, syscall.RawConn) error { return net.ErrClosed }}})
	require.NoError(t, err)
	defer voice.Close()
	_, err = voice.Open(&handset{})
	require.ErrorIs(t, err, net.ErrClosed)
}
