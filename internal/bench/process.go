//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcptt-go/sdk/mcptt/cluster"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

// childVariable makes this program the measured process, of the kind that it names.
const childVariable = "MCPTT_BENCH_CHILD"

type childKind string

const (
	serverChild childKind = "server"
	echoChild   childKind = "echo"
	batchChild  childKind = "batch"
	sipgoChild  childKind = "sipgo"
)

// setup is the first thing that a child reads.
type setup struct {
	Listen netip.AddrPort
	// Folder holds a server's site and store.
	Folder string
	// Attached puts a server on the socket of a sipgo server.
	Attached bool
	// Masters, if set, are the secrets of the KMS from which a server has keys.
	Masters []byte
	// Etcd, if set, is the URL of the etcd through which a server joins a cluster.
	Etcd string
	// Members are whom a baseline sends to, and Messages what sipgo sends.
	Members  []netip.AddrPort
	Messages [][]byte
}

// order is each later thing that a child reads. It answers with a reading.
type order struct {
	// Release returns free memory at once, which Go would do over minutes, at 1% of a core.
	Release bool
	Collect bool
	// StartProfile and EndProfile name the files of a CPU and of a heap profile.
	StartProfile, EndProfile string
	// Send, from 1, is the message that sipgo is to send to all members.
	Send int
}

type reading struct {
	Address          netip.AddrPort
	Heap             int64
	Mallocs          uint64
	Goroutines, Open int
	SIP              siptransport.Stats
	Cluster          cluster.Status
}

// A service does its part of an order, and of the reading.
type service func(order, *reading)

func serveIfChild() {
	start := map[childKind]func(setup) service{
		serverChild: startServer, echoChild: startEcho, batchChild: startBatch, sipgoChild: startSipgo, gatewayChild: startGateway,
	}[childKind(os.Getenv(childVariable))]
	if start == nil {
		return
	}
	err := attempt(func() {
		orders, readings := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
		var s setup
		check(orders.Decode(&s))
		for serve := start(s); ; {
			var o order
			check(orders.Decode(&o))
			check(readings.Encode(obey(o, serve)))
		}
	})
	if !errors.Is(err, io.EOF) {
		fmt.Fprintln(os.Stderr, "bench:", os.Getenv(childVariable)+":", err)
	}
	os.Exit(1)
}

func obey(o order, serve service) (r reading) {
	serve(o, &r)
	if o.StartProfile != "" {
		check(pprof.StartCPUProfile(must(os.Create(o.StartProfile))))
	}
	if o.EndProfile != "" {
		pprof.StopCPUProfile()
		runtime.GC()
		check(pprof.WriteHeapProfile(must(os.Create(o.EndProfile))))
	}
	if o.Release {
		debug.FreeOSMemory()
	}
	if o.Collect {
		runtime.GC()
		r.Open = len(must(os.ReadDir("/proc/self/fd")))
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	r.Heap, r.Mallocs, r.Goroutines = int64(memory.HeapAlloc), memory.Mallocs, runtime.NumGoroutine()
	return r
}

// process is a program that is being measured.
type process struct {
	pid  int
	kill func()
}

func (b *bench) launch(command *exec.Cmd) process {
	command.Stderr, command.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(command.Start())
	p := process{pid: command.Process.Pid, kill: sync.OnceFunc(func() { _, _ = command.Process.Kill(), command.Wait() })}
	b.atEnd(p.kill)
	return p
}

// cpu returns the user and system time of all threads, as clock_getcpuclockid(3) gives it.
func (p process) cpu() time.Duration {
	const schedulerClock = 2
	var used unix.Timespec
	check(unix.ClockGettime(int32(^p.pid<<3|schedulerClock), &used))
	return time.Duration(used.Nano())
}

func (p process) cpuOf(work func()) time.Duration {
	before := p.cpu()
	work()
	return p.cpu() - before
}

// child is this program, as a server or a baseline.
type child struct {
	process
	address  netip.AddrPort
	orders   *json.Encoder
	readings *json.Decoder
}

func (b *bench) spawn(kind childKind, s setup) *child {
	if !s.Listen.IsValid() {
		s.Listen = anyPort
	}
	command := exec.Command(must(os.Executable()))
	if kind == serverChild && b.program != "" {
		command = exec.Command(b.program)
	}
	command.Env = append(os.Environ(), childVariable+"="+string(kind))
	c := &child{orders: json.NewEncoder(must(command.StdinPipe())), readings: json.NewDecoder(must(command.StdoutPipe()))}
	c.process = b.launch(command)
	check(c.orders.Encode(s))
	c.address = c.ask(order{}).Address
	return c
}

func (c *child) ask(o order) (r reading) {
	check(c.orders.Encode(o))
	if err := c.readings.Decode(&r); err != nil {
		failf("the measured process has ended: %w", err)
	}
	return r
}

// profiled runs work, under a profile of c if that was asked for.
func (b *bench) profiled(c *child, name string, work func()) {
	if b.profiles == "" {
		work()
		return
	}
	check(os.MkdirAll(b.profiles, 0o750))
	c.ask(order{StartProfile: filepath.Join(b.profiles, name+".cpu")})
	work()
	c.ask(order{EndProfile: filepath.Join(b.profiles, name+".heap")})
}
