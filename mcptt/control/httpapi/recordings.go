package httpapi

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/control/recording"
	"github.com/mcptt-go/sdk/mcptt/media"
)

var errNoRecorder = fmt.Errorf("%w: this server records nothing", control.ErrNotFound)

func (h *Handler) recordings(r *http.Request) (any, error) {
	if h.config.Recordings == nil {
		return nil, errNoRecorder
	}
	query, err := parseQuery(r.URL.Query())
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errBadRequest, err)
	}
	return asList(h.config.Recordings.List(r.Context(), query))
}

// parseQuery refuses an unknown name, which would otherwise widen the search unnoticed.
func parseQuery(values url.Values) (q recording.Query, err error) {
	for name := range values {
		switch text := values.Get(name); name {
		case "group":
			q.Group, err = mcptt.ParseGroupID(text)
		case "user":
			q.User, err = mcptt.ParseUserID(text)
		case "partner":
			q.Partner, err = mcptt.ParseUserID(text)
		case "call":
			q.Call = mcptt.CallID(text)
		case "from":
			q.From, err = time.Parse(time.RFC3339, text)
		case "to":
			q.To, err = time.Parse(time.RFC3339, text)
		case "limit":
			if q.Limit, err = strconv.Atoi(text); err != nil || q.Limit < 1 || q.Limit > recording.MaxList {
				err = fmt.Errorf("want a number from 1 to %d", recording.MaxList)
			}
		default:
			err = errors.New("there is no such parameter")
		}
		if err != nil {
			return q, fmt.Errorf("%q: %w", name, err)
		}
	}
	return q, nil
}

// serveRecording has send answer from the file of the recording that the path names.
func (h *Handler) serveRecording(send func(http.ResponseWriter, io.Reader) error) http.Handler {
	return h.reading(func(w http.ResponseWriter, r *http.Request, _ mcptt.Grant) {
		if h.config.Recordings == nil {
			writeError(w, errNoRecorder)
			return
		}
		file, err := h.config.Recordings.File(recording.ID(r.PathValue("id")))
		if err == nil {
			defer file.Close()
			err = send(w, file)
		}
		if err != nil {
			writeError(w, err)
		}
	})
}

func sendFile(w http.ResponseWriter, file io.Reader) error {
	data, err := io.ReadAll(file)
	if err == nil {
		writeBytes(w, "application/octet-stream", data)
	}
	return err
}

func sendSpeech(w http.ResponseWriter, file io.Reader) error {
	found, err := recording.Read(file)
	if err != nil {
		return err
	}
	frames, err := found.Frames(nil)
	if errors.Is(err, mcptt.ErrNoKey) {
		return fmt.Errorf("%w: the speech is protected, and the server has no key for it", control.ErrRefused)
	} else if err != nil {
		return err
	}
	var speech bytes.Buffer
	awb, err := media.NewAWBWriter(&speech)
	for i := 0; i < len(frames) && err == nil; i++ {
		err = awb.WriteFrame(frames[i])
	}
	if err == nil {
		writeBytes(w, "audio/AMR-WB", speech.Bytes())
	}
	return err
}

func writeBytes(w http.ResponseWriter, contentType string, data []byte) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(ioWait)) // Not every writer has one.
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(data)))
	_, _ = w.Write(data) // The reader has gone.
}
