package locate

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
)

// record is the second of the example in RFC 3263 4.1, in the form of RFC 3403 4.1.
const record = "\x00\x5a\x00\x32\x01s\x07SIP+D2T\x00\x04_sip\x04_tcp\x07example\x03com\x00"

func TestReadNAPTR(t *testing.T) {
	got, ok := readNAPTR([]byte(record))
	require.True(t, ok)
	require.Equal(t, naptr{90<<16 | 50, service{socket.TCP, "_sip._tcp.example.com."}}, got)
}

func FuzzNAPTR(f *testing.F) {
	f.Add([]byte(record))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, ok := readNAPTR(data); ok {
			require.NotEmpty(t, got.protocol)
		}
	})
}
