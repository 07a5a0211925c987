package e2e

import (
	"context"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

// patience bounds each wait. It is long because the machine may be busy.
const patience = 25 * time.Second

var (
	loopback    = netip.MustParseAddr("127.0.0.1")
	buildFolder string
)

func TestMain(m *testing.M) {
	// These tests mostly wait, so more of them run at once than there are cores.
	err := flag.Set("test.parallel", "10")
	if err == nil {
		buildFolder, err = os.MkdirTemp("", "e2e")
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(buildFolder)
	m.Run()
}

// serverProgram builds examples/server, with the race detector if the tests have it.
var serverProgram = sync.OnceValues(func() (string, error) {
	// Having read the folders, the test is not taken from the cache after a change.
	err := filepath.WalkDir(testenv.Root(), func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Name() == ".git" && entry.IsDir() {
			return fs.SkipDir
		}
		return nil
	})
	if err != nil {
		return "", err
	}
	program := filepath.Join(buildFolder, "server.exe")
	arguments := []string{"build", "-buildvcs=false", "-ldflags=-w", "-o", program}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		arguments = append(arguments, "-race")
	}
	build := exec.Command("go", append(arguments, "./examples/server")...)
	build.Dir = testenv.Root()
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, output)
	}
	return program, nil
})

var (
	firstPort  = rand.Uint32N(1 << 16)
	portsTaken atomic.Uint32
)

// freeAddress returns an address whose port, and the next three, are free for UDP
// and TCP. It lies below the ports that the system hands out, so that it stays free
// while its process is down.
func freeAddress(t *testing.T) netip.AddrPort {
	t.Helper()
	const lowest, blocks, size = 12000, 2000, 4
	for range blocks {
		port := uint16(lowest + (firstPort+portsTaken.Add(1))%blocks*size)
		if isFree(port) && isFree(port+1) && isFree(port+2) && isFree(port+3) {
			return netip.AddrPortFrom(loopback, port)
		}
	}
	require.FailNow(t, "no free port")
	return netip.AddrPort{}
}

func isFree(port uint16) bool {
	// A child that is being started would hold a copy of the probing sockets.
	starting.Lock()
	defer starting.Unlock()
	if runtime.GOOS == "linux" { // That covers the checkers too. Elsewhere, opening a socket takes this lock itself.
		syscall.ForkLock.RLock()
		defer syscall.ForkLock.RUnlock()
	}
	address := netip.AddrPortFrom(loopback, port).String()
	udp, err := net.ListenPacket("udp", address)
	if err != nil {
		return false
	}
	defer udp.Close()
	tcp, err := net.Listen("tcp", address)
	return err == nil && tcp.Close() == nil
}

// starting is held while a program is being started.
var starting sync.Mutex

func listenUDP(t *testing.T) *net.UDPConn {
	t.Helper()
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0)))
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func addressOf(conn *net.UDPConn) netip.AddrPort {
	return netip.MustParseAddrPort(conn.LocalAddr().String())
}

// soon returns a context for one wait.
func soon(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// happens reports whether the condition comes true in time.
func happens(condition func() bool) bool {
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// protocol is what carries SIP.
type protocol string

const (
	udp protocol = "udp"
	tcp protocol = "tcp"
)

func (p protocol) uri(address netip.AddrPort) string {
	return fmt.Sprintf("sip:mcptt@%s;transport=%s", address, p)
}

// overBoth runs a test over UDP and over TCP, in parallel with all others.
func overBoth(t *testing.T, test func(*testing.T, protocol)) {
	t.Parallel()
	for _, over := range []protocol{udp, tcp} {
		t.Run(string(over), func(t *testing.T) {
			t.Parallel()
			test(t, over)
		})
	}
}

// process is a program that a test has started. It does not outlive the test.
type process struct {
	cmd  *exec.Cmd
	done chan struct{}
	err  error

	mu     sync.Mutex
	output strings.Builder
}

func startProcess(t *testing.T, folder, program string, arguments ...string) *process {
	t.Helper()
	p := &process{cmd: exec.Command(program, arguments...), done: make(chan struct{})}
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr, p.cmd.WaitDelay = folder, p, p, time.Second
	p.cmd.SysProcAttr = endsWithTheTests()
	starting.Lock()
	err := p.cmd.Start()
	starting.Unlock()
	require.NoError(t, err)
	go func() {
		p.err = p.cmd.Wait()
		close(p.done)
	}()
	t.Cleanup(p.kill)
	return p
}

func (p *process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(data)
}

func (p *process) printed() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

func (p *process) ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // It may have ended.
	<-p.done
}

func tail(text string, size int) string { return text[max(0, len(text)-size):] }
