// Package emergency holds the emergency, imminent peril and alert state of
// TS 24.379, as pure machines.
//
// [Group] is the controlling function's side. It authorises each request, keeps
// what stands in one group, and sees to it that every affiliated device hears of
// it. [Client] is the device's side.
//
// Neither knows about calls or transports. Package mcptt/role joins them to both. A vendor
// needs this package only for a stack of its own, or to write a policy on cancels.
package emergency
