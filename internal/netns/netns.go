// Package netns gives a test a network of its own, on Linux, with or without root.
//
//	func TestTwoHosts(t *testing.T) {
//		if !netns.Enter(t) {
//			return
//		}
//		lan := netns.NewLAN(t)
//		a, b := lan.AddHost("10.0.0.1/24"), lan.AddHost("10.0.0.2/24")
//		a.Do(func() { conn, err = net.ListenUDP("udp4", nil) })
//		b.Run("nft", "add table ip filter")
//	}
package netns

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mcptt-go/sdk/internal/testenv"
)

// Interface is the name of every host's interface on its LAN.
const Interface = "eth0"

const insideVariable = "MCPTT_TEST_NETNS"

func inside() bool { return os.Getenv(insideVariable) != "" }

// Enter runs the test again in a new process with its own user and network
// namespaces, where it returns true. There the loopback interface is up and carries
// 239.0.0.0/8. In the first process it returns false when the second has ended,
// having passed on its result.
func Enter(t *testing.T) bool {
	t.Helper()
	testenv.Program(t, "ip")
	if inside() {
		ip(t, "link set lo up multicast on", "route replace 239.0.0.0/8 dev lo src 127.0.0.1")
		return true
	}
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	cmd := exec.CommandContext(t.Context(), self, "-test.run="+pattern, "-test.v", "-test.timeout=3m")
	cmd.Env = append(os.Environ(), insideVariable+"=1", "GORACE=atexit_sleep_ms=0 "+os.Getenv("GORACE"))
	if !isolate(cmd) {
		t.Skip("network namespaces need Linux")
	}
	output, err := cmd.CombinedOutput()
	switch {
	case cmd.Process == nil:
		testenv.Missing(t, fmt.Sprintf("the right to make namespaces (%v)", err))
	case err == nil && strings.Contains(string(output), "--- SKIP: "+t.Name()+" "):
		t.Skipf("in the namespace:\n%s", output)
	case err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()+" "):
		t.Fatalf("in the namespace: %v\n%s", err, output)
	}
	t.Logf("in the namespace:\n%s", output)
	return false
}

// LAN is a bridge that floods multicast to all its hosts.
type LAN struct {
	t      testing.TB
	bridge string
}

// NewLAN makes a LAN. It may be called only after Enter returned true.
func NewLAN(t testing.TB) *LAN {
	t.Helper()
	if !inside() {
		t.Fatal("netns: NewLAN outside Enter would change the machine's own network")
	}
	lan := &LAN{t: t, bridge: newName("lan")}
	ip(t, "link add "+lan.bridge+" type bridge mcast_snooping 0", "link set "+lan.bridge+" up")
	return lan
}

// Host is a network namespace with one interface on a LAN. It lasts until its test ends.
type Host struct {
	// Addr is the host's first address.
	Addr netip.Addr

	t         testing.TB
	namespace *os.File
	port      string
}

// AddHost adds a host with addresses such as "10.0.0.1/24" and "fd00::1/64".
// Multicast is routed to the LAN.
func (l *LAN) AddHost(address string, more ...string) *Host {
	l.t.Helper()
	namespace, err := newNamespace()
	if err != nil {
		l.t.Fatalf("netns: %v", err)
	}
	l.t.Cleanup(func() { namespace.Close() })
	h := &Host{Addr: netip.MustParsePrefix(address).Addr(), t: l.t, namespace: namespace, port: newName("port")}
	path := fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), namespace.Fd())
	ip(l.t, "link add "+h.port+" up master "+l.bridge+" type veth peer name "+Interface+" netns "+path)
	commands := []string{"link set lo up", "link set " + Interface + " up", "route add 224.0.0.0/4 dev " + Interface}
	for _, prefix := range append([]string{address}, more...) {
		command := "address add " + prefix + " dev " + Interface
		if strings.Contains(prefix, ":") {
			command += " nodad"
		}
		commands = append(commands, command)
	}
	h.Do(func() { ip(l.t, commands...) })
	h.awaitLink()
	return h
}

// Do calls f inside the host. Sockets that f opens and programs that it starts stay
// there; goroutines that it starts are not inside.
func (h *Host) Do(f func()) {
	h.t.Helper()
	leave, err := join(h.namespace)
	if err != nil {
		h.t.Fatalf("netns: %v", err)
	}
	defer leave()
	f()
}

// Run runs a program inside the host and returns its output. It must succeed.
func (h *Host) Run(program string, arguments ...string) (output string) {
	h.t.Helper()
	h.Do(func() { output = run(h.t, exec.Command(testenv.Program(h.t, program), arguments...)) })
	return output
}

// awaitLink waits until the bridge forwards, which it starts to do a moment after
// the link comes up. Asking the kernel for a link's state hurries it.
func (h *Host) awaitLink() {
	h.t.Helper()
	for range 1000 {
		if strings.Contains(h.Run("ip", "link", "show", Interface), "state UP") &&
			strings.Contains(ip(h.t, "link show "+h.port), "state UP") {
			return
		}
	}
	h.t.Fatal("netns: the link did not come up")
}

func ip(t testing.TB, commands ...string) string {
	t.Helper()
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	return run(t, cmd)
}

func run(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("netns: %s: %v\n%s", cmd, err, output)
	}
	return string(output)
}

var names atomic.Int32

func newName(kind string) string { return kind + strconv.Itoa(int(names.Add(1))) }
