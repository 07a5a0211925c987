package direct_test

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
	"github.com/mcptt-go/sdk/offnet"
	"github.com/mcptt-go/sdk/offnet/direct"
	"github.com/mcptt-go/sdk/offnet/monp"
)

const (
	alice mcptt.UserID  = "sip:alice@mcx.example"
	bob   mcptt.UserID  = "sip:bob@mcx.example"
	fire  mcptt.GroupID = "sip:fire@mcx.example"
)

var errDown = errors.New("down")

func documents(user mcptt.UserID, multicast string) offnet.RadioConfig {
	return offnet.RadioConfig{
		Profile: &group.Profile{User: user, Rights: group.AllRights},
		Groups: []*group.Group{{
			ID: fire, Members: group.Members(group.Member{Rights: group.AllMemberRights}, alice, bob),
			OffNetwork: group.OffNetwork{
				Layer2ID: 0x123456, Multicast: netip.MustParseAddr(multicast),
				Signalling: group.PacketPriorities{Normal: 2, Emergency: 8},
			},
		}},
	}
}

// sidelink is a vendor's link that records, and can be down.
type sidelink struct {
	mu      sync.Mutex
	down    bool
	packets []offnet.Packet
	deliver func(offnet.Datagram)
}

func (l *sidelink) Join(_ offnet.Channel, deliver func(offnet.Datagram)) error {
	return l.unlessDown(func() { l.deliver = deliver })
}

func (l *sidelink) Leave(offnet.Channel) { _ = l.unlessDown(func() { l.deliver = nil }) }

func (l *sidelink) Send(packet offnet.Packet) error {
	return l.unlessDown(func() { l.packets = append(l.packets, packet) })
}

func (l *sidelink) unlessDown(do func()) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.down {
		return errDown
	}
	do()
	return nil
}

func (l *sidelink) after(d time.Duration) *sidelink {
	time.Sleep(d)
	synctest.Wait()
	return l
}

func open(t *testing.T, link offnet.Link, store mcptt.Store) *direct.Radio {
	t.Helper()
	radio, err := direct.New(t.Context(), direct.Config{Radio: documents(alice, "239.1.1.1"), Link: link, Store: store})
	require.NoError(t, err)
	return radio
}

func TestSendsCarryProSeParameters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := &sidelink{}
		radio := open(t, link, nil)
		require.ErrorIs(t, radio.Submit(offnet.RaiseAlert{Group: "tel:9"}), offnet.ErrUnknownGroup)
		require.NoError(t, radio.Submit(offnet.RaiseAlert{Group: fire}))
		require.Len(t, link.after(10*time.Second).packets, 3)
		for _, packet := range link.packets {
			require.Equal(t, offnet.Channel{Address: netip.MustParseAddrPort("239.1.1.1:8809"), Layer2ID: 0x123456}, packet.To)
			require.EqualValues(t, 8, packet.Priority)
		}
		require.NoError(t, radio.Close())
		require.Nil(t, link.after(time.Minute).deliver)
		require.Len(t, link.packets, 3)
		require.ErrorIs(t, radio.Submit(offnet.CancelAlert{}), direct.ErrClosed)
	})
}

func TestAlertOutlastsADeadLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := &sidelink{down: true}
		radio := open(t, link, nil)
		defer radio.Close()
		require.ErrorIs(t, radio.Submit(offnet.RaiseAlert{Group: fire}), direct.ErrLink)
		link.after(2500 * time.Millisecond).mu.Lock()
		link.down = false
		link.mu.Unlock()
		require.Len(t, link.after(2500*time.Millisecond).packets, 1)
		require.NotNil(t, link.deliver)
		require.EqualValues(t, 4, radio.Stats().LinkErrors)
	})
}

func TestEmergencySurvivesARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := memory.New()
		for _, step := range []struct {
			alertsAtStart int
			command       offnet.Input
		}{{0, offnet.RaiseAlert{Group: fire}}, {1, offnet.CancelAlert{}}, {0, offnet.SwitchOn{}}} {
			link := &sidelink{}
			radio := open(t, link, store)
			require.Len(t, link.packets, step.alertsAtStart)
			require.NoError(t, radio.Submit(step.command))
			require.NoError(t, radio.Close())
		}
	})
}

type deadStore struct{}

func (deadStore) Load(context.Context, mcptt.Key) ([]mcptt.Record, error) { return nil, errDown }
func (deadStore) Save(context.Context, []mcptt.Record) error              { return errDown }

func TestAlertDoesNotWaitForTheStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := &sidelink{}
		radio := open(t, link, deadStore{})
		require.NoError(t, radio.Submit(offnet.RaiseAlert{Group: fire}))
		require.Len(t, link.packets, 1)
		require.Error(t, radio.Close())
	})
}

func TestASlowReaderHoldsUpNothing(t *testing.T) {
	link := &sidelink{}
	radio := open(t, link, nil)
	for i := range 5000 {
		alert := monp.Message{Type: monp.GroupEmergencyAlert, Group: fire, Originator: bob, Location: fmt.Append(nil, i)}
		payload, err := alert.MarshalBinary()
		require.NoError(t, err)
		link.deliver(offnet.Datagram{To: netip.MustParseAddrPort("239.1.1.1:8809"), Payload: payload})
	}
	require.EqualValues(t, 5000-4096, radio.Stats().LostEvents)
	require.NoError(t, radio.Close())
	var last offnet.Event
	for event := range radio.Events() {
		last = event
	}
	require.Equal(t, "4999", string(last.(*offnet.AlertHeard).Location.Raw))
}

func TestDocuments(t *testing.T) {
	config := documents(alice, "239.1.1.1")
	config.Profile.OffNetworkGroups = []mcptt.GroupID{"tel:1", fire, "tel:2"}
	site, err := group.NewSite(config.Profile, config.Groups[0], &group.Group{ID: "tel:1", Members: config.Groups[0].Members})
	require.NoError(t, err)
	got, err := direct.Documents(t.Context(), site, alice, fire)
	require.NoError(t, err)
	require.Equal(t, config.Groups, got.Groups)
	_, err = direct.Documents(t.Context(), site, alice, "tel:1")
	require.ErrorIs(t, err, offnet.ErrUnknownGroup)
	_, err = direct.Documents(t.Context(), site, alice, "tel:2")
	require.ErrorIs(t, err, group.ErrNotFound)
}
