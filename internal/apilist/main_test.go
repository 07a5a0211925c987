package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEachExportedNameHasOneLine(t *testing.T) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "p.go", `package p
const Limit, hidden = 3, 4
var ErrGone error
func New(size int) *Box { return nil }
type Box struct { Size int; parts []int }
func (*Box) Close() error { return nil }
func (*Box) open() {}
type Crate = Box
type Kind uint8
type Closer interface { Close() error }`, 0)
	require.NoError(t, err)
	p, err := new(types.Config).Check("p", files, []*ast.File{file}, nil)
	require.NoError(t, err)
	require.ElementsMatch(t, []string{
		"Limit const untyped int = 3", "ErrGone var error", "New func(size int) *Box",
		"Box type struct", "Box.Size field int", "Box.Close func() error", "Crate type = Box",
		"Kind type uint8", "Closer type interface", "Closer.Close func() error",
	}, describe(p))
}
