package security_test

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/vault"
	"github.com/mcptt-go/sdk/offnet/direct"
)

// capture records every packet of the test's own network namespace until stop is called.
func capture(t *testing.T) (stop func() [][]byte) {
	everything := binary.NativeEndian.Uint16([]byte{0, syscall.ETH_P_ALL})
	socket := must(syscall.Socket(syscall.AF_PACKET, syscall.SOCK_DGRAM|syscall.SOCK_NONBLOCK, int(everything)))
	require.NoError(t, syscall.SetsockoptInt(socket, syscall.SOL_SOCKET, syscall.SO_RCVBUF, 4<<20))
	file := os.NewFile(uintptr(socket), "capture")
	var packets [][]byte
	var reading sync.WaitGroup
	reading.Go(func() {
		for buffer := make([]byte, 1<<16); ; {
			size, err := file.Read(buffer)
			if err != nil {
				return
			}
			packets = append(packets, bytes.Clone(buffer[:size]))
		}
	})
	return func() [][]byte {
		require.NoError(t, file.Close())
		reading.Wait()
		return packets
	}
}

// leaks names what can be read in a capture.
func leaks(packets [][]byte) (found []string) {
	coded := must(location.Encode(*scene.Position))
	identityInXML := regexp.MustCompile(`<\?xml[^\r]*(?:alice@|alice%|bob@|bob%|fire@|fire%|urn:uuid)`)
	for name, shows := range map[string]func([]byte) bool{
		// The bandwidth-efficient format shifts a frame by two bits.
		"speech": func(p []byte) bool {
			return bytes.Contains(p, bytes.Repeat([]byte{0xA5}, 16)) || bytes.Contains(p, bytes.Repeat([]byte{0x69}, 16))
		},
		"floor": func(p []byte) bool {
			return regexp.MustCompile(`MCPT[^T]`).Match(p) && !bytes.Contains(p, []byte("SIP/2.0"))
		},
		"position": func(p []byte) bool {
			return bytes.Contains(p, []byte(">"+strconv.Itoa(int(coded.Latitude))+"<")) || bytes.Contains(p, []byte("geo:48.137"))
		},
		"identity": identityInXML.Match,
	} {
		if slices.ContainsFunc(packets, shows) {
			found = append(found, name)
		}
	}
	return found
}

// The same incident is played in the clear, to show that the search would find something.
func TestACaptureOfAProtectedIncidentShowsNothing(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	for _, protected := range []bool{true, false} {
		s := newSite(t)
		s.serverConfig.Multicast = must(media.NewStaticBearers(mcptt.MulticastBearer{
			TMGI: "000001", QCI: 65, ServiceAreas: []uint16{1}, Control: netip.MustParseAddrPort("239.1.1.1:5000"),
			Subchannels: []mcptt.Subchannel{{Audio: netip.MustParseAddrPort("239.1.1.2:5002"), Speech: mcptt.Speech{PayloadType: 97}}},
		}))
		if !protected {
			open, discreet := fireOf(alice, bob, carol), profileOf(alice)
			open.ProtectMedia, open.ProtectFloorControl, discreet.ClearPrivateCalls = false, false, true
			require.NoError(t, s.documents.Put(open, discreet, &group.Service{Domain: "mcx.example"}))
		}
		keys := new(vault.Memory)
		stop := capture(t)
		playOnNetwork(s.start(), keys)
		on := stop()
		s.stop()
		s.kms.down.Store(true)
		stop = capture(t)
		playOffNetwork(s, keys)
		off := stop()
		if protected {
			assert.Empty(t, leaks(on), "on the network")
			assert.Empty(t, leaks(off), "off the network")
			assert.True(t, slices.ContainsFunc(on, underMuSiK), "floor control went by multicast")
		} else {
			assert.ElementsMatch(t, []string{"speech", "floor", "position", "identity"}, leaks(on))
			assert.Subset(t, leaks(off), []string{"speech", "floor", "position"})
		}
	}
}

// underMuSiK takes an IPv4 packet.
func underMuSiK(p []byte) bool {
	return len(p) > 40 && bytes.Equal(p[16:20], []byte{239, 1, 1, 2}) && p[29] == 204 && p[len(p)-4]>>4 == 6
}

func playOnNetwork(s *site, keys vault.Vault) {
	t := s.t
	var listening atomic.Bool
	kept := func(c *client.Config, g *security.ClientConfig) {
		if g.Vault = keys; c.User == bob {
			c.Observer = func(m mcptt.Message) {
				if status, ok := m.Body.(*mcptt.ListeningStatus); ok && status.Call != "" {
					listening.Store(true)
				}
			}
		}
	}
	a, b := s.radio(alice, kept).ready(), s.radio(bob, kept).ready()
	eventually(t, "the MuSiK", func() bool { return security.HasMuSiK(s.guard, bob) })
	a.SetLocation(scene)
	require.NoError(t, a.EmergencyCall(soon(t), toFire, client.WithAlert(), client.WithFloor()))
	require.NotNil(t, b.alerted().Location)
	a.talksTo(b)
	eventually(t, "bob is on the bearer", listening.Load)
	a.says(toFire, 1, b)
	require.NoError(t, a.Release(soon(t), toFire))
	sees[*client.FloorIdle](b)
	require.NoError(t, b.Press(soon(t), toFire))
	b.says(toFire, 2, a)
	require.NoError(t, b.Release(soon(t), toFire))
	require.NoError(t, a.CancelEmergency(soon(t), toFire, client.WithAlert()))
	sees[*client.AlertCancelled](b)
	a.calls(client.User(bob), b)
	a.says(client.User(bob), 3, b)
	a.stop()
	b.stop()
}

// reaches repeats a frame until it is heard. Off the network nobody keeps speech for a radio
// that is still joining.
func (r *radio) reaches(to mcptt.Party, n byte, listener *radio) {
	r.t.Helper()
	for limit := time.Now().Add(patience); ; time.Sleep(mcptt.FrameDuration) {
		err := r.SendFrame(to, word(n))
		for len(listener.Frames()) > 0 {
			if bytes.Equal((<-listener.Frames()).Data, word(n).Data) {
				return
			}
		}
		require.True(r.t, time.Now().Before(limit), "not heard: %v; calls %+v and %+v; %+v %+v; warnings %v",
			err, r.Calls(), listener.Calls(), listener.guard.Stats(), listener.DirectStats(), listener.all())
	}
}

// playOffNetwork starts the radios again, with neither server nor KMS.
func playOffNetwork(s *site, keys vault.Vault) {
	t := s.t
	hosts := map[mcptt.UserID]netip.Addr{alice: netip.MustParseAddr("127.0.0.1"), bob: netip.MustParseAddr("127.0.0.2")}
	linked := func(c *client.Config, g *security.ClientConfig) {
		g.Vault, c.Link = keys, closing(t, must(direct.NewUDP(direct.UDPConfig{Interface: "lo", Address: hosts[c.User]})))
		c.Direct = must(direct.Documents(t.Context(), s.documents, c.User))
		c.Direct.Timers.TFP1 = 5 * time.Second // The machine may be busy.
		c.Direct.Address, c.NetworkMode = hosts[c.User], mcptt.OffNetwork
	}
	a, b := s.radio(alice, linked), s.radio(bob, linked)
	require.NoError(t, b.SetDocuments(profileOf(bob), nil, []*group.Group{must(s.documents.Group(t.Context(), fire))})) // He is listening once it returns.
	a.SetLocation(scene)
	require.NoError(t, a.EmergencyCall(soon(t), toFire, client.WithAlert(), client.WithFloor()))
	assert.InDelta(t, scene.Position.Latitude, b.alerted().Location.Position.Latitude, 1e-4)
	sees[*client.FloorGranted](a)
	a.reaches(toFire, 4, b)
	require.NoError(t, a.Release(soon(t), toFire))
	require.NoError(t, b.Press(soon(t), toFire))
	b.reaches(toFire, 5, a)
	require.NoError(t, b.Release(soon(t), toFire))

	require.NoError(t, a.Call(soon(t), client.User(bob), client.WithAddress(hosts[bob])))
	require.NoError(t, a.Press(soon(t), client.User(bob)))
	a.reaches(client.User(bob), 6, b)
	a.stop()
	b.stop()
}
