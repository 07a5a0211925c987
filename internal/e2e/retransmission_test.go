package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt/client"
)

// A restart loses the transaction that would have absorbed the retransmission.
func TestCancelRetransmittedAfterARestartEndsNothingLater(t *testing.T) {
	s, conn := sampleServer(t), listenUDP(t)
	text := func(method, callID, to, headers, content string) string {
		return fmt.Sprintf("%[1]s sip:mcptt@mcx.example SIP/2.0\r\nVia: SIP/2.0/UDP %[2]s;branch=z9hG4bK%[3]s\r\nMax-Forwards: 70\r\n"+
			"From: <%[4]s>;tag=1\r\nTo: <%[5]s>\r\nCall-ID: %[3]s\r\nCSeq: 1 %[1]s\r\nContact: <sip:dispatch@%[2]s>\r\n%[6]sContent-Length: %[7]d\r\n\r\n%[8]s",
			method, addressOf(conn), callID, dispatch, to, headers, len(content), content)
	}
	succeeds := func(request string) {
		_, err := conn.WriteToUDPAddrPort([]byte(request), s.sip)
		require.NoError(t, err)
		require.NoError(t, conn.SetReadDeadline(time.Now().Add(patience)))
		for buffer := make([]byte, 8192); ; {
			size, err := conn.Read(buffer)
			require.NoError(t, err)
			if status, _, _ := strings.Cut(string(buffer[:size]), "\r\n"); strings.HasPrefix(status, "SIP/2.0") {
				require.Equal(t, "SIP/2.0 200 OK", status)
				return
			}
		}
	}
	content := element("mcpttinfo", element("mcptt-Params",
		element("mcptt-request-uri", fire)+element("emergency-ind", "false")+element("alert-ind", "false")+element("originated-by", alice)))
	cancel := func(callID string) string {
		return text("MESSAGE", callID, "sip:mcptt@mcx.example", "Content-Type: "+typeInfo+"\r\n", content)
	}
	raised := []string{"alice: emergency raised", "alice: alert raised"}
	cancelled := []string{"dispatch: emergency cancelled", "dispatch: alert cancelled"}

	caller := s.radio(alice, udp, fire)
	raise := func() {
		require.NoError(t, caller.EmergencyCall(soon(t), toFire, client.WithAlert()))
		require.NoError(t, caller.Hangup(soon(t), toFire))
	}
	succeeds(text("REGISTER", "registration", dispatch, "", ""))
	raise()
	succeeds(cancel("first"))
	caller.sees("state normal")
	raise()
	s.changedOnly(slices.Concat(raised, cancelled, raised)...)
	s.catchesUp()
	s.crash()
	s.start()

	succeeds(cancel("first"))
	succeeds(text("REGISTER", "later", dispatch, "", ""))
	s.changedOnly(slices.Concat(raised, cancelled, raised)...)
	succeeds(cancel("second"))
	s.changedOnly(slices.Concat(raised, cancelled, raised, cancelled)...)
}
