package srtp

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"os/exec"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/testenv"
)

const alice, bob = "sip:alice@example.org", "sip:bob@example.org"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newKey(purpose mikey.Purpose) mikey.Key { return must(mikey.GenerateKey(rand.Reader, purpose)) }

func speech(sequence uint16) []byte {
	return append(binary.BigEndian.AppendUint16([]byte{0x80, 97}, sequence), "timeSSRCman down, third floor"...)
}

var floor = []byte("\x80\xcc\x00\x03SSRCMCPT\x00\x02\x05\x00")

func TestPacketsCrossBothWaysWithLibsrtp(t *testing.T) {
	program := testenv.Compile(t, "testdata/libsrtp.c", "srtp2/srtp.h", "srtp2")
	gmk, pck, csk := newKey(mikey.GMK), newKey(mikey.PCK), newKey(mikey.CSK)
	guk := gmk.UserKeyID(alice)
	peer := func(key mikey.Key, session mikey.CryptoSession, bundle mikey.KeyID, mki []byte) func(string, []byte, []byte) []byte {
		master, salt := key.Master(session, bundle)
		return func(operation string, rollover, packet []byte) []byte {
			kind := map[bool]string{false: "rtp", true: "rtcp"}[IsControl(packet)]
			out, err := exec.CommandContext(t.Context(), program, operation, kind, hex.EncodeToString(slices.Concat(master, salt)),
				hex.EncodeToString(mki), hex.EncodeToString(rollover), hex.EncodeToString(packet)).CombinedOutput()
			require.NoError(t, err, string(out))
			return must(hex.DecodeString(string(out)))
		}
	}

	private, control := peer(pck, mikey.Caller, pck.ID, pck.ID.Bytes()), peer(csk, mikey.UnicastFloor, csk.ID, csk.ID.Bytes())
	assert.Equal(t, speech(1), private("open", nil, must(New(pck, mikey.Caller).Seal(speech(1)))))
	assert.Equal(t, speech(1), must(New(pck, mikey.Caller).Open(private("seal", nil, speech(1)))))
	assert.Equal(t, floor, control("open", nil, must(New(csk, mikey.UnicastFloor).Seal(floor))))
	assert.Equal(t, floor, must(New(csk, mikey.UnicastFloor).Open(control("seal", nil, floor))))

	// libsrtp has no RFC 4771, so the test carries the rollover counter, after the MKI.
	long, short := peer(gmk, mikey.GroupCall, guk, slices.Concat(gmk.ID.Bytes(), guk.Bytes())), peer(gmk, mikey.GroupCall, guk, gmk.ID.Bytes())
	sealed := must(NewGroup(gmk, alice).Seal(speech(1)))
	assert.Equal(t, speech(1), long("open", sealed[len(sealed)-4:], sealed[:len(sealed)-4]))
	assert.Equal(t, floor, long("open", nil, must(NewGroup(gmk, alice).Seal(floor))))
	rollover, lateEntrant := []byte{0, 0, 0, 3}, NewGroup(gmk, bob)
	assert.Equal(t, speech(9), must(lateEntrant.Open(append(long("seal", rollover, speech(9)), rollover...), nil)))
	assert.Equal(t, floor, must(lateEntrant.Open(long("seal", nil, floor), nil)))
	sealed = append(short("seal", rollover, speech(10)), rollover...)
	assert.True(t, lateEntrant.Names(sealed))
	assert.Equal(t, speech(10), must(lateEntrant.Open(sealed, []string{bob, alice})))
}

func TestForgedAndReplayedPacketsAreRefused(t *testing.T) {
	key := newKey(mikey.GMK)
	talker, listener := NewGroup(key, alice), NewGroup(key, bob)
	for _, packet := range [][]byte{speech(1), floor} {
		sealed := must(talker.Seal(packet))
		for i := range sealed {
			changed := bytes.Clone(sealed)
			changed[i] ^= 1
			for _, bad := range [][]byte{changed, sealed[:i]} {
				_, err := listener.Open(bad, []string{bob})
				require.ErrorIs(t, err, ErrForged, "byte %d", i)
			}
		}
		assert.Equal(t, packet, must(listener.Open(sealed, nil)))
		_, err := listener.Open(sealed, nil)
		assert.ErrorIs(t, err, ErrReplayed)
		end := len(sealed) - afterMKI(sealed)
		_, err = listener.Open(slices.Delete(sealed, end-idSize, end), []string{alice})
		assert.ErrorIs(t, err, ErrReplayed, "with its MKI cut to the GMK-ID")
	}
	assert.Len(t, listener.talkers, 1, "forgeries leave nothing behind")
}

func TestAReflectedFloorMessageIsRefused(t *testing.T) {
	context := New(newKey(mikey.CSK), mikey.UnicastFloor)
	_, err := context.Open(must(context.Seal(floor)))
	assert.ErrorIs(t, err, ErrEcho)
}

func TestFloorMessagesGoOnAfterARestartUnderNewNonces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key, server, nonces := newKey(mikey.SPK), NewSender(), map[string]bool{}
		send := func(from *Context) []byte {
			packet := must(from.Seal(floor))
			index := string(packet[len(packet)-idSize-counterSize:][:counterSize])
			require.False(t, nonces[index])
			nonces[index] = true
			return packet
		}
		peer, otherNode := New(key, mikey.UnicastFloor), New(key, mikey.UnicastFloor).SentBy(NewSender())
		for range 20 {
			process := New(key, mikey.UnicastFloor).SentBy(server)
			for range 10 {
				assert.Equal(t, floor, must(peer.Open(send(process))))
				send(otherNode)
			}
			time.Sleep(50 * time.Millisecond)
		}

		flooded := New(key, mikey.UnicastFloor).SentBy(server)
		for range 1000 {
			assert.Equal(t, floor, must(peer.Open(send(flooded))))
		}
		time.Sleep(50 * time.Millisecond)
		send(New(key, mikey.UnicastFloor).SentBy(server))
	})
}

func TestNoNonceIsUsedTwice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key := newKey(mikey.GMK)
		listener := NewGroup(key, bob)
		for range 2 { // The second time is after a restart.
			talker := NewGroup(key, alice)
			for _, sequence := range []uint16{65534, 65535, 0, 0, 65535, 1, 40000, 1} {
				assert.Equal(t, speech(sequence), must(listener.Open(must(talker.Seal(speech(sequence))), nil)))
			}
			time.Sleep(time.Minute)
		}
		private := New(newKey(mikey.PCK), mikey.Callee)
		must(private.Seal(floor)) // It has the same SSRC, and no sequence number.
		must(private.Seal(speech(40000)))
		_, err := private.Seal(speech(40000))
		assert.ErrorIs(t, err, errSequence)
	})
}
