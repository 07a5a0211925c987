package main

import (
	"encoding/json"
	"errors"
	"os"

	"github.com/mcptt-go/sdk/mcptt"
)

// readAreas takes the file of -areas. A misspelt field is an error, since it would change the area.
func (o *options) readAreas(path string) error {
	file, err := os.Open(path) //nolint:gosec // The operator names it.
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // Nothing was written.
	var areas []mcptt.AlertArea
	decoder := json.NewDecoder(file)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&areas); err != nil {
		return err
	} else if decoder.More() {
		return errors.New("something follows the list of areas")
	}
	o.areas = append(o.areas, areas...)
	return mcptt.ValidateAlertAreas(o.areas)
}
