// Package srtp protects speech and floor control as TS 33.180 7.4, 7.5 and 9.4 say, with
// pion/srtp. What it adds is the choice of keys, and the promise that a key that outlives
// a call or a process is never used twice with one nonce.
package srtp

import (
	"encoding/binary"
	"errors"
	"sync"
	"time"

	pion "github.com/pion/srtp/v3"
	"github.com/pion/transport/v5/replaydetector"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/secret"
)

var (
	// ErrForged is a packet that the key did not protect.
	ErrForged = errors.New("srtp: not authentic")
	// ErrReplayed is a packet that has come before, or is too old to tell.
	ErrReplayed = errors.New("srtp: replayed")
	// ErrEcho is a floor packet that this side sent.
	ErrEcho = errors.New("srtp: our own packet")

	errPacket   = errors.New("srtp: not an RTP or RTCP packet")
	errSequence = errors.New("srtp: the sequence number does not advance")
)

const (
	rtcpHeaderSize = 8
	rtpHeaderSize  = 12
	idSize         = 4
	tagSize        = 16
	counterSize    = 4 // an SRTCP index, or a carried rollover counter
	// window covers the speech that a relay repeats to a late member.
	window = 512
	// maxSources bounds what is remembered of SSRCs. Past it, all are forgotten.
	maxSources = 4096
)

// IsControl tells RTCP from RTP (RFC 5761 4).
func IsControl(packet []byte) bool {
	return len(packet) >= rtcpHeaderSize && packet[1] >= 192 && packet[1] <= 223
}

// LastKey returns the last four bytes of a packet's MKI, unless it carries a rollover counter.
func LastKey(packet []byte) mikey.KeyID { return idAt(packet, 0) }

// idAt reads the key ID that ends some bytes before the packet does.
func idAt(packet []byte, after int) mikey.KeyID {
	if len(packet) < rtcpHeaderSize+idSize+after {
		return 0
	}
	return mikey.KeyID(binary.BigEndian.Uint32(packet[len(packet)-after-idSize:]))
}

// Context is one master key, for both RTP and RTCP. Whoever uses a key must use its one
// Context, which is safe for concurrent use.
type Context struct {
	create  secret.Box[func() *pion.Context]
	mkiSize int
	// carry puts the rollover counter in each RTP packet (E.2.2).
	carry bool

	mu                 sync.Mutex
	sending, receiving direction
	replayed           bool
	indexes            indexes
	rollover           uint32
	lastSource         uint32
	spare              []byte
}

type direction struct {
	context secret.Box[*pion.Context]
	sources map[uint32]source
	// latest is one of sources, once counted is set.
	latest  uint32
	counted bool
}

// count notes that pion holds state for an SSRC.
func (d *direction) count(ssrc uint32) {
	if d.counted && ssrc == d.latest {
		return
	}
	if _, known := d.sources[ssrc]; !known {
		d.sources[ssrc] = source{}
	}
	d.latest, d.counted = ssrc, true
}

// source is what is known of an SSRC. Off the network its RTCP may come before its RTP.
type source struct {
	spoke    bool
	sequence uint16
}

// New returns the context of a key whose ID is both its CSB ID and its MKI: any but a GMK.
func New(key mikey.Key, session mikey.CryptoSession) *Context {
	master, salt := key.Master(session, key.ID)
	return newContext(master, salt, key.ID.Bytes(), false)
}

// SentBy returns the context, whose SRTCP now follows that of the sender's earlier processes.
// Call it before the first packet.
func (c *Context) SentBy(sender Sender) *Context {
	c.indexes.sender = sender
	return c
}

func newContext(master, salt, mki []byte, carry bool) *Context {
	c := &Context{mkiSize: len(mki), carry: carry, indexes: indexes{sender: NewSender()}}
	detector := func() replaydetector.ReplayDetector { return watched{replaydetector.New(window, 1<<48-1), &c.replayed} }
	options := []pion.ContextOption{
		pion.MasterKeyIndicator(mki), pion.SRTPReplayDetectorFactory(detector), pion.SRTCPReplayDetectorFactory(detector),
	}
	if carry {
		options = append(options, pion.RolloverCounterCarryingTransform(pion.RCCMode3, 1))
	}
	c.create = secret.Keep(func() *pion.Context {
		context, _ := pion.CreateContext(master, salt, pion.ProtectionProfileAeadAes128Gcm, options...) // The sizes are right.
		return context
	})
	return c
}

// watched tells a replay from a forgery, which pion's errors do not.
type watched struct {
	replaydetector.ReplayDetector
	replayed *bool
}

// pion takes these two methods in place of Check, whose closure is allocated.
var _ replaydetector.CheckAccepter = watched{}

func (w watched) CheckSeq(index uint64) replaydetector.Token {
	token := w.ReplayDetector.(replaydetector.CheckAccepter).CheckSeq(index)
	*w.replayed = !token.Passed()
	return token
}

func (w watched) Accept(token replaydetector.Token) bool {
	return w.ReplayDetector.(replaydetector.CheckAccepter).Accept(token)
}

// room returns new memory for a result. Floor messages are small and far apart, and one
// allocation on a cold processor takes as long as the cipher, so several share one.
func (c *Context) room(size int) []byte {
	const shared = 512
	if size > len(c.spare) {
		c.spare = make([]byte, max(size, shared))
	}
	room := c.spare[:0:size]
	c.spare = c.spare[size:]
	return room
}

func (c *Context) use(d *direction) *pion.Context {
	if d.context.Empty() || len(d.sources) >= maxSources {
		*d = direction{context: secret.Keep((*c.create.Open())()), sources: map[uint32]source{}}
	}
	return *d.context.Open()
}

// Seal returns the protected form of a packet, in new memory.
func (c *Context) Seal(packet []byte) ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	context := c.use(&c.sending)
	if IsControl(packet) {
		ssrc := binary.BigEndian.Uint32(packet[4:])
		c.sending.count(ssrc)
		context.SetIndex(ssrc, c.indexes.next(time.Now(), ssrc))
		return context.EncryptRTCP(c.room(len(packet)+tagSize+counterSize+c.mkiSize), packet, nil)
	}
	if len(packet) < rtpHeaderSize {
		return nil, errPacket
	}
	ssrc, sequence := binary.BigEndian.Uint32(packet[8:]), binary.BigEndian.Uint16(packet[2:])
	last, known := c.sending.sources[ssrc].sequence, c.sending.sources[ssrc].spoke
	advances := int16(sequence-last) > 0
	switch {
	case !c.carry && known && !advances:
		return nil, errSequence
	case !c.carry:
	case !known || !advances || ssrc != c.lastSource || c.rollover == 0:
		// The counter starts from the clock, so that it differs from that of an earlier call
		// or process even if the server gives the same SSRC again.
		c.rollover = max(c.rollover+1, uint32(time.Now().Unix()))
	case sequence < last:
		c.rollover++
	}
	if c.carry {
		context.SetROC(ssrc, c.rollover)
	}
	c.sending.sources[ssrc], c.lastSource = source{true, sequence}, ssrc
	return context.EncryptRTP(nil, packet, nil)
}

// Open returns the clear form of an authentic packet that has not come before, in new memory.
func (c *Context) Open(packet []byte) (plain []byte, err error) {
	if len(packet) < rtpHeaderSize+c.mkiSize {
		return nil, ErrForged
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.replayed = false
	context, ssrc := c.use(&c.receiving), binary.BigEndian.Uint32(packet[8:])
	if IsControl(packet) {
		ssrc = binary.BigEndian.Uint32(packet[4:])
		index := binary.BigEndian.Uint32(packet[len(packet)-c.mkiSize-counterSize:]) & maxIndex
		if c.indexes.used(ssrc, index) {
			return nil, ErrEcho
		}
		plain, err = context.DecryptRTCP(c.room(len(packet)), packet, nil)
	} else {
		plain, err = context.DecryptRTP(nil, packet, nil)
	}
	switch {
	case c.replayed:
		return nil, ErrReplayed
	case err != nil:
		return nil, ErrForged
	}
	c.receiving.count(ssrc)
	return plain, nil
}
