package main

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/internal/mutate/mutant"
)

// condition is one operand of a decision: a whole test of an if or a case, or what && and || join.
type condition struct {
	file, function, text string
	line                 int
	// start and end are offsets in the file.
	start, end int
}

// mutation is one mutant. Its number is its place in the sample, from 1.
type mutation struct {
	condition
	kind   mutant.Kind
	number int
}

func (m mutation) String() string {
	return fmt.Sprintf("%s:%d: %s: %s", m.file, m.line, m.kind, m.text)
}

// conditionsOf leaves out the tests of loops, whose mutants mostly hang.
func conditionsOf(name string, source []byte) ([]condition, error) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, name, source, parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	var found []condition
	for _, declaration := range file.Decls {
		function, ok := declaration.(*ast.FuncDecl)
		if !ok {
			continue
		}
		for _, operand := range operandsIn(function) {
			start, end := files.Position(operand.Pos()), files.Position(operand.End())
			text := strings.Join(strings.Fields(string(source[start.Offset:end.Offset])), " ")
			found = append(found, condition{name, function.Name.Name, text, start.Line, start.Offset, end.Offset})
		}
	}
	return found, nil
}

func operandsIn(function *ast.FuncDecl) (operands []ast.Expr) {
	take := func(expressions ...ast.Expr) {
		for _, e := range expressions {
			if joined(e) == nil {
				operands = append(operands, e)
			}
		}
	}
	loops := map[ast.Node]bool{}
	ast.Inspect(function, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.ForStmt:
			loops[node.Cond] = node.Cond != nil
		case *ast.IfStmt:
			take(node.Cond)
		case *ast.SwitchStmt:
			for _, clause := range node.Body.List {
				if node.Tag == nil {
					take(clause.(*ast.CaseClause).List...)
				}
			}
		case *ast.BinaryExpr:
			if joined(node) != nil && !loops[node] {
				take(node.X, node.Y)
			}
		}
		return !loops[node]
	})
	return operands
}

// joined returns the && or || that e is, in brackets or negated; nil if it is none.
func joined(e ast.Expr) *ast.BinaryExpr {
	switch e := ast.Unparen(e).(type) {
	case *ast.UnaryExpr:
		return joined(e.X)
	case *ast.BinaryExpr:
		if e.Op == token.LAND || e.Op == token.LOR {
			return e
		}
	}
	return nil
}

// sample draws by a hash of each condition's text, so that a seed keeps most of its
// mutants when the code changes.
func sample(conditions []condition, count, seed int) []mutation {
	lots, repeats := map[condition][sha256.Size]byte{}, map[string]int{}
	for _, c := range conditions {
		name := fmt.Sprintln(seed, c.file, c.function, c.text)
		repeats[name]++
		lots[c] = sha256.Sum256(fmt.Append(nil, name, repeats[name]))
	}
	drawn := slices.SortedFunc(slices.Values(conditions), func(a, b condition) int {
		x, y := lots[a], lots[b]
		return bytes.Compare(x[:], y[:])
	})
	var mutations []mutation
	for i, c := range drawn[:min(count, len(drawn))] {
		mutations = append(mutations, mutation{c, mutant.Kind(lots[c][sha256.Size-1]) % mutant.Kinds, i + 1})
	}
	return mutations
}

// rewrite puts all the mutants of a file into it, and keeps each line where it is.
func rewrite(source []byte, mutations []mutation) []byte {
	type insertion struct {
		at   int
		text string
	}
	file, _ := parser.ParseFile(token.NewFileSet(), "", source, parser.PackageClauseOnly) // It has been parsed before.
	insertions := []insertion{{int(file.Name.End() - file.FileStart), `; import "` + module + `/internal/mutate/mutant"`}}
	for _, m := range mutations {
		insertions = append(insertions, insertion{m.start, fmt.Sprintf("mutant.Decide(%d, %d, ", m.number, m.kind)}, insertion{m.end, ")"})
	}
	slices.SortStableFunc(insertions, func(a, b insertion) int { return cmp.Compare(b.at, a.at) })
	source = slices.Clone(source)
	for _, in := range insertions {
		source = slices.Insert(source, in.at, []byte(in.text)...)
	}
	return source
}
