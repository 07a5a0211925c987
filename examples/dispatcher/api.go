package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt/control"
)

const (
	maxAnswer = 64 << 20
	// silenceLimit is a little over two of the feed's heartbeats.
	silenceLimit = 5 * time.Second
)

// api is the server's control API.
type api struct {
	url string
	// token is the console's own; nil in lab mode.
	token func(context.Context) (string, error)
}

// apiError is an answer other than 200.
type apiError struct {
	status int
	Text   string `json:"error"`
	Right  string `json:"right"`
}

func (e *apiError) Error() string {
	switch {
	case e.Right != "":
		return "you lack the right " + e.Right
	case e.status == http.StatusUnauthorized:
		return "the control API needs a login with a good token (-issuer)"
	case e.Text == "":
		return "the control API answers " + http.StatusText(e.status)
	}
	return strings.TrimPrefix(e.Text, "control: ")
}

// ask sends a GET, or with a body a POST. The token is empty in lab mode.
func (a *api) ask(ctx context.Context, token, path string, body []byte) (*http.Response, error) {
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, a.url+"/api"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil || response.StatusCode == http.StatusOK {
		return response, err
	}
	defer response.Body.Close()
	failure := &apiError{status: response.StatusCode}
	_ = json.NewDecoder(io.LimitReader(response.Body, maxRequest)).Decode(failure) // A proxy's answer is no JSON.
	return nil, failure
}

func (a *api) get(ctx context.Context, token, path string, into any) (incomplete bool, err error) {
	response, err := a.ask(ctx, token, path, nil)
	if err != nil {
		return false, err
	}
	defer response.Body.Close()
	return response.Header.Get("Mcptt-Incomplete") != "", json.NewDecoder(io.LimitReader(response.Body, maxAnswer)).Decode(into)
}

func (a *api) ownToken(ctx context.Context) (string, error) {
	if a.token == nil {
		return "", nil
	}
	return a.token(ctx)
}

// readFeed hands on the events after a number until the stream ends, and returns where to go on.
func (a *api) readFeed(ctx context.Context, after control.Number, take func(control.Event)) control.Number {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	silence := time.AfterFunc(silenceLimit, cancel)
	defer silence.Stop()
	token, _ := a.ownToken(ctx) // The lists report every failure.
	response, err := a.ask(ctx, token, fmt.Sprint("/events?after=", after), nil)
	if err != nil {
		return after
	}
	defer response.Body.Close()
	for lines := bufio.NewScanner(response.Body); lines.Scan(); silence.Reset(silenceLimit) {
		var message struct {
			control.Event
			Resume control.Number `json:"resume"` // In place of Number, for a reader that is behind.
		}
		if data, ok := bytes.CutPrefix(lines.Bytes(), []byte("data: ")); ok && json.Unmarshal(data, &message) == nil {
			after = max(message.Number, message.Resume)
			take(message.Event)
		}
	}
	return after
}
