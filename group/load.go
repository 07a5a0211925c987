package group

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
)

const maxReportedErrors = 20

// files is where a site's documents come from.
type files struct {
	fsys fs.FS
	// folder goes before each file's name in messages.
	folder string

	mu       sync.Mutex
	groups   []mcptt.GroupID
	users    []mcptt.UserID
	findings []Finding
}

// LoadSite reads groups/*.xml, users/*.xml and service-config.xml. Letter case does
// not matter in these names, and editors' backups are passed over. The error joins
// a [*DocumentError] for each bad file. After a success, show [Site.Findings].
func LoadSite(fsys fs.FS) (*Site, error) { return load(&files{fsys: fsys}) }

// LoadDir is [LoadSite] for a folder on disk.
func LoadDir(folder string) (*Site, error) {
	return load(&files{fsys: os.DirFS(filepath.Clean(folder)), folder: folder})
}

func load(source *files) (*Site, error) {
	site := &Site{files: source}
	if err := site.Reload(); err != nil {
		return nil, err
	}
	return site, nil
}

// Reload reads the site's files again, and tells the watchers what has changed. If
// any file is bad, nothing changes. A document that was only ever added by
// [Site.Put] stays.
func (s *Site) Reload() error {
	f := s.files
	if f == nil {
		return errors.New("group: the site was not loaded from files")
	}
	f.mu.Lock()
	defer f.mu.Unlock()

	l := loader{files: f}
	update := l.site()
	if l.failures > len(l.errs) {
		l.errs = append(l.errs, fmt.Errorf("and %d more bad files", l.failures-len(l.errs)))
	}
	if len(l.errs) > 0 {
		return errors.Join(l.errs...)
	}
	f.groups, f.users = markRemoved(update.groups, f.groups), markRemoved(update.profiles, f.users)
	s.mu.Lock()
	f.findings = l.allFindings()
	s.mu.Unlock()
	s.change(update)
	return nil
}

// markRemoved adds a nil for each document that is gone, and returns the rest.
func markRemoved[ID comparable, D any](update map[ID]*D, before []ID) []ID {
	now := slices.Collect(maps.Keys(update))
	for _, id := range before {
		if update[id] == nil {
			update[id] = nil
		}
	}
	return now
}

// Findings returns those of the last load that succeeded.
func (s *Site) Findings() []Finding {
	if s.files == nil {
		return nil
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Clone(s.files.findings)
}

// loader is one pass over the files.
type loader struct {
	reader
	files    *files
	buffer   bytes.Buffer
	errs     []error
	failures int
}

func (l *loader) turnTo(name string) {
	l.file = filepath.Join(l.files.folder, filepath.FromSlash(name))
}

func (l *loader) refuse(err error) {
	if _, located := errors.AsType[*DocumentError](err); !located {
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			err = pathErr.Err
		}
		err = &DocumentError{File: l.file, Cause: err}
	}
	if l.failures++; l.failures <= maxReportedErrors {
		l.errs = append(l.errs, err)
	}
}

func (l *loader) site() *documents {
	l.turnTo(".")
	top, err := fs.ReadDir(l.files.fsys, ".")
	if err != nil {
		l.refuse(err)
		return nil
	}
	spelling := func(name string) string {
		found := name
		for _, entry := range top {
			if entry.Name() == name {
				return name
			} else if strings.EqualFold(entry.Name(), name) {
				found = entry.Name()
			}
		}
		return found
	}
	docs := newDocuments()
	docs.service, _ = loadFile(l, serviceKind, spelling("service-config.xml"))
	loadFolder(l, groupKind, spelling("groups"), docs.groups, func(g *Group) mcptt.GroupID { return g.ID })
	loadFolder(l, profileKind, spelling("users"), docs.profiles, func(p *Profile) mcptt.UserID {
		l.checkTargets(p, docs.groups)
		return p.User
	})
	return docs
}

// checkTargets finds an emergency button that the documents, taken together, leave
// dead. A group that the site lacks may be another server's.
func (l *loader) checkTargets(p *Profile, groups map[mcptt.GroupID]*Group) {
	if g := groups[p.AlertTarget.Group]; g != nil && p.Has(AllowAlert) && !g.MayAlert(p) {
		l.note(0, "the user's alerts go to %s, which would refuse them", g.ID)
	}
	for _, callType := range []mcptt.CallType{mcptt.Emergency, mcptt.ImminentPeril} {
		if g := groups[p.CallGroup("", callType)]; g != nil && p.MayCall(g.ID, callType) && !g.MayCall(p, callType) {
			l.note(0, "the user's %v calls go to %s, which would refuse them", callType, g.ID)
		}
	}
}

// clutter is what editors, patch tools and file managers leave in a folder.
var clutter = regexp.MustCompile(
	`(?i)^[.#~]|~$|\.(bak|backup|old|orig|rej|save|sw[a-p]|tmp|md)$|^(thumbs\.db|desktop\.ini|__MACOSX)$`)

func loadFolder[ID ~string, D Document](l *loader, k kind[D], folder string, into map[ID]D, idOf func(D) ID) {
	l.turnTo(folder)
	entries, err := fs.ReadDir(l.files.fsys, folder)
	if errors.Is(err, fs.ErrNotExist) {
		l.note(0, "the folder is missing")
	} else if err != nil {
		l.refuse(err)
	}
	origins := make(map[ID]string, len(entries))
	for _, entry := range entries {
		name := path.Join(folder, entry.Name())
		if clutter.MatchString(entry.Name()) {
			continue
		}
		if entry.IsDir() || !strings.EqualFold(path.Ext(strings.TrimSpace(name)), ".xml") {
			l.turnTo(name)
			l.note(0, "not read: only files named *.xml are")
			continue
		}
		doc, ok := loadFile(l, k, name)
		if !ok {
			continue
		}
		switch id := idOf(doc); {
		case origins[id] == "":
			into[id], origins[id] = doc, l.file
		case reflect.DeepEqual(into[id], doc):
			l.note(0, "a copy of %s", origins[id])
		default:
			l.refuse(fmt.Errorf("%s is defined in %s too, differently: remove one of the two", id, origins[id]))
		}
	}
}

func loadFile[D Document](l *loader, k kind[D], name string) (doc D, ok bool) {
	l.turnTo(name)
	err := l.readFile(name)
	if err == nil {
		doc, err = k.parse(&l.reader, l.buffer.Bytes())
	}
	if err != nil {
		l.refuse(err)
	}
	return doc, err == nil
}

func (l *loader) readFile(name string) error {
	// Opening a pipe would wait for ever.
	if info, err := fs.Stat(l.files.fsys, name); err != nil {
		return err
	} else if !info.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
	file, err := l.files.fsys.Open(name)
	if err != nil {
		return err
	}
	l.buffer.Reset()
	_, err = l.buffer.ReadFrom(io.LimitReader(file, MaxDocumentSize+1))
	return errors.Join(err, file.Close())
}
