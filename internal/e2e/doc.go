// Package e2e tests the examples/server process from outside, on loopback, with
// the SDK's clients and with SIPp, tshark and xmllint.
//
// The flag -kills sets how often TestKillsUnderLoad kills the server.
package e2e
