//go:build linux

package main

import (
	"context"
	"encoding/json"
	"io"
	"math"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/rtp"
	"github.com/zaf/g711"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/pcm"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/media/opencore"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

const (
	// Each talker says a word of wordFrames, and pauses, every cycleFrames.
	wordFrames, cycleFrames = 15, 25
	// loud is the first sample of a word that counts as heard.
	loud = 3000
	// maxProbes is how many channels are listened to. The rest are only counted.
	maxProbes      = 5
	maxAddedDelay  = 100 * time.Millisecond
	narrowbandSize = 160
)

// roipRow measures each direction on a few channels, and then fills most of one core.
func roipRow(b *bench) {
	codec, err := opencore.Load()
	if err != nil && b.quick && os.Getenv("CI") != "true" {
		b.note("0 channels: %v", err)
		return
	}
	check(err)
	few, perCore := sized(b, 20, 1), math.Inf(1)
	for _, fromRadio := range []bool{true, false} {
		b.scope(func() { perCore = min(perCore, measureChannels(b, codec, few, fromRadio)) })
	}
	if !b.quick {
		b.scope(func() { measureChannels(b, codec, int(0.8*perCore), true) })
	}
}

// radioChannel is one box, and the one member of its group.
type radioChannel struct {
	box     *net.UDPConn
	gateway netip.AddrPort
	member  *client.Client
	party   mcptt.Party
	frames  atomic.Int64

	mu sync.Mutex
	// said and heard are when each word began, and silent how many samples have been quiet.
	said, heard []time.Time
	silent      int
}

func closing[T io.Closer](b *bench, part T) T {
	b.atEnd(func() { _ = part.Close() })
	return part
}

// startChannels runs the server and the members in this process, and the gateway on a core of its own.
func (b *bench) startChannels(count int) (*child, []*radioChannel) {
	transport := must(siptransport.Listen(anyPort.String(), siptransport.Config{Identity: serverIdentity}))
	site := must(group.NewSite(&group.Profile{User: gatewayIdentity}))
	channels, addresses := make([]*radioChannel, count), []netip.AddrPort{transport.Addr()}
	for i := range channels {
		check(site.Put(&group.Profile{User: userID(i)}))
		check(site.Put(&group.Group{ID: groupID(i), Members: group.Members(group.Member{Rights: group.AllMemberRights}, userID(i), gatewayIdentity)}))
		channels[i] = &radioChannel{box: closing(b, must(net.ListenUDP("udp4", net.UDPAddrFromAddrPort(anyPort)))), party: client.Group(groupID(i)), silent: math.MaxInt32}
		addresses = append(addresses, channels[i].box.LocalAddr().(*net.UDPAddr).AddrPort())
	}
	gateway := b.spawn(gatewayChild, setup{Folder: b.folder, Members: addresses})
	check(json.Unmarshal(must(os.ReadFile(filepath.Join(b.folder, channelsFile))), &addresses))
	peer := "sip:iwf@" + gateway.address.String()
	check(transport.AddPeer(siptransport.Peer{URI: peer}))
	running := closing(b, must(server.New(context.Background(), server.Config{
		Directory: site, Transport: transport, Relay: closing(b, must(media.NewRelay(media.Config{}))),
		Router: must(role.NewRoutes(role.Route{Match: "lmr.example", Peer: mcptt.Address(peer), Gateway: gatewayIdentity})),
	})))
	voice := closing(b, must(media.NewVoice(media.Config{})))
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	defer cancel()
	for i, c := range channels {
		sip := must(siptransport.NewClient(siptransport.ClientConfig{Server: transport.Addr().String(), Local: anyPort.String()}))
		c.gateway, c.member = addresses[i], closing(b, must(client.New(client.Config{User: userID(i), Transport: sip, Voice: voice})))
		check(c.member.Affiliate(ctx, groupID(i)))
		await("the gateway to affiliate", func() bool { return len(running.Group(groupID(i)).Affiliated) == 2 })
	}
	b.keepApart(gateway.process)
	return gateway, channels
}

// cycle returns a word and its pause, as G.711 and as AMR-WB. The word is a buzz with the
// harmonics of a voice.
func cycle(codec mcptt.Codec) (payloads [][]byte, frames []mcptt.Frame) {
	sound := make([]int16, cycleFrames*narrowbandSize)
	for i := range wordFrames * narrowbandSize {
		for harmonic := 2.0; harmonic < 20; harmonic++ {
			sound[i] += int16(8000 / harmonic * math.Sin(2*math.Pi*harmonic*150*float64(i)/8000))
		}
	}
	for samples := range slices.Chunk(sound, narrowbandSize) {
		payload := make([]byte, len(samples))
		for i, sample := range samples {
			payload[i] = g711.EncodeUlawFrame(sample)
		}
		payloads = append(payloads, payload)
	}
	encoder := must(pcm.NewEncoder(codec, pcm.Narrowband))
	defer encoder.Close()
	for _, speak := range must(encoder.Encode(iwf.Party{}, sound)) {
		frames = append(frames, speak.Frame)
	}
	return payloads, frames
}

// hear notes when a word would begin if the samples were played the moment that they came.
func (c *radioChannel) hear(arrived time.Time, samples []int16) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i, sample := range samples {
		if c.silent++; sample > loud || sample < -loud {
			if c.silent > 2*narrowbandSize {
				c.heard = append(c.heard, arrived.Add(time.Duration(i)*time.Second/8000))
			}
			c.silent = 0
		}
	}
}

func (c *radioChannel) listenAsMember(codec mcptt.Codec, probe bool) {
	decoder := must(pcm.NewDecoder(codec, pcm.Narrowband))
	go func() {
		defer decoder.Close()
		for heard := range c.member.Frames() {
			if c.frames.Add(1); probe {
				arrived := time.Now()
				samples, _ := decoder.Decode(heard.Frame) // A word that is not heard fails the row.
				c.hear(arrived, samples)
			}
		}
	}()
}

func (c *radioChannel) listenAsBox(probe bool) {
	const headerSize = 12
	for packet, samples := make([]byte, headerSize+narrowbandSize), make([]int16, narrowbandSize); ; {
		if _, err := c.box.Read(packet); err != nil {
			return
		}
		if c.frames.Add(1); probe {
			for i, code := range packet[headerSize:] {
				samples[i] = g711.DecodeUlawFrame(code)
			}
			c.hear(time.Now(), samples)
		}
	}
}

// measureChannels has all channels talk one way, and returns how many would fill a core.
func measureChannels(b *bench, codec mcptt.Codec, count int, fromRadio bool) float64 {
	gateway, channels := b.startChannels(count)
	payloads, frames := cycle(codec)
	for i, c := range channels {
		if fromRadio {
			c.listenAsMember(codec, i < maxProbes)
			continue
		}
		go c.listenAsBox(i < maxProbes)
		check(c.member.Call(context.Background(), c.party))
		check(c.member.Press(context.Background(), c.party))
	}
	sent := 0
	talk := func(cycles int) time.Duration {
		return pace(cycles*cycleFrames*count, frameInterval/time.Duration(count), func(int) {
			c, frame := channels[sent%count], sent/count
			if sent++; frame%cycleFrames == 0 {
				c.said = append(c.said, time.Now())
			}
			if !fromRadio {
				check(c.member.SendFrame(c.party, frames[frame%cycleFrames]))
				return
			}
			header := rtp.Header{Version: 2, SSRC: 1, SequenceNumber: uint16(frame), Timestamp: uint32(frame * narrowbandSize)}
			must(c.box.WriteToUDPAddrPort(must((&rtp.Packet{Header: header, Payload: payloads[frame%cycleFrames]}).Marshal()), c.gateway))
		})
	}
	// The first words get the floor, and make up for that and for the lead-in.
	settling, cycles := sized(b, 8, 1), sized(b, 30, 2)
	talk(settling)
	var took, used time.Duration
	b.profiled(gateway, "roip", func() { used = gateway.cpuOf(func() { took = talk(cycles) }) })

	var delays []time.Duration
	for _, c := range channels[:min(count, maxProbes)] {
		delays = append(delays, c.delays()[settling:]...)
	}
	for _, c := range channels {
		await("the speech of every channel", func() bool { return c.frames.Load() >= int64((settling+cycles)*wordFrames) })
	}
	way, share, worst := "MCPTT to radio", float64(used)/float64(took), percentile(delays, 99)
	if fromRadio {
		way = "radio to MCPTT"
	}
	b.judge(worst < maxAddedDelay, "%s on %d channels: delay %.0f ms, 99%% within %.0f ms; %.0f%% of a core, which is %.0f channels for one",
		way, count, millis(percentile(delays, 50)), millis(worst), 100*share, float64(count)/share)
	return float64(count) / share
}

// delays waits for every word, and returns how late each was.
func (c *radioChannel) delays() (delays []time.Duration) {
	await("every word", func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		delays = nil
		for i, heard := range c.heard[:min(len(c.heard), len(c.said))] {
			delays = append(delays, heard.Sub(c.said[i]))
		}
		return len(delays) == len(c.said)
	})
	return delays
}
