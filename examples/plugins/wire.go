package main

import (
	"encoding/json"
	"fmt"
	"reflect"

	"github.com/mcptt-go/sdk/mcptt"
)

// frame is a message as one line of JSON.
type frame struct {
	Header mcptt.Message
	// YourSession says that the receiver picked the name of the session.
	YourSession bool
	Kind        string
	Body        json.RawMessage
}

var bodies = []mcptt.Body{
	&mcptt.Response{}, &mcptt.Register{}, &mcptt.Settings{},
	&mcptt.Affiliate{}, &mcptt.GroupAffiliation{}, &mcptt.Subscribe{}, &mcptt.AffiliationStatus{},
	&mcptt.ActivateAliases{}, &mcptt.AliasClaim{},
	&mcptt.Notice{}, &mcptt.Receipt{}, &mcptt.RemoteRequest{}, &mcptt.RemoteOutcome{},
	&mcptt.Invite{}, &mcptt.Update{}, &mcptt.Confirm{}, &mcptt.Info{}, &mcptt.Abandon{}, &mcptt.Bye{},
	&mcptt.LocationConfiguration{}, &mcptt.LocationRequest{}, &mcptt.LocationReport{}, &mcptt.AreaNotice{},
}

func encode(m mcptt.Message, yourSession bool) ([]byte, error) {
	body, err := json.Marshal(m.Body)
	if err != nil {
		return nil, err
	}
	f := frame{Header: m, YourSession: yourSession, Kind: fmt.Sprintf("%T", m.Body), Body: body}
	f.Header.Body = nil
	line, err := json.Marshal(f)
	return append(line, '\n'), err
}

func decode(line []byte) (m mcptt.Message, yourSession bool, err error) {
	var f frame
	if err := json.Unmarshal(line, &f); err != nil {
		return m, false, err
	}
	for _, body := range bodies {
		if fmt.Sprintf("%T", body) == f.Kind {
			f.Header.Body = reflect.New(reflect.TypeOf(body).Elem()).Interface().(mcptt.Body)
			return f.Header, f.YourSession, json.Unmarshal(f.Body, f.Header.Body)
		}
	}
	return m, false, fmt.Errorf("unknown kind of message %q", f.Kind)
}
