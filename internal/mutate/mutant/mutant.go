// Package mutant is what command mutate compiles into the machines. Nothing else imports it.
package mutant

import (
	"fmt"
	"os"
	"strconv"
	"sync"
)

// The environment of a test that runs on mutated code.
const (
	// ActiveVariable holds the number of the mutant that is in force, if any.
	ActiveVariable = "MCPTT_MUTANT"
	// TraceVariable names a file, to which is added the number of each mutant that would have
	// changed a decision.
	TraceVariable = "MCPTT_MUTANT_TRACE"
)

// Kind is what a mutant makes of its condition.
type Kind uint8

// The kinds of mutant.
const (
	AlwaysTrue Kind = iota
	AlwaysFalse
	Negated
	Kinds
)

func (k Kind) String() string { return [...]string{"always true", "always false", "negated"}[k] }

var (
	active, _ = strconv.Atoi(os.Getenv(ActiveVariable))
	trace     = os.Getenv(TraceVariable)
	// traced is no sync.Map, which would allocate in the tests that count allocations.
	traced   = map[int]bool{}
	tracedMu sync.Mutex
)

// Decide returns the value of a condition, as mutant number would have it if it is in force.
func Decide(number int, kind Kind, value bool) bool {
	mutated := kind == AlwaysTrue || kind == Negated && !value
	if trace != "" && mutated != value {
		note(number)
	}
	if number == active {
		return mutated
	}
	return value
}

func note(number int) {
	tracedMu.Lock()
	defer tracedMu.Unlock()
	if traced[number] {
		return
	}
	traced[number] = true
	file, err := os.OpenFile(trace, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		panic(err)
	}
	fmt.Fprintln(file, number)
	_ = file.Close()
}
