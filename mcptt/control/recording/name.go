package recording

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// ID names a recording.
type ID string

const (
	extension   = ".burst"
	hourLayout  = "2006-01-02T15"
	startLayout = "20060102T150405.000000"
)

var idForm = regexp.MustCompile(`^(\d{8}T\d{6}\.\d{6})-([0-9a-f]{8})-([0-9a-f]{8})-[A-Z2-7]{8}$`)

// name is an ID in its parts. They let a search open only the files that may match.
type name struct {
	id    ID
	start time.Time
	// talker and audience are digests, the second of the group or the partner.
	talker, audience string
}

func digest[T ~string](identity T) string {
	sum := sha256.Sum256([]byte(identity))
	return hex.EncodeToString(sum[:4])
}

func newName(b mcptt.Burst) name {
	n := name{start: b.Start.UTC(), talker: digest(b.Talker), audience: digest(cmp.Or(string(b.Group), string(b.Partner)))}
	n.id = ID(strings.Join([]string{n.start.Format(startLayout), n.talker, n.audience, rand.Text()[:8]}, "-"))
	return n
}

func parseName(id ID) (name, bool) {
	parts := idForm.FindStringSubmatch(string(id))
	if parts == nil {
		return name{}, false
	}
	start, err := time.Parse(startLayout, parts[1])
	return name{id, start, parts[2], parts[3]}, err == nil
}

func (r *Recorder) folder(at time.Time) string {
	return filepath.Join(r.config.Dir, at.Format(hourLayout))
}

func (r *Recorder) path(n name) string {
	return filepath.Join(r.folder(n.start), string(n.id)+extension)
}

// hours returns, in order, the hours that have a folder and overlap a time. A zero to is no limit.
func (r *Recorder) hours(from, to time.Time) (hours []time.Time, err error) {
	entries, err := readDir(r.config.Dir)
	for _, entry := range entries {
		if hour, err := time.Parse(hourLayout, entry.Name()); err == nil && hour.Add(time.Hour).After(from) && (to.IsZero() || !hour.After(to)) {
			hours = append(hours, hour)
		}
	}
	return hours, err
}

// names returns the recordings of an hour, oldest first.
func (r *Recorder) names(hour time.Time) (names []name, err error) {
	entries, err := readDir(r.folder(hour))
	for _, entry := range entries {
		if id, ours := strings.CutSuffix(entry.Name(), extension); ours {
			if n, ok := parseName(ID(id)); ok {
				names = append(names, n)
			}
		}
	}
	return names, err
}

func readDir(path string) ([]os.DirEntry, error) {
	entries, err := os.ReadDir(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return entries, err
}
