package wire

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"
)

// Whatever was skimmed, the refusal has the five header fields that it copies and no other.
func FuzzSkim(f *testing.F) {
	f.Add([]byte("PUBLISH sip:s@h SIP/2.0\r\nv: SIP/2.0/UDP a;rport\r\nf: <sip:a@h>;tag=1\r\nTo: sip:s@h\r\ni: c\r\nCSeq: 7 PUBLISH\r\n\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		m := Skim(data)
		if m == nil {
			return
		}
		refusal := Response(m, netip.MustParseAddrPort("192.0.2.7:5060"), 503, "tag").Finish("", nil)
		require.Regexp(t, `\ASIP/2.0 503 [^\n]*\n(Via:[^\n]*\n)+From:[^\n]*\nTo:[^\n]*\nCall-ID:[^\n]*\nCSeq:[^\n]*\nContent-Length: 0\r\n\r\n\z`, string(refusal))
	})
}
