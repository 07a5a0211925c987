// Package client is an MCPTT handset without its screen, buttons and codec.
//
// Start here to build a handset, a vehicle radio or a dispatcher's voice console in Go.
// An Android or iOS app uses package mcptt/mobile.
//
// [New] takes a user and a transport, and keeps the device registered. Methods such
// as [Client.Alert], [Client.EmergencyCall] and [Client.Press] are the buttons; each
// waits for the server's answer. [Client.Events] is what to show, and
// [Client.Frames] is what to play.
//
// A context only limits the wait. An alert, a priority call or a cancel is taken even
// if its context has ended, and goes on, through outages and restarts, until it is
// answered or withdrawn. If it fails, [RequestFailed] says so.
//
// With a [Config.Link], the same methods and events work from radio to radio when
// there is no server. [Client.NetworkChanged] moves the client and its calls to
// another network, and [Client.NextWake] says how long the device may sleep.
package client
