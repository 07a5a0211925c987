// Command apilist prints the module's exported API, one line for each name, so that a diff shows
// what a change exports. .ci/api keeps its output in .ci/api.txt.
package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
)

type listed struct {
	ImportPath, Name, Export string
	DepOnly                  bool
	Module                   struct{ Path string }
}

func main() {
	lines, err := list("./...")
	if err != nil {
		fmt.Fprintln(os.Stderr, "apilist:", err)
		os.Exit(1)
	}
	fmt.Println(strings.Join(lines, "\n"))
}

func list(pattern string) (lines []string, err error) {
	command := exec.Command("go", "list", "-export", "-deps", "-json=ImportPath,Name,Export,DepOnly,Module", pattern)
	command.Stderr = os.Stderr
	output, err := command.Output()
	if err != nil {
		return nil, err
	}
	exports := map[string]string{}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	for decoder := json.NewDecoder(bytes.NewReader(output)); decoder.More(); {
		var p listed
		if err := decoder.Decode(&p); err != nil {
			return nil, err
		}
		if exports[p.ImportPath] = p.Export; p.DepOnly || p.Name == "main" || strings.Contains(p.ImportPath+"/", "/internal/") {
			continue
		}
		checked, err := compiled.Import(p.ImportPath)
		if err != nil {
			return nil, err
		}
		for _, line := range describe(checked) {
			lines = append(lines, strings.TrimPrefix(p.ImportPath, p.Module.Path+"/")+" "+line)
		}
	}
	slices.Sort(lines)
	return lines, nil
}

func describe(p *types.Package) (lines []string) {
	text := func(t types.Type) string {
		return types.TypeString(t, func(other *types.Package) string {
			if other == p {
				return ""
			}
			return other.Name()
		})
	}
	for _, name := range p.Scope().Names() {
		if !token.IsExported(name) {
			continue
		}
		switch object := p.Scope().Lookup(name).(type) {
		case *types.Const:
			lines = append(lines, fmt.Sprintf("%s const %s = %s", name, text(object.Type()), object.Val()))
		case *types.Var:
			lines = append(lines, name+" var "+text(object.Type()))
		case *types.Func:
			lines = append(lines, name+" "+text(object.Type()))
		case *types.TypeName:
			lines = append(lines, describeType(object, text)...)
		}
	}
	return lines
}

func describeType(object *types.TypeName, text func(types.Type) string) []string {
	name, t := object.Name(), object.Type()
	if object.IsAlias() {
		return []string{name + " type = " + text(types.Unalias(t))}
	}
	kind, receiver := text(t.Underlying()), types.Type(types.NewPointer(t))
	var members []string
	switch underlying := t.Underlying().(type) {
	case *types.Interface:
		kind, receiver = "interface", t
	case *types.Struct:
		if kind = "struct"; types.Comparable(t) {
			kind = "struct, comparable"
		}
		for field := range underlying.Fields() {
			if field.Exported() {
				members = append(members, name+"."+field.Name()+" field "+text(field.Type()))
			}
		}
	}
	for method := range types.NewMethodSet(receiver).Methods() {
		if method.Obj().Exported() {
			members = append(members, name+"."+method.Obj().Name()+" "+text(method.Type()))
		}
	}
	return append(members, name+" type "+kind)
}
