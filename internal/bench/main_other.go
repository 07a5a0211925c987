//go:build !linux

package main

import "log"

func main() { log.Fatal("bench: it needs Linux, to read the CPU time of another process") }
