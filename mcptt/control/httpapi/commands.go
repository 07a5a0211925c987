package httpapi

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

const maxBody = 16 << 10

// commandReader makes a command of a request, and of its body's fields other than "by".
type commandReader func(r *http.Request, fields []byte) (control.Command, error)

func (h *Handler) commanding(read commandReader) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		order, err := h.readOrder(w, r, read)
		if err == nil {
			ctx, cancel := context.WithTimeout(r.Context(), answerWait)
			defer cancel()
			err = h.config.Server.Do(ctx, order.By, order.Command)
		}
		if err != nil {
			writeError(w, err)
			return
		}
		writeJSON(w, http.StatusOK, order)
	})
}

func (h *Handler) readOrder(w http.ResponseWriter, r *http.Request, read commandReader) (order control.Order, err error) {
	grant, err := h.authenticate(r)
	if err != nil {
		return order, err
	}
	by, fields, err := readBody(w, r)
	if err != nil {
		return order, fmt.Errorf("%w: want a JSON object: %w", errBadRequest, err)
	}
	if order.By = grant.User; h.config.Lab {
		if order.By, err = mcptt.ParseUserID(by); err != nil {
			return order, fmt.Errorf(`%w: in lab mode, name the operator as {"by": URI}`, errBadRequest)
		}
	}
	order.Command, err = read(r, fields)
	return order, err
}

func readBody(w http.ResponseWriter, r *http.Request) (by string, fields []byte, err error) {
	connection := http.NewResponseController(w)
	_ = connection.SetReadDeadline(time.Now().Add(ioWait)) // Not every writer has one.
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if err != nil {
		return "", nil, err
	}
	_ = connection.SetReadDeadline(time.Time{})
	object := map[string]json.RawMessage{}
	if len(bytes.TrimSpace(body)) > 0 {
		if err := json.Unmarshal(body, &object); err != nil {
			return "", nil, err
		}
	}
	if named, ok := object["by"]; ok {
		if err := json.Unmarshal(named, &by); err != nil {
			return "", nil, err
		}
	}
	delete(object, "by")
	fields, err = json.Marshal(object)
	return by, fields, err
}

func aboutIncident(command func(control.IncidentID) control.Command) commandReader {
	return func(r *http.Request, _ []byte) (control.Command, error) {
		return command(control.IncidentID(r.PathValue("id"))), nil
	}
}

// namedCommand refuses an unknown field, since a misspelt one would widen the command: a
// sign-off with no client is for all of a user's devices.
func namedCommand(r *http.Request, fields []byte) (control.Command, error) {
	command, err := control.ParseCommand(r.PathValue("name"), fields)
	if err != nil {
		return nil, err
	}
	strict := json.NewDecoder(bytes.NewReader(fields))
	strict.DisallowUnknownFields()
	if err := strict.Decode(reflect.New(reflect.TypeOf(command)).Interface()); err != nil {
		return nil, fmt.Errorf("%w: %w", control.ErrBadCommand, err)
	}
	if raise, ok := command.(control.Raise); ok && raise.EscalationOf != "" {
		return nil, fmt.Errorf("%w: only the server escalates", control.ErrBadCommand)
	}
	return command, nil
}
