package roip

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtp"
	"github.com/stretchr/testify/require"
	"github.com/zaf/g711"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/internal/testsound"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/gateway"
	"github.com/mcptt-go/sdk/iwf/pcm"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/media/opencore"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server"
)

const (
	identity mcptt.UserID  = "sip:iwf@lmr.example"
	alice    mcptt.UserID  = "sip:alice@mcx.example"
	fire     mcptt.GroupID = "sip:fire@mcx.example"
	tac      mcptt.GroupID = "sip:tac@lmr.example"
)

func loadCodec(t testing.TB) mcptt.Codec {
	codec, err := opencore.Load()
	if err != nil {
		testenv.Missing(t, err.Error())
	}
	return codec
}

// box is a radio-over-IP box in memory.
type box struct {
	in     chan []byte
	closed chan struct{}

	mu     sync.Mutex
	header rtp.Header
	sent   []transmitted
	// echo, unless zero, is how late the box sends our transmission back.
	echo time.Duration
}

type transmitted struct {
	at time.Time
	rtp.Packet
}

func (b *box) addr() netip.AddrPort { return netip.AddrPort{} }
func (b *box) close() error         { close(b.closed); return nil }

func (b *box) read() ([]byte, error) {
	select {
	case packet := <-b.in:
		return packet, nil
	case <-b.closed:
		return nil, net.ErrClosed
	}
}

func (b *box) write(datagram []byte) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	packet := transmitted{at: time.Now()}
	err := packet.Unmarshal(datagram)
	if b.sent = append(b.sent, packet); b.echo > 0 {
		time.AfterFunc(b.echo, func() { b.in <- b.pack(packet.PayloadType, packet.Payload, len(packet.Payload)) })
	}
	return err
}

func (b *box) pack(payloadType uint8, payload []byte, samples int) []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.header.PayloadType = payloadType
	datagram, _ := (&rtp.Packet{Header: b.header, Payload: payload}).Marshal()
	b.header.SequenceNumber++
	b.header.Timestamp += uint32(samples)
	return datagram
}

// packets returns sound as PCMU, in packets of so many samples.
func (b *box) packets(size int, sound ...[]int16) (packets [][]byte) {
	for samples := range slices.Chunk(slices.Concat(sound...), size) {
		var payload []byte
		for _, sample := range samples {
			payload = append(payload, g711.EncodeUlawFrame(sample))
		}
		packets = append(packets, b.pack(uint8(PCMU), payload, len(payload)))
	}
	return packets
}

// send sends packets of 20 ms in real time. A nil packet is lost.
func (b *box) send(packets [][]byte) {
	for _, packet := range packets {
		if packet != nil {
			b.in <- packet
		}
		time.Sleep(mcptt.FrameDuration)
	}
}

func (b *box) play(sound ...[]int16) { b.send(b.packets(blockSize, sound...)) }

// transmissions returns the packets of each keying.
func (b *box) transmissions() (all [][]transmitted) {
	synctest.Wait()
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, packet := range b.sent {
		if packet.Marker {
			all = append(all, nil)
		}
		all[len(all)-1] = append(all[len(all)-1], packet)
	}
	return all
}

func soundOf(transmissions ...[]transmitted) (sound []int16) {
	for _, packet := range slices.Concat(transmissions...) {
		decode := map[Law]func([]byte) []byte{PCMU: g711.DecodeUlaw, PCMA: g711.DecodeAlaw}[Law(packet.PayloadType)]
		sound = append(sound, testsound.Samples(decode(packet.Payload))...)
	}
	return sound
}

func quiet(milliseconds int) []int16 { return make([]int16, 8*milliseconds) }

func span(sound []int16, hertz float64) (first, length int) {
	return testsound.ToneSpan(sound, int(pcm.Narrowband), hertz)
}

func lengthOf(sound []int16, hertz float64) int {
	_, length := span(sound, hertz)
	return length
}

// rig is a server, Alice's handset, and a gateway with one box, on virtual time.
type rig struct {
	*box
	t     *testing.T
	codec mcptt.Codec
	alice *client.Client
	group mcptt.Party

	// heard is what Alice has heard, and talkers whom she has seen talk; "" is an idle floor.
	heard   []int16
	talkers []mcptt.UserID
}

func run(t *testing.T, channel Channel, test func(*testing.T, *rig)) {
	codec := loadCodec(t)
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, codec: codec, group: client.Group(fire)}
		r.box = &box{in: make(chan []byte, 1024), closed: make(chan struct{}), header: rtp.Header{Version: 2, SSRC: 7, SequenceNumber: 65500}}
		if channel.Talkgroup == 2 {
			r.group = client.Group(tac)
		}
		network, member := mcptttest.NewNetwork(), group.Member{Rights: group.AllMemberRights}
		profile := &group.Profile{User: alice, Rights: group.AllRights}
		site, err := group.NewSite(&group.Group{ID: fire, Members: group.Members(member, alice, identity)}, profile,
			&group.Profile{User: identity, Rights: group.AllRights}, &group.Profile{User: "sip:1666@lmr.example"})
		require.NoError(t, err)
		routes, err := role.NewRoutes(role.Route{Match: "lmr.example", Peer: "iwf", Gateway: identity})
		require.NoError(t, err)
		s, err := server.New(t.Context(), server.Config{Directory: site, Router: routes, Transport: network.Server("server"), Relay: network.Relay("server")})
		require.NoError(t, err)
		defer s.Close()

		channel.Talkgroup, channel.Listen, channel.Box = max(channel.Talkgroup, 1), netip.MustParseAddrPort("127.0.0.1:1"), netip.MustParseAddrPort("127.0.0.1:2")
		adapter, err := open(Config{Codec: codec, Channels: []Channel{channel}}, func(*Channel) (link, error) { return r.box, nil })
		require.NoError(t, err)
		mapping, err := iwf.NewMapping(
			iwf.Entry{Kind: iwf.KindRadio, Number: 1000, Last: 8999, URI: "sip:{id}@lmr.example"}, iwf.Entry{Kind: iwf.KindUser, Number: 9001, URI: string(alice)},
			iwf.Entry{Kind: iwf.KindGroup, Number: 1, URI: string(fire)}, iwf.Entry{Kind: iwf.KindGroup, Number: 2, URI: string(tac)})
		require.NoError(t, err)
		g, err := gateway.New(t.Context(), gateway.Config{
			Transport: network.Server("iwf"), Voice: network.Voice("iwf"), Relay: network.Relay("iwf"), LMR: adapter,
			Function: iwf.Config{
				Identity: identity, Server: "server", Mapping: mapping, AffiliateOnce: true,
				Groups: []*group.Group{{ID: tac, Members: group.Members(member, alice)}}, Profiles: []*group.Profile{profile},
			},
		})
		require.NoError(t, err)
		defer g.Close()
		defer adapter.Close()
		require.NoError(t, adapter.Start(g))

		r.alice, err = client.New(client.Config{User: alice, Transport: network.Client("alice", "server"), Voice: network.Voice("alice")})
		require.NoError(t, err)
		defer r.alice.Close()
		require.NoError(t, r.alice.Affiliate(t.Context(), r.group.Group))
		go r.watch()
		synctest.Wait()
		test(t, r)
	})
}

func (r *rig) watch() {
	decoder, _ := pcm.NewDecoder(r.codec, pcm.Narrowband)
	defer decoder.Close()
	for {
		select {
		case event, open := <-r.alice.Events():
			if !open {
				return
			}
			r.mu.Lock()
			switch e := event.(type) {
			case *client.FloorTaken:
				r.talkers = slices.Compact(append(r.talkers, e.Talker))
			case *client.FloorIdle:
				if len(r.talkers) > 0 {
					r.talkers = slices.Compact(append(r.talkers, ""))
				}
			}
			r.mu.Unlock()
		case heard := <-r.alice.Frames():
			samples, _ := decoder.Decode(heard.Frame)
			r.mu.Lock()
			r.heard = append(r.heard, samples...)
			r.mu.Unlock()
		}
	}
}

// settle lets time pass, and returns what Alice has heard and seen.
func (r *rig) settle(wait time.Duration) ([]int16, []mcptt.UserID) {
	time.Sleep(wait)
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.heard), slices.Clone(r.talkers)
}

// talk has Alice press, speak in real time and release.
func (r *rig) talk(sound ...[]int16) {
	require.NoError(r.t, r.alice.Press(r.t.Context(), r.group))
	encoder, err := pcm.NewEncoder(r.codec, pcm.Narrowband)
	require.NoError(r.t, err)
	defer encoder.Close()
	inputs, err := encoder.Encode(iwf.Party{}, slices.Concat(sound...))
	require.NoError(r.t, err)
	for _, speak := range inputs {
		require.NoError(r.t, r.alice.SendFrame(r.group, speak.Frame))
		time.Sleep(mcptt.FrameDuration)
	}
	require.NoError(r.t, r.alice.Release(r.t.Context(), r.group))
}

func (r *rig) call() { require.NoError(r.t, r.alice.Call(r.t.Context(), r.group)) }

func (r *rig) alerts() (users []mcptt.UserID) {
	synctest.Wait()
	for _, alert := range r.alice.Alerts() {
		users = append(users, alert.User)
	}
	return users
}
