package n5

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path"
	"slices"
	"time"
)

const notificationTimeout = 10 * time.Second

// notice is what a notification says about one application session.
type notice struct {
	about resource
	ended bool
	// loss is the cause, if the session ended or its resources failed.
	loss string
}

// notification is TerminationInfo or EventsNotification.
type notification struct {
	ResURI    string  `json:"resUri"`
	TermCause string  `json:"termCause"`
	EvSubsURI string  `json:"evSubsUri"`
	EvNotifs  []event `json:"evNotifs"`
}

// notify serves {notifUri}/notify and {notifUri}/terminate (TS 29.514 4.2.5.2,
// 4.2.5.3). Only the PCF has been told the secret in the path.
func (c *Client) notify(w http.ResponseWriter, r *http.Request) {
	folder, operation := path.Split(r.URL.Path)
	c.mu.Lock()
	s := c.sessions[path.Base(folder)]
	c.mu.Unlock()
	if s == nil || operation != "notify" && operation != "terminate" {
		problem(w, http.StatusNotFound)
		return
	}
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		problem(w, http.StatusMethodNotAllowed)
		return
	}
	var body notification
	err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxBodySize)).Decode(&body)
	n := body.notice(c.config.URL, operation == "terminate")
	switch {
	case err != nil || n.about == "":
		problem(w, http.StatusBadRequest)
	case !s.addNotice(n):
		problem(w, http.StatusTooManyRequests)
	default:
		w.WriteHeader(http.StatusNoContent)
		_ = http.NewResponseController(w).Flush() // the acknowledgement precedes the delete
		c.table.Wake(s.id)
	}
}

func (n notification) notice(root string, terminate bool) notice {
	if terminate {
		return notice{about: parseResource(root, n.ResURI), ended: true, loss: fmt.Sprintf("terminated: %.64q", n.TermCause)}
	}
	result := notice{about: parseResource(root, n.EvSubsURI)}
	if slices.Contains(n.EvNotifs, event{eventFailed}) {
		result.loss = eventFailed
	}
	return result
}

func problem(w http.ResponseWriter, status int) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(status)
	_, _ = fmt.Fprintf(w, `{"status":%d,"title":%q}`, status, http.StatusText(status))
}

func (s *session) addNotice(n notice) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.notices) >= maxResources {
		return false
	}
	s.notices = append(s.notices, n)
	return true
}

// readNotices runs between requests, since a notification can overtake the 201
// that names its session.
func (s *session) readNotices() {
	s.mu.Lock()
	notices := s.notices
	s.notices = nil
	s.mu.Unlock()
	for _, n := range notices {
		switch {
		case !n.about.is(s.current):
			known := slices.ContainsFunc(s.deleted, n.about.is) || slices.ContainsFunc(s.strays, n.about.is)
			if !known && len(s.strays) < maxResources {
				s.strays = append(s.strays, n.about)
			}
		case n.loss != "":
			if n.ended {
				s.retire()
			}
			s.unsure, s.paused = true, true
			s.client.table.Lost(s.id, n.loss)
		}
	}
}
