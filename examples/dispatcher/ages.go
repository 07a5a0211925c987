package main

import (
	"encoding/json"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// ages remembers when each incident was first heard. An alert carries no time, and a client
// takes each press for a new one.
type ages struct {
	path string // Empty if nothing is kept.
	warn func(...any)
	// earlier is from the last run. It holds for an alert only if the press is the same, since
	// another may have followed a cancel.
	earlier, now map[subject]firstHeard
}

type firstHeard struct {
	Time  time.Time
	Press mcptt.Activation
}

// earlierLimit is how long an entry of the last run waits for its alert to be heard again.
const earlierLimit = 7 * 24 * time.Hour

func loadAges(folder string, warn func(...any)) *ages {
	a := &ages{warn: warn}
	if folder == "" {
		return a
	}
	a.path = filepath.Join(folder, "heard.json")
	data, err := os.ReadFile(a.path)
	if err == nil {
		err = json.Unmarshal(data, &a.earlier)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		warn("ages start again:", err)
	}
	maps.DeleteFunc(a.earlier, func(_ subject, h firstHeard) bool { return h.Press == 0 || time.Since(h.Time) > earlierLimit })
	return a
}

// apply takes all that stands, and puts each Since back to the first hearing.
func (a *ages) apply(standing []incidentView) {
	now := map[subject]firstHeard{}
	for i := range standing {
		incident, about := &standing[i], subjectOf(standing[i].Incident)
		if known, ok := a.now[about]; ok {
			incident.Since = known.Time
		} else if known, ok := a.earlier[about]; ok && known.Press == incident.Press {
			incident.Since = known.Time
		}
		delete(a.earlier, about)
		now[about] = firstHeard{incident.Since, incident.Press}
	}
	changed := !maps.Equal(now, a.now)
	if a.now = now; changed && a.path != "" {
		if err := a.save(); err != nil {
			a.warn("ages will not outlast a restart:", err)
		}
	}
}

func (a *ages) save() error {
	all := maps.Clone(a.now)
	maps.Copy(all, a.earlier)
	data, err := json.Marshal(all)
	if err != nil {
		return err
	}
	if err := errors.Join(os.MkdirAll(filepath.Dir(a.path), 0o700), os.WriteFile(a.path+".new", data, 0o600)); err != nil {
		return err
	}
	return os.Rename(a.path+".new", a.path)
}
