// Command mutate tests the tests. It draws conditions of the machines, makes each always true,
// always false or its opposite, and prints the mutants that no test notices. Run it from the top
// of the checkout:
//
//	go run ./internal/mutate -mutants 300 -seed 1
//
// It changes no file. Since a mutant may send anything, it runs only tests that open no socket
// outside a network namespace.
package main

import (
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/internal/mutate/mutant"
)

const module = "github.com/mcptt-go/sdk"

var (
	machines = []string{
		"./affiliation", "./emergency", "./floor", "./location", "./offnet", "./iwf", "./iwf/internal/...",
		"./mcptt/call", "./mcptt/role/...", "./mcptt/server/core", "./internal/leg", "./internal/job",
	}
	drivers = []string{"./internal/sim", "./mcptt/server", "./mcptt/client", "./iwf/gateway"}
)

type options struct {
	mutants, seed int
	only          *regexp.Regexp
}

func main() {
	o := options{only: regexp.MustCompile("")}
	flag.IntVar(&o.mutants, "mutants", 300, "how many to draw")
	flag.IntVar(&o.seed, "seed", 1, "which to draw")
	flag.Func("only", "of those, try the ones whose printed line matches this `regexp`", func(text string) (err error) {
		o.only, err = regexp.Compile(text)
		return err
	})
	flag.Parse()
	if err := run(o, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "mutate:", err)
		os.Exit(1)
	}
}

func run(o options, out io.Writer) error {
	conditions, err := allConditions()
	if err != nil {
		return err
	}
	mutations := slices.DeleteFunc(sample(conditions, o.mutants, o.seed), func(m mutation) bool { return !o.only.MatchString(m.String()) })
	work, err := os.MkdirTemp("", "mcptt-mutate-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(work) }()
	overlay, err := writeOverlay(work, mutations)
	if err != nil {
		return err
	}
	tests, err := buildTests(work, overlay, slices.Concat(machines, drivers))
	if err != nil {
		return err
	}
	reached, err := reach(work, tests)
	if err != nil {
		return err
	}
	var tried, noticed [mutant.Kinds]int
	for _, m := range mutations {
		switch tried[m.kind]++; {
		case len(reached[m.number]) == 0:
			fmt.Fprintln(out, "never mattered:", m)
		case survives(m, reached[m.number]):
			fmt.Fprintln(out, "survived:", m)
		default:
			noticed[m.kind]++
		}
	}
	total := 0
	for kind := range mutant.Kinds {
		total += noticed[kind]
		fmt.Fprintf(out, "%s: %d of %d fail a test\n", kind, noticed[kind], tried[kind])
	}
	fmt.Fprintf(out, "%d of %d mutants fail one of %d tests; the machines have %d conditions\n", total, len(mutations), len(tests), len(conditions))
	return nil
}

func allConditions() (all []condition, _ error) {
	names, err := output("", "go", append([]string{"list", "-f", `{{range .GoFiles}}{{$.ImportPath}}/{{.}} {{end}}`}, machines...)...)
	if err != nil {
		return nil, err
	}
	for name := range strings.FieldsSeq(names) {
		name = filepath.FromSlash(strings.TrimPrefix(name, module+"/"))
		source, err := os.ReadFile(name)
		if err != nil {
			return nil, err
		}
		found, err := conditionsOf(name, source)
		if err != nil {
			return nil, err
		}
		all = append(all, found...)
	}
	return all, nil
}
