package testpcf

import (
	"bytes"
	"errors"
	"os"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

type object = map[string]any

// schemas holds the data types of TS 29.514 by name.
type schemas map[string]*jsonschema.Schema

var compiled struct {
	sync.Once
	schemas schemas
	err     error
}

func loadSchemas(path string) (schemas, error) {
	compiled.Do(func() { compiled.schemas, compiled.err = compile(path) })
	return compiled.schemas, compiled.err
}

func compile(path string) (schemas, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if err != nil {
		return nil, err
	}
	compiler := jsonschema.NewCompiler()
	compiler.DefaultDraft(jsonschema.Draft4)
	if err := compiler.AddResource("urn:n5", tighten(document)); err != nil {
		return nil, err
	}
	result := schemas{}
	for _, name := range []string{"AppSessionContext", "AppSessionContextUpdateDataPatch", "EventsNotification", "TerminationInfo"} {
		if result[name], err = compiler.Compile("urn:n5#/components/schemas/" + name); err != nil {
			return nil, err
		}
	}
	return result, nil
}

// tighten turns OpenAPI into JSON Schema that allows no unknown key, and no value
// outside an enumeration.
func tighten(node any) any {
	switch node := node.(type) {
	case []any:
		for _, member := range node {
			tighten(member)
		}
	case object:
		for _, member := range node {
			tighten(member)
		}
		if node["type"] == "object" && node["properties"] != nil {
			node["additionalProperties"] = false
		}
		if node["nullable"] == true && node["type"] != nil {
			node["type"] = []any{node["type"], "null"}
			if not, ok := node["not"].(object); ok {
				not["type"] = "object" // null meets every "required"
			}
		}
		if choices, ok := node["anyOf"].([]any); ok && len(choices) == 2 {
			if choices[0].(object)["enum"] != nil && choices[1].(object)["type"] == "string" {
				node["anyOf"] = choices[:1]
			}
		}
	}
	return node
}

func (s schemas) parse(name string, text []byte) (object, error) {
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if err != nil {
		return nil, err
	}
	if err := s[name].Validate(value); err != nil {
		return nil, err
	}
	return value.(object), nil
}

// checkOpen5GS applies what Open5GS 2.8 demands beyond the schemas.
func checkOpen5GS(body object) error {
	components := member(body, "ascReqData", "medComponents")
	if len(components) == 0 {
		return errors.New("no medComponents")
	}
	for number := range components {
		if member(components, number)["medType"] == "APPLICATION" {
			return errors.New("medType APPLICATION")
		}
	}
	return nil
}

func member(value object, path ...string) object {
	for _, key := range path {
		value, _ = value[key].(object)
	}
	return value
}

// merge applies a JSON merge patch (RFC 7396).
func merge(target, patch object) {
	for key, value := range patch {
		switch inner, isObject := value.(object); {
		case value == nil:
			delete(target, key)
		case isObject && member(target, key) != nil:
			merge(member(target, key), inner)
		default:
			target[key] = value
		}
	}
}
