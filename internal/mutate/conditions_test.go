package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/mutate/mutant"
)

const source = `package p // doc
func f(a, b bool, n int) bool {
	for n > 0 && a {
		switch { case n == 1, !(a || b): }
		switch n { case 2: }
	}
	if any(func() bool { return a && n < 3 }) { }
	return a
}`

func TestEachOperandOfADecisionIsFoundOnce(t *testing.T) {
	conditions, err := conditionsOf("p.go", []byte(source))
	require.NoError(t, err)
	var texts []string
	for _, c := range conditions {
		texts = append(texts, c.text)
	}
	require.Equal(t, []string{"n == 1", "a", "b", "any(func() bool { return a && n < 3 })", "a", "n < 3"}, texts)

	mutated := string(rewrite([]byte(source), []mutation{{conditions[5], mutant.Negated, 1}, {conditions[3], mutant.AlwaysTrue, 2}}))
	assert.Contains(t, mutated, `package p; import "github.com/mcptt-go/sdk/internal/mutate/mutant" // doc`)
	assert.Contains(t, mutated, "if mutant.Decide(2, 0, any(func() bool { return a && mutant.Decide(1, 2, n < 3) })) { }")
}
