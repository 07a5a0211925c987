package floor_test

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

// laidOut reads hexadecimal, in which 'text' stands for itself.
func laidOut(t testing.TB, layout string) (packet []byte) {
	for i, piece := range strings.Split(layout, "'") {
		data := []byte(piece)
		if i%2 == 0 {
			var err error
			data, err = hex.DecodeString(strings.Join(strings.Fields(piece), ""))
			require.NoError(t, err)
		}
		packet = append(packet, data...)
	}
	return packet
}

// callControlVectors are laid out by hand from the tables of TS 24.380 8.3.
var callControlVectors = map[string]floor.CallControl{
	`90cc000b 00000007 'MCPC'  01 08 03 'sip:c@x' 0000  03 07 'sip:g@x' 000000  05 07 'sip:u@x' 000000`: {
		WantsAck: true, SSRC: 7, Identity: "sip:c@x", Kind: mcptt.Prearranged, Group: "sip:g@x", Caller: "sip:u@x",
	},
	`80cc0007 00000007 'MCPC'  01 08 01 'sip:c@x' 0000  c0 0002 abcd 000000`: {
		SSRC: 7, Identity: "sip:c@x", Kind: mcptt.Private, KeyMessage: []byte{0xab, 0xcd},
	},
	`90cc000d 00000007 'MCPC'  01 08 04 'sip:c@x' 0000  02 1c '149 SIP INFO request pending' 0000`: {
		WantsAck: true, SSRC: 7, Identity: "sip:c@x", Kind: mcptt.Chat, Warning: mcptt.WarningInfoPending,
	},
	`91cc0006 00000007 'MCPC'  01 08 00 'sip:c@x' 0000  07 02 0000`: {
		Type: floor.TypeDisconnect, WantsAck: true, SSRC: 7, Identity: "sip:c@x", Reason: floor.ReasonBusy,
	},
	`82cc0003 00000009 'MCPC'  06 02 0000`: {Type: floor.TypeAcknowledge, SSRC: 9},
	`82cc0003 00000009 'MCPC'  06 02 0002`: {Type: floor.TypeAcknowledge, SSRC: 9, Reason: floor.ReasonNotAccepted},
}

func TestCallControlVectors(t *testing.T) {
	for layout, want := range callControlVectors {
		var got floor.CallControl
		require.NoError(t, got.Unmarshal(laidOut(t, layout)), layout)
		assert.Equal(t, want, got)
		packet, err := want.Marshal()
		require.NoError(t, err)
		assert.Equal(t, laidOut(t, layout), packet)
	}
}

func TestCallControlReadsWhatWeNeverWrite(t *testing.T) {
	// After a receiver report: Media Streams with no control channel, Answer State, an unknown
	// field, a broken group, and an identity whose length counts its padding.
	packet := laidOut(t, `80c90001 00000007  80cc0009 00000007 'MCPC'  00 02 0100  04 02 0001  63 02 ffff  03 01 '@' 00  01 0a 01 'sip:c@x' 0000`)
	var got floor.CallControl
	require.NoError(t, got.Unmarshal(packet))
	assert.Equal(t, floor.CallControl{SSRC: 7, Identity: "sip:c@x", Kind: mcptt.Private, NoFloor: true}, got)

	require.ErrorIs(t, got.Unmarshal(laidOut(t, `83cc0002 00000007 'MCPC'`)), floor.ErrUnknownMessage)
	require.ErrorIs(t, got.Unmarshal(laidOut(t, `80cc0002 00000007 'MCPT'`)), floor.ErrUnknownMessage)
	require.ErrorIs(t, got.Unmarshal(laidOut(t, `80cc0009 00000007 'MCPC'`)), floor.ErrMalformed)
	_, err := (&floor.CallControl{Identity: strings.Repeat("x", 255)}).Marshal()
	require.ErrorIs(t, err, floor.ErrUnencodable)
}

func FuzzCallControl(f *testing.F) {
	for layout := range callControlVectors {
		f.Add(laidOut(f, layout))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		var first, second floor.CallControl
		if first.Unmarshal(datagram) != nil {
			return
		}
		packet, err := first.Marshal()
		if err != nil { // An identity can grow as it is made canonical.
			require.ErrorIs(t, err, floor.ErrUnencodable)
			return
		}
		require.NoError(t, second.Unmarshal(packet))
		first.NoFloor = false
		require.Equal(t, first, second)
	})
}
