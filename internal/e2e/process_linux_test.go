package e2e

import "syscall"

// endsWithTheTests keeps a program from outliving tests that are killed or time out.
func endsWithTheTests() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
