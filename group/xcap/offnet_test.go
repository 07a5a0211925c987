package xcap_test

import (
	"net/netip"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/group/xcap"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
	"github.com/mcptt-go/sdk/offnet"
)

// sidelink keeps what a handset sends directly.
type sidelink struct{ journal[offnet.Packet] }

func (*sidelink) Join(offnet.Channel, func(offnet.Datagram)) error { return nil }
func (*sidelink) Leave(offnet.Channel)                             {}

func (l *sidelink) Send(packet offnet.Packet) error {
	l.note(packet)
	return nil
}

func TestStoredDocumentsServeOffTheNetwork(t *testing.T) {
	withSystem(t, nil, func(t *testing.T, s *system) {
		direct, dedicated := crew(fire, "Fire", alice, bob), profile(alice)
		direct.OffNetwork = group.OffNetwork{Layer2ID: 7, Multicast: netip.MustParseAddr("239.1.2.3")}
		dedicated.AlertTarget = group.Target{Group: fire, Dedicated: true}
		s.put(direct, dedicated)
		config := xcap.ClientConfig{Store: memory.New()}
		inCoverage := newClient(t, s.web, config)
		require.NoError(t, inCoverage.Sync(t.Context()))
		require.NoError(t, inCoverage.Close())

		s.web.setDown(true)
		s.network.Isolate("handset")
		link := &sidelink{}
		handset, err := client.New(client.Config{User: alice, Transport: s.network.Client("handset", "server"), Link: link, DocumentsLater: true})
		require.NoError(t, err)
		defer handset.Close()
		newClient(t, s.web, config).Follow(func(d xcap.Documents) { _ = handset.SetDocuments(d.Profile, d.Service, d.Groups) })
		synctest.Wait()
		go func() { _ = handset.Alert(t.Context(), "") }() // Nobody is there to acknowledge it.

		sent := link.take()
		require.NotEmpty(t, sent)
		require.Equal(t, direct.OffNetwork.Multicast, sent[0].To.Address.Addr())
	})
}
