package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/media"
)

const (
	// maxBursts is the most that the API lists at once.
	maxBursts = 1000
	// maxRecording is over ten minutes of speech at the highest rate.
	maxRecording = 2 << 20
)

// replay is the story of one incident.
type replay struct {
	Events []control.Event   `json:"events"`
	Bursts []json.RawMessage `json:"bursts"`
	// Gaps say what is missing, and why.
	Gaps []string `json:"gaps"`
}

func (c *console) serveReplay(w http.ResponseWriter, r *http.Request, who *operator) {
	ctx, cancel := context.WithTimeout(r.Context(), commandWait)
	defer cancel()
	token, err := who.token()
	var story replay
	if err == nil {
		story, err = c.api.replay(ctx, token, control.IncidentID(r.PathValue("id")))
	}
	if err != nil {
		http.Error(w, "No replay: "+explainAPI(err)+".", http.StatusBadGateway)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(story) // The page has gone.
}

func (a *api) replay(ctx context.Context, token string, id control.IncidentID) (story replay, err error) {
	incomplete, err := a.get(ctx, token, "/incidents/"+url.PathEscape(string(id))+"/timeline", &story.Events)
	if err != nil {
		return story, err
	} else if incomplete {
		story.Gaps = append(story.Gaps, "The server no longer has all of these events.")
	}
	incident, _ := id.Parse() // The server has found it.
	query := url.Values{"from": {incident.Since.Format(time.RFC3339Nano)}, "group": {string(incident.Group)}}
	if incident.Group == "" {
		query = url.Values{"from": query["from"], "user": {string(incident.User)}, "partner": {string(incident.Partner)}}
	}
	if end := slices.IndexFunc(story.Events, func(e control.Event) bool { return e.Incident == id && isEnd(e) }); end >= 0 {
		query.Set("to", story.Events[end].Time.Format(time.RFC3339Nano))
	}
	_, err = a.get(ctx, token, "/recordings?"+query.Encode(), &story.Bursts)
	switch refusal, refused := errors.AsType[*apiError](err); {
	case refused && refusal.status == http.StatusNotFound:
		story.Gaps = append(story.Gaps, "The server records no speech.")
	case err != nil:
		story.Gaps = append(story.Gaps, "No speech: "+explainAPI(err)+".")
	case len(story.Bursts) >= maxBursts:
		story.Gaps = append(story.Gaps, "Later speech is left out.")
	}
	return story, nil
}

func isEnd(e control.Event) bool {
	return e.Type == control.Cancelled || e.Type == control.Expired || e.Type == control.Superseded
}

// serveRecording decodes a burst, since no browser plays AMR-WB.
func (c *console) serveRecording(w http.ResponseWriter, r *http.Request, who *operator) {
	ctx, cancel := context.WithTimeout(r.Context(), commandWait)
	defer cancel()
	sound, err := c.recording(ctx, who, r.PathValue("id"))
	if err != nil {
		http.Error(w, "Not played: "+err.Error()+".", http.StatusBadGateway)
		return
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	_, _ = w.Write(sound) //nolint:gosec // It is samples, and no browser sniffs them.
}

func (c *console) recording(ctx context.Context, who *operator, id string) (sound []byte, err error) {
	token, err := who.token()
	if err != nil {
		return nil, err
	}
	response, err := c.api.ask(ctx, token, "/recordings/"+url.PathEscape(id)+"/speech", nil)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	frames, err := media.ReadAWB(io.LimitReader(response.Body, maxRecording))
	if err != nil {
		return nil, err
	}
	decoder, err := c.codec.NewDecoder()
	if err != nil {
		return nil, err
	}
	defer decoder.Close()
	for _, frame := range frames {
		var piece mcptt.PCM
		if err := decoder.Decode(frame, &piece); err != nil {
			return nil, err
		}
		sound = appendSound(sound, &piece)
	}
	return sound, nil
}
