//go:build unix

package main

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/internal/testissuer"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

// coreHost is on loopback, but is not the address of the radios.
const coreHost = "127.0.0.2"

func startKamailio(t *testing.T, server string, flags ...string) (address string, log *transcript) {
	program := testenv.Program(t, "kamailio")
	address, log = freePort(t, coreHost), new(transcript)
	command := exec.Command(program, append([]string{
		"-DD", "-E", "-m", "16", "-M", "4", "-Y", t.TempDir(), "-f", "kamailio.cfg", "-l", address, "-A", fmt.Sprintf("SERVER=%q", server),
	}, flags...)...)
	command.Stdout, command.Stderr, command.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true}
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
	return address, log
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
				log := filepath.Join(t.TempDir(), "audit")
				p := serve(t, "-trust", coreHost+"/32", "-audit", log)
				core, _ := startKamailio(t, p.sip, flags...)
				output, err := exec.Command(demo, "-server", p.sip, "-proxy", core, "-timeout", patience.String(), fmt.Sprint("-tcp=", tcp)).CombinedOutput()
				require.NoError(t, err, "%s", output)
				eventually(t, "the alert in the audit log", func() bool {
					text, err := os.ReadFile(log)
					return err == nil && strings.Contains(string(text), `"event":"alert raised"`)
				})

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
			core, _ := startKamailio(t, p.sip, flags...)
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

func TestAnEmergencyPassesKamailioWithDigest(t *testing.T) {
	const password = "open sesame"
	for name, flags := range registrars {
		for _, transport := range []string{"udp", "tcp"} {
			t.Run(name+", "+transport, func(t *testing.T) {
				p := serve(t, "-trust", coreHost)
				core, log := startKamailio(t, p.sip, append([]string{"-A", fmt.Sprintf("PASSWORD=%q", password)}, flags...)...)
				with := func(user mcptt.UserID, password string) radio {
					sip := siptransport.ClientConfig{Server: p.sip, Proxy: core + ";transport=" + transport}
					sip.Credentials = &siptransport.Credentials{Password: password}
					return newRadio(t, sip, client.Config{User: user})
				}
				refused := with(bob, "guess").refusal()
				require.Equal(t, mcptt.Status(401), refused.Status)
				require.Contains(t, refused.Reason, "password is wrong")

				raiser, dispatcher := with(alice, password).affiliated(), with(dispatch, password).affiliated()
				require.NoError(t, raiser.EmergencyCall(patiently(t), client.Group(fire), client.WithAlert()))
				dispatcher.showsAlerts(alice)
				require.NoError(t, dispatcher.CancelEmergency(patiently(t), client.Group(fire)))
				raiser.showsState(mcptt.Normal)
				require.Equal(t, []string{"challenged REGISTER of alice"}, regexp.MustCompile(`challenged \w+ of alice`).FindAllString(log.String(), -1),
					"the red button costs no extra round trip")
			})
		}
	}
}

func TestTheExampleClientsTakeAPasswordAndAToken(t *testing.T) {
	testenv.Program(t, "kamailio")
	folder := t.TempDir()
	output, err := exec.Command("go", "build", "-o", folder, "../radio", "../handset", "../dispatcher").CombinedOutput()
	require.NoError(t, err, "%s", output)
	issuer := testissuer.Start(t)
	p := serve(t, "-trust", coreHost, "-issuer-keys", issuer.URL+"/keys")
	core, _ := startKamailio(t, p.sip, "-A", `PASSWORD="secret"`)
	run := func(program string, user mcptt.UserID, keys string, flags ...string) *transcript {
		for name, secret := range map[string]string{"password": "secret", "token": issuer.Token(user)} {
			path := filepath.Join(folder, program+"."+name)
			require.NoError(t, os.WriteFile(path, []byte(secret+"\n"), 0o600))
			flags = append(flags, "-"+name+"-file", path)
		}
		var screen transcript
		command := exec.Command(filepath.Join(folder, program), append(flags, "-server", core, "-user", string(user))...)
		command.Stdout, command.Stderr = &screen, &screen
		stdin, err := command.StdinPipe()
		require.NoError(t, err)
		require.NoError(t, command.Start())
		t.Cleanup(func() {
			_ = command.Process.Kill()
			_ = command.Wait()
			t.Logf("%s:\n%s", program, screen.String())
		})
		_, err = stdin.Write([]byte(keys))
		require.NoError(t, err)
		return &screen
	}
	page := p.prints(run("dispatcher", dispatch, "", "-http", "127.0.0.1:0"), `open (\S+)\n`)
	run("radio", alice, "a")
	run("handset", bob, "red\n", "-store", filepath.Join(folder, "bob.db"))
	eventually(t, "both alerts on the dispatcher's board", func() bool {
		board := firstEvent(t, page+"/events")
		return strings.Contains(board, string(alice)) && strings.Contains(board, string(bob))
	})
}

// firstEvent returns the data of the first server-sent event at url.
func firstEvent(t *testing.T, url string) string {
	request, err := http.NewRequestWithContext(patiently(t), http.MethodGet, url, nil)
	require.NoError(t, err)
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		if data, found := strings.CutPrefix(lines.Text(), "data:"); found {
			return data
		}
	}
	return ""
}

func TestAnAlertThatKamailioRefusesBeforeTheRegistrationIsNotLost(t *testing.T) {
	issuer := testissuer.Start(t)
	p := serve(t, "-trust", coreHost, "-issuer", issuer.URL)
	core, _ := startKamailio(t, p.sip)
	sip := siptransport.ClientConfig{Server: p.sip, Proxy: core}
	dispatcher := newRadio(t, sip, holding(dispatch, issuer.Token(dispatch))).affiliated()
	slowly := func(context.Context) (string, error) {
		time.Sleep(300 * time.Millisecond)
		return issuer.Token(alice), nil
	}
	newRadio(t, sip, client.Config{User: alice, Token: slowly}).alert()
	dispatcher.showsAlerts(alice)
}
