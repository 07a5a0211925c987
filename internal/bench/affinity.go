//go:build linux

package main

import (
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// keepApart gives the server half of the processors, and the load the rest. A load that
// fills its own would otherwise stop the server's threads, as no remote client can.
func (b *bench) keepApart(server process) {
	var all, servers, loads unix.CPUSet
	check(unix.SchedGetaffinity(0, &all))
	if all.Count() < 2 {
		return
	}
	for cpu := 0; servers.Count()+loads.Count() < all.Count(); cpu++ {
		switch {
		case !all.IsSet(cpu):
		case servers.Count() < all.Count()/2:
			servers.Set(cpu)
		default:
			loads.Set(cpu)
		}
	}
	confine(server.pid, &servers)
	confine(os.Getpid(), &loads)
	b.atEnd(func() { confine(os.Getpid(), &all) })
}

func confine(pid int, to *unix.CPUSet) {
	for _, thread := range must(os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))) {
		_ = unix.SchedSetaffinity(must(strconv.Atoi(thread.Name())), to) // the thread may have ended
	}
}
