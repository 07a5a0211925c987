// Package core is all of a server that needs no goroutine, lock, clock or plug-in: it
// routes messages between the roles of package mcptt/role, has tokens judged, sheds load,
// holds answers until they are stored, and moves groups between servers.
//
// You need it only to run a server in an event loop of your own. Otherwise use package
// mcptt/server.
//
// A [Table] queues each piece of work, a [Job], for the [Cell] that holds its role. Both
// follow the calling convention of package mcptt. Neither is safe for concurrent use, but
// the table and any number of cells may be stepped at the same time. A driver, such as
// package mcptt/server or the loop of examples/plugins, does this:
//
//  1. It steps the table with what the transport delivers, and with each [*Request].
//  2. It takes a turn from [Table.Next]. For each job that [Cell.NeedsDocuments], it steps
//     the cell with its [role.Documents] and fills in the job's [role.Received]. Then it
//     steps the cell with the job. It ends the turn with [Table.Done].
//  3. It steps a cell at once, in a turn or not, with what the relay hears, with the
//     answers to its effects, and by Expire at its Deadline.
//  4. It carries out the effects in order. A [*Job] or [*Registered] is for the table, and
//     every [role.Send] for the transport.
//
// For priority calls to outlive a restart, set [role.Host.KeepCalls], carry out each [*Keep],
// and call [Table.Restore].
//
// With a [role.Host.ControlRoom] it also keeps each [role.FeedEvent], and takes each [role.Errand]
// to the table as an [Order].
package core

import "github.com/mcptt-go/sdk/mcptt/role"

// Embedding these makes a struct an effect or an input.
//
//nolint:unused // Their methods are what is used.
type (
	effect = role.Effect
	input  = role.Input
)
