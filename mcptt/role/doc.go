// Package role composes the SDK's machines into the entities of TS 24.379:
// [Controlling] owns one group, [Participating] serves one user, and [Client] is
// one device.
//
// They follow the calling convention of package mcptt, share one set of inputs
// and effects, and talk to each other only in [mcptt.Message] values. The
// packages mcptt/server and mcptt/client run them; a vendor with its own runtime
// carries out the effects itself.
package role
