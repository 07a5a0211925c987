package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/internal/mutate/mutant"
)

// test is one top-level test, in a program that holds all the mutants.
type test struct {
	folder, program, name string
	// took is its time with no mutant in force.
	took time.Duration
}

func output(folder, program string, args ...string) (string, error) {
	command := exec.Command(program, args...)
	command.Dir, command.Stderr = folder, os.Stderr
	said, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w", program, strings.Join(args, " "), err)
	}
	return string(said), nil
}

// writeOverlay writes the mutated files to work, and returns the file for go's -overlay.
func writeOverlay(work string, mutations []mutation) (string, error) {
	byFile, replace := map[string][]mutation{}, map[string]string{}
	for _, m := range mutations {
		byFile[m.file] = append(byFile[m.file], m)
	}
	for name, ofFile := range byFile {
		source, err := os.ReadFile(name)
		if err != nil {
			return "", err
		}
		replace[name] = filepath.Join(work, strconv.Itoa(len(replace))+".go")
		if err := os.WriteFile(replace[name], rewrite(source, ofFile), 0o600); err != nil {
			return "", err
		}
	}
	overlay, _ := json.Marshal(struct{ Replace map[string]string }{replace}) // Strings always can be.
	name := filepath.Join(work, "overlay.json")
	return name, os.WriteFile(name, overlay, 0o600)
}

// buildTests compiles the tests of the packages, once for all mutants.
func buildTests(work, overlay string, packages []string) (tests []test, _ error) {
	folders, err := output("", "go", append([]string{"list", "-f", "{{if or .TestGoFiles .XTestGoFiles}}{{.Dir}}{{end}}"}, packages...)...)
	if err != nil {
		return nil, err
	}
	for line := range strings.Lines(folders) {
		folder, program := strings.TrimSpace(line), filepath.Join(work, strconv.Itoa(len(tests))+".test")
		if _, err := output("", "go", "test", "-c", "-vet=off", "-overlay", overlay, "-o", program, folder); err != nil {
			return nil, err
		}
		names, err := output(folder, program, "-test.list", "^(Test|Fuzz)") // Some examples open sockets.
		if err != nil {
			return nil, err
		}
		for name := range strings.FieldsSeq(names) {
			tests = append(tests, test{folder: folder, program: program, name: name})
		}
	}
	return tests, nil
}

// passes limits a test's time and memory, since a mutant may loop.
func (t test) passes(limit time.Duration, variable, value string) bool {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	command := exec.CommandContext(ctx, "sh", "-c", `ulimit -d 3000000; exec "$@"`, "sh", t.program, "-test.failfast", "-test.run", "^"+t.name+"$")
	command.Dir, command.Env = t.folder, append(os.Environ(), variable+"="+value)
	return command.Run() == nil
}

// reach runs each test with no mutant in force. It returns, for each mutant, the tests in
// which it would change a decision, quickest first. No other can notice it.
func reach(work string, tests []test) (map[int][]test, error) {
	reached := map[int][]test{}
	for i, t := range tests {
		trace, began := filepath.Join(work, strconv.Itoa(i)+".trace"), time.Now()
		if !t.passes(10*time.Minute, mutant.TraceVariable, trace) {
			return nil, fmt.Errorf("%s of %s fails with no mutant", t.name, t.folder)
		}
		t.took = time.Since(began)
		numbers, _ := os.ReadFile(trace) // There is none if it reached no mutant.
		for field := range strings.FieldsSeq(string(numbers)) {
			number, _ := strconv.Atoi(field)
			reached[number] = append(reached[number], t)
		}
	}
	for _, some := range reached {
		slices.SortStableFunc(some, func(a, b test) int { return cmp.Compare(a.took, b.took) })
	}
	return reached, nil
}

// survives reports whether every test passes with the mutant in force.
func survives(m mutation, tests []test) bool {
	return !slices.ContainsFunc(tests, func(t test) bool {
		return !t.passes(30*time.Second+10*t.took, mutant.ActiveVariable, strconv.Itoa(m.number))
	})
}
