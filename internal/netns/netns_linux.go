package netns

import (
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

func isolate(cmd *exec.Cmd) bool {
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	return true
}

func newNamespace() (*os.File, error) {
	leave, err := move(func() error { return unix.Unshare(unix.CLONE_NEWNET) })
	if err != nil {
		return nil, err
	}
	defer leave()
	return os.Open(threadNamespace)
}

func join(namespace *os.File) (leave func(), err error) {
	return move(func() error { return unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET) })
}

// move pins the goroutine to its thread and lets change move the thread.
func move(change func() error) (leave func(), err error) {
	runtime.LockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		runtime.UnlockOSThread()
		return nil, err
	}
	leave = func() {
		defer home.Close()
		// A thread that cannot return stays locked, and so ends with its goroutine.
		if unix.Setns(int(home.Fd()), unix.CLONE_NEWNET) == nil {
			runtime.UnlockOSThread()
		}
	}
	if err := change(); err != nil {
		leave()
		return nil, err
	}
	return leave, nil
}
