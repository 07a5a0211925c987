//go:build linux

package main

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	bigBuffer = 8 << 20
	// speechSize is an RTP header and one frame of AMR-WB at 12.65 kbit/s.
	speechSize = 12 + 33
	speechType = 97
	// stampAt is where a frame holds the time at which it was sent.
	stampAt       = 20
	frameInterval = 20 * time.Millisecond
)

var anyPort = netip.MustParseAddrPort("127.0.0.1:0")

// port is a media socket that Go's poller does not watch, so that a packet which
// nobody waits for wakes no thread of the load.
type port struct {
	fd      int
	address netip.AddrPort
}

func (b *bench) openPort() *port {
	fd := must(unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0))
	b.atEnd(func() { _ = unix.Close(fd) })
	check(unix.Bind(fd, &unix.SockaddrInet4{Addr: anyPort.Addr().As4()}))
	check(unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, new(unix.NsecToTimeval(int64(patience)))))
	return &port{fd, netip.AddrPortFrom(anyPort.Addr(), uint16(must(unix.Getsockname(fd)).(*unix.SockaddrInet4).Port))}
}

// equip gives each user media ports of its own.
func (b *bench) equip(users []*user) {
	for _, u := range users {
		u.media.Store(&mediaPorts{audio: b.openPort(), floor: b.openPort()})
	}
}

func (p *port) send(to netip.AddrPort, packet []byte) {
	check(unix.Sendto(p.fd, packet, 0, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}))
}

func (p *port) receive(buffer []byte) []byte {
	for {
		size, err := unix.Read(p.fd, buffer)
		if errors.Is(err, unix.EAGAIN) {
			failf("no packet came in %v", patience)
		}
		if !errors.Is(err, unix.EINTR) {
			return buffer[:must(size, err)]
		}
	}
}

// drain returns how many packets were waiting.
func (p *port) drain() (count int) {
	for buffer := make([]byte, 1); ; count++ {
		if _, _, err := unix.Recvfrom(p.fd, buffer, unix.MSG_DONTWAIT); err != nil {
			return count
		}
	}
}

// awaitFloor passes over other messages.
func (p *port) awaitFloor(wanted floor.MessageType) []byte {
	const typeBits = 0x0f
	for buffer := make([]byte, 512); ; {
		if packet := p.receive(buffer); floor.MessageType(packet[0]&typeBits) == wanted {
			return packet
		}
	}
}

// delays empties the socket, and appends how long each frame took from [user.speak] to it.
func (p *port) delays(to []time.Duration) []time.Duration {
	for buffer := make([]byte, speechSize); ; {
		if size, _, err := unix.Recvfrom(p.fd, buffer, unix.MSG_DONTWAIT); err != nil {
			return to
		} else if size == speechSize && buffer[1]&0x7f == speechType {
			to = append(to, p.arrival().Sub(time.Unix(0, int64(binary.BigEndian.Uint64(buffer[stampAt:])))))
		}
	}
}

// arrival returns when the kernel took in the packet that was last read. The first call
// turns that record on.
func (p *port) arrival() time.Time {
	var at unix.Timespec
	_, _, _ = unix.Syscall(unix.SYS_IOCTL, uintptr(p.fd), unix.SIOCGSTAMPNS, uintptr(unsafe.Pointer(&at)))
	return time.Unix(at.Unix())
}

func floorPacket(kind floor.MessageType) []byte {
	return must((&floor.Message{Type: kind, SSRC: 1}).Marshal())
}

// speak sends the user's next frame.
func (u *user) speak(to netip.AddrPort) { u.audio().send(to, u.nextFrame()) }

func (u *user) nextFrame() []byte {
	const samplesPerFrame = 320
	u.frames++
	packet := [speechSize]byte{0: 0x80, 1: speechType, 12: 0xf1, 13: 0x40}
	binary.BigEndian.PutUint16(packet[2:], uint16(u.frames))
	binary.BigEndian.PutUint32(packet[4:], u.frames*samplesPerFrame)
	binary.BigEndian.PutUint32(packet[8:], uint32(u.ssrc()))
	binary.BigEndian.PutUint64(packet[stampAt:], uint64(time.Now().UnixNano()))
	return u.keys.Load().sealSpeech(packet[:])
}

type mediaPorts struct{ audio, floor *port }

func (u *user) audio() *port     { return u.media.Load().audio }
func (u *user) floor() *port     { return u.media.Load().floor }
func (u *user) ssrc() mcptt.SSRC { return mcptt.SSRC(u.index + 1) }

func (u *user) description() mcptt.Media {
	media := mcptt.Media{
		Endpoint: mcptt.Endpoint{Audio: u.audio().address, Floor: u.floor().address},
		Speech:   mcptt.Speech{PayloadType: speechType}, SSRC: u.ssrc(),
	}
	if u.keys.Load() != nil {
		media.Protection.Speech = mcptt.SpeechEncrypted
	}
	return media
}
