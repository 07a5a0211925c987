// Command bench measures the server from a second process on loopback, and each
// baseline in the same run. It needs Linux. docs/performance.md gives the method.
//
//	go run ./internal/bench [-rows floor,alert] [-quick] [-profile DIR] [-soak 20m]
package main
