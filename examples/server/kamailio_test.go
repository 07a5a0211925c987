//go:build unix

package main

import (
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/internal/testissuer"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

// coreHost is on loopback, but is not the address of the radios.
const coreHost = "127.0.0.2"

func startKamailio(t *testing.T, server string, flags ...string) (address string) {
	program := testenv.Program(t, "kamailio")
	address = freePort(t, coreHost)
	var log transcript
	command := exec.Command(program, append([]string{
		"-DD", "-E", "-m", "16", "-M", "4", "-Y", t.TempDir(), "-f", "kamailio.cfg", "-l", address, "-A", fmt.Sprintf("SERVER=%q", server),
	}, flags...)...)
	command.Stdout, command.Stderr, command.SysProcAttr = &log, &log, &syscall.SysProcAttr{Setpgid: true}
	require.NoError(t, command.Start())
	t.Cleanup(func() {
		_ = syscall.Kill(-command.Process.Pid, syscall.SIGKILL)
		_ = command.Wait()
		if t.Failed() {
			t.Log(log.String())
		}
	})
	eventually(t, "Kamailio listening", func() bool {
		connection, err := net.Dial("tcp", address)
		return err == nil && connection.Close() == nil
	})
	return address
}

var registrars = map[string][]string{"path": nil, "third party": {"-A", "THIRD_PARTY"}}

func TestTheDemoRunsThroughKamailio(t *testing.T) {
	testenv.Program(t, "kamailio")
	demo := filepath.Join(t.TempDir(), "demo")
	output, err := exec.Command("go", "build", "-o", demo, "../demo").CombinedOutput()
	require.NoError(t, err, "%s", output)
	for name, flags := range registrars {
		for _, tcp := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", TCP ", tcp), func(t *testing.T) {
				p := serve(t, "-trust", coreHost+"/32")
				core := startKamailio(t, p.sip, flags...)
				output, err := exec.Command(demo, "-server", p.sip, "-proxy", core, "-timeout", patience.String(), fmt.Sprint("-tcp=", tcp)).CombinedOutput()
				require.NoError(t, err, "%s", output)
				require.Contains(t, p.get("/audit"), `"event":"alert raised"`)

				direct := newRadio(t, siptransport.ClientConfig{Server: p.sip}, client.Config{User: alice})
				require.ErrorIs(t, direct.refusal(), mcptt.ErrForbidden, "only the core vouches for a user")
			})
		}
	}
}

func TestATokenBindsTheIdentityThatKamailioAsserts(t *testing.T) {
	for name, flags := range registrars {
		t.Run(name, func(t *testing.T) {
			issuer := testissuer.Start(t)
			p := serve(t, "-trust", coreHost, "-issuer", issuer.URL)
			core := startKamailio(t, p.sip, flags...)
			behindCore := func(user mcptt.UserID, identity string) radio {
				sip := siptransport.ClientConfig{Server: p.sip, Proxy: core, PublicIdentity: identity}
				return newRadio(t, sip, holding(user, issuer.Token(user))).affiliated()
			}
			raiser, dispatcher := behindCore(alice, "sip:+4915112345@ims.example"), behindCore(dispatch, "sip:desk@ims.example")
			require.NoError(t, raiser.EmergencyCall(patiently(t), client.Group(fire), client.WithAlert()))
			dispatcher.showsAlerts(alice)
			require.NoError(t, dispatcher.CancelEmergency(patiently(t), client.Group(fire)))
			raiser.showsState(mcptt.Normal)
		})
	}
}
