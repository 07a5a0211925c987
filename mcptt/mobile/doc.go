// Package mobile is the MCPTT client for an Android or iOS app. It uses only the types that
// gomobile binds, so all of it can be called from Java, Kotlin, Objective-C and Swift. A Go
// program should use package client, which can do more.
//
// Make a [Client] with [NewClient], and show what its [Listener] is told. No method but
// NewClient and Close waits for the network or the disk, so any thread may call them. They
// return only what fails on the spot; the outcome of a request comes as an [Event].
//
// A call is named by two strings, group and partner, of which one is empty. Speech is AMR-WB,
// which the app encodes and decodes.
//
// The package is tested on Linux, and compiled for phones. It has not run on one.
package mobile
