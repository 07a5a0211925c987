// Package mcptttest helps to test code that uses the SDK, and plug-ins for it.
//
// A [Network] joins servers and clients in one process, for signalling and for
// media, and loses or partitions on command. [Bearers] records what a server asks
// of the radio network, and a [Fault] makes a plug-in fail or stall. None of them
// opens a socket, so all work inside a testing/synctest bubble.
//
// [TestTransport], [TestStore], [TestDurableStore] and [TestBearerPriority] check
// a plug-in of your own against its contract.
package mcptttest
