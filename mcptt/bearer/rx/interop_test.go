package rx

import (
	"bytes"
	"context"
	"encoding/binary"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/internal/testpcf"
	"github.com/mcptt-go/sdk/mcptt/bearer"
)

// dissect returns tshark's text for each message.
func dissect(t *testing.T, messages [][]byte) []string {
	const userLinkType = 147
	var capture bytes.Buffer
	write := func(words ...uint32) { require.NoError(t, binary.Write(&capture, binary.LittleEndian, words)) }
	write(0xa1b2c3d4, 4<<16|2, 0, 0, maxMessageSize, userLinkType)
	for _, m := range messages {
		write(0, 0, uint32(len(m)), uint32(len(m)))
		capture.Write(m)
	}
	tshark := exec.Command(testenv.Program(t, "tshark"), "-n", "-V", "-r", "-",
		"-o", `uat:user_dlts:"User 0 (DLT=147)","diameter","0","","0",""`)
	tshark.Stdin = &capture
	output, err := tshark.Output()
	require.NoError(t, err)
	require.NotRegexp(t, "Malformed|Expert Info|Unknown", string(output))
	texts := strings.Split(string(output), "\nDiameter Protocol\n")[1:]
	require.Len(t, texts, len(messages))
	return texts
}

func TestTsharkDecodesTheRequests(t *testing.T) {
	t.Parallel()
	pcrf := testpcf.StartPCRF(t)
	client, normal := start(t, Config{Address: pcrf.Address, APN: "mcx", Options: bearer.Options{Timeout: patience}}), emergency
	normal.Priority = "mcpttq.0"
	require.NoError(t, client.Set(t.Context(), emergency))
	require.NoError(t, client.Set(t.Context(), normal))
	require.NoError(t, client.Release(t.Context(), normal.ID))
	require.NoError(t, client.Close())
	require.Eventually(t, func() bool { return len(pcrf.Received()) == 5 }, patience, poll)

	texts := dissect(t, pcrf.Received())
	for i, patterns := range [][]string{{
		`Capabilities-Exchange \(257\)`, `Supported-Vendor-Id.* val=10415`, `Supported-Vendor-Id.* val=13019`,
		`Auth-Application-Id.* val=3GPP Rx \(16777236\)`, `Host-IP-Address.* val=127.0.0.1`,
	}, {
		`Flags: 0xc0, Request, Proxyable`, `Command Code: AA \(265\)`, `ApplicationId: 3GPP Rx \(16777236\)`,
		`Session-Id.* val=as.mcx.example;\d+;\d+;`, `Destination-Realm.* val=epc.example`,
		`\n    AVP: Reservation-Priority\(458\) l=16 f=V-- vnd=ETSI val=PRIORITY-FIFTEEN \(15\)`,
		`MCPTT-Identifier\(547\) l=18 f=V-- vnd=TGPP val=(mcpttp|6d6370747470)`,
		`AF-Application-Identifier.* val="urn:urn-7:3gpp-service.ims.icsi.mcptt"`,
		`Framed-IP-Address.* val=192.0.2.7`, `Called-Station-Id.* val=mcx`, `Rx-Request-Type.* val=INITIAL_REQUEST`,
		`Media-Type.* val=AUDIO`, `Flow-Status.* val=ENABLED \(2\)`,
		`Max-Requested-Bandwidth-UL.* val=64000`, `Max-Requested-Bandwidth-DL.* val=64000`,
		`Flow-Description.* val=permit out 17 from 198.51.100.1 5000 to 192.0.2.7 4000`,
		`Flow-Description.* val=permit in 17 from 192.0.2.7 4000 to 198.51.100.1 5000`,
		`Specific-Action.* val=INDICATION_OF_RELEASE_OF_BEARER`, `Specific-Action.* val=INDICATION_OF_FAILED_RESOURCES_ALLOCATION`,
		`Feature-List\(630\).* val=131091`,
	}, {
		`Rx-Request-Type.* val=UPDATE_REQUEST`, `Reservation-Priority.* vnd=ETSI val=DEFAULT \(0\)`,
		`MCPTT-Identifier.* val=(mcpttq|6d6370747471)`, `Destination-Host.* val=pcrf.epc.example`,
	}, {
		`Session-Termination \(275\)`, `Termination-Cause.* val=DIAMETER_LOGOUT`,
	}, {
		`Disconnect-Peer \(282\)`, `Disconnect-Cause.* val=REBOOTING`,
	}} {
		for _, pattern := range patterns {
			require.Regexp(t, pattern, texts[i])
		}
	}
}

// freeDiameterConfig needs a certificate even though nothing uses TLS.
const freeDiameterConfig = `
Identity = "pcrf.epc.example";
Realm = "epc.example";
Port = 3868;
SecPort = 0;
No_SCTP;
No_IPv6;
TLS_Cred = "cert.pem", "key.pem";
TLS_CA = "cert.pem";
TLS_DH_Bits = 1024;
LoadExtension = "acl_wl.fdx" : "acl.conf";
LoadExtension = "dict_nasreq.fdx";
LoadExtension = "dict_dcca.fdx";
LoadExtension = "dict_dcca_3gpp.fdx";
`

func startFreeDiameter(t *testing.T, host *netns.Host, folder string) (stop func()) {
	daemon := exec.Command(testenv.Program(t, "freeDiameterd"), "-c", filepath.Join(folder, "daemon.conf"))
	daemon.Dir, daemon.Stdout, daemon.Stderr = folder, t.Output(), t.Output()
	host.Do(func() { require.NoError(t, daemon.Start()) })
	stop = func() {
		_ = daemon.Process.Kill()
		_ = daemon.Wait()
	}
	t.Cleanup(stop)
	return stop
}

// watchedConn counts the watchdog requests that are written.
type watchedConn struct {
	net.Conn
	probes *atomic.Int32
}

func (c watchedConn) Write(data []byte) (int, error) {
	if header, err := diam.DecodeHeader(data); err == nil && header.CommandCode == diam.DeviceWatchdog {
		c.probes.Add(1)
	}
	return c.Conn.Write(data)
}

func TestFreeDiameter(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "freeDiameterd")
	if !netns.Enter(t) { // it listens on every address
		return
	}
	host := netns.NewLAN(t).AddHost("192.0.2.1/24") // it does not start with only a loopback interface
	folder := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(folder, "daemon.conf"), []byte(freeDiameterConfig), 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(folder, "acl.conf"), []byte("ALLOW_IPSEC as.mcx.example\n"), 0o600))
	openssl := exec.Command(testenv.Program(t, "openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes",
		"-subj", "/CN=pcrf.epc.example", "-keyout", "key.pem", "-out", "cert.pem")
	openssl.Dir = folder
	require.NoError(t, openssl.Run())
	stop := startFreeDiameter(t, host, folder)

	var probes atomic.Int32 // on the latest connection
	client := start(t, Config{
		Address: "192.0.2.1:3868", DestinationHost: "pcrf.epc.example",
		Watchdog: 200 * time.Millisecond, Options: bearer.Options{Retry: 20 * time.Millisecond},
		Dial: func(ctx context.Context, network, address string) (conn net.Conn, err error) {
			probes.Store(0)
			host.Do(func() { conn, err = new(net.Dialer).DialContext(ctx, network, address) })
			return watchedConn{conn, &probes}, err
		},
	})
	// A second probe on one connection means that the first was answered.
	require.Eventually(t, func() bool { return probes.Load() >= 2 }, patience, poll)
	// freeDiameter is no PCRF: it splits a request into AVPs and finds no application for it.
	parsed := func(err error) bool { return err != nil && strings.HasSuffix(err.Error(), "result 3007") }
	require.Eventually(t, func() bool { return parsed(client.Set(t.Context(), emergency)) }, patience, 100*time.Millisecond)

	stop()
	startFreeDiameter(t, host, folder)
	require.Eventually(t, func() bool { return parsed(client.Release(t.Context(), emergency.ID)) }, patience, 100*time.Millisecond)
}
