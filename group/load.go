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
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/mcptt-go/sdk/mcptt"
)

const maxReportedErrors = 20

// files is where a site's documents come from.
type files struct {
	fsys fs.FS
	// folder goes before each file's name in messages.
	folder string
	onDisk bool
	// indexFile is empty but for [OpenDir].
	indexFile string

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
func LoadDir(folder string) (*Site, error) { return load(diskFiles(folder)) }

func diskFiles(folder string) *files {
	return &files{fsys: os.DirFS(filepath.Clean(folder)), folder: folder, onDisk: true}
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

	l := loader{files: f, serving: f.groups != nil || f.users != nil}
	update := l.site()
	if l.failures > len(l.errs) {
		l.errs = append(l.errs, fmt.Errorf("and %d more bad files", l.failures-len(l.errs)))
	}
	if len(l.errs) > 0 {
		return errors.Join(l.errs...)
	}
	if l.file = f.indexFile; f.indexFile != "" {
		if err := f.writeIndex(l.index, len(update.groups)+len(update.profiles)); err != nil {
			l.note(0, "not written, so the next start may be slow: %v", err)
		}
	}
	f.groups, f.users = markRemoved(update.groups, f.groups), markRemoved(update.profiles, f.users)
	s.mu.Lock()
	f.findings = l.allFindings()
	s.mu.Unlock()
	s.change(update)
	s.mu.Lock()
	s.listed = nil
	s.mu.Unlock()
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
	// serving is true if the site is in use, so that others need the processors.
	serving bool
	// index has the entries for [OpenDir]'s file.
	index []byte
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

// service reads the service configuration, and returns the function that spells a name as the
// site's folder does. That is nil if the folder cannot be read.
func (l *loader) service() (*Service, func(string) string) {
	l.turnTo(".")
	top, err := fs.ReadDir(l.files.fsys, ".")
	if err != nil {
		l.refuse(err)
		return nil, nil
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
	name := spelling("service-config.xml")
	l.turnTo(name)
	service, err := loadFile(l, serviceKind, name, false)
	if err != nil {
		l.refuse(err)
	}
	return service, spelling
}

func (l *loader) site() *documents {
	service, spelling := l.service()
	if spelling == nil {
		return nil
	}
	docs := newDocuments()
	docs.service = service
	loadFolder(l, groupKind, spelling("groups"), docs.groups, func(g *Group) mcptt.GroupID { return g.ID })
	loadFolder(l, profileKind, spelling("users"), docs.profiles, func(p *Profile) mcptt.UserID {
		l.checkTargets(p, docs.groups)
		return p.User
	})
	l.checkMembers(docs)
	return docs
}

// checkMembers finds the members of the site's own domain who have no profile, and so can
// neither sign on nor raise an alert. Those of other domains are other servers', and a site
// with no profile at all must be one that only holds groups.
func (l *loader) checkMembers(docs *documents) {
	if docs.service == nil || l.failures > 0 || len(docs.profiles) == 0 {
		return
	}
	l.turnTo("groups")
	for _, id := range slices.Sorted(maps.Keys(docs.groups)) {
		var lacking []mcptt.UserID
		for user := range docs.groups[id].Members {
			if docs.profiles[user] == nil && user.Domain() == docs.service.Domain {
				lacking = append(lacking, user)
			}
		}
		slices.Sort(lacking)
		for _, user := range lacking {
			l.note(0, "%s is a member of %s, but has no profile: all of that user's requests will be refused", user, id)
		}
	}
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

// isClutter spares the usual name the search.
func isClutter(name string) bool {
	return (!strings.HasSuffix(name, ".xml") || strings.ContainsAny(name[:1], ".#~")) && clutter.MatchString(name)
}

func loadFolder[ID ~string, D Document](l *loader, k kind[D], folder string, into map[ID]D, idOf func(D) ID) {
	l.turnTo(folder)
	entries, err := fs.ReadDir(l.files.fsys, folder)
	if errors.Is(err, fs.ErrNotExist) {
		l.note(0, "the folder is missing")
	} else if err != nil {
		l.refuse(err)
	}
	origins := make(map[ID]string, len(entries))
	for i, file := range readEntries(l, k, folder, entries) {
		l.file, l.omitted = file.name, l.omitted+file.omitted
		for _, finding := range file.findings {
			l.note(finding.Line, "%s", finding.Message)
		}
		if file.err != nil {
			l.refuse(file.err)
		}
		if !file.read {
			continue
		}
		doc := file.doc
		switch id := idOf(doc); {
		case origins[id] == "":
			if into[id], origins[id] = doc, l.file; l.files.indexFile != "" {
				l.index = appendFields(l.index, k.top, string(id), path.Join(folder, entries[i].Name()))
			}
		case reflect.DeepEqual(into[id], doc):
			l.note(0, "a copy of %s", origins[id])
		default:
			l.refuse(fmt.Errorf("%s is defined in %s too, differently: remove one of the two", id, origins[id]))
		}
	}
}

// loaded is what became of one entry of a folder.
type loaded[D Document] struct {
	name     string
	doc      D
	read     bool
	err      error
	findings []Finding
	omitted  int
}

// readEntries divides a big folder on disk among the processors, or among half of them
// while the site serves. Another kind of file system need not be safe for that.
func readEntries[D Document](pass *loader, k kind[D], folder string, entries []fs.DirEntry) []loaded[D] {
	// More readers than processors keep a disk busy when the files are not cached.
	const leastShare, readersPerProcessor = 256, 4
	f, readers := pass.files, readersPerProcessor*runtime.GOMAXPROCS(0)
	if pass.serving {
		readers = max(1, runtime.GOMAXPROCS(0)/2)
	}
	results := make([]loaded[D], len(entries))
	read := func(from, to int) {
		l := &loader{files: f}
		for i := from; i < to; i++ {
			found, omitted := len(l.findings), l.omitted
			results[i] = readEntry(l, k, folder, entries[i])
			results[i].name, results[i].findings, results[i].omitted = l.file, l.findings[found:], l.omitted-omitted
			if pass.serving {
				runtime.Gosched()
			}
		}
	}
	share := len(entries)
	if f.onDisk {
		share = min(share, max(leastShare, share/readers+1))
	}
	var reading sync.WaitGroup
	for from := share; from < len(entries); from += share {
		reading.Go(func() { read(from, min(from+share, len(entries))) })
	}
	read(0, share)
	reading.Wait()
	return results
}

func readEntry[D Document](l *loader, k kind[D], folder string, entry fs.DirEntry) (result loaded[D]) {
	name := path.Join(folder, entry.Name())
	isXML := strings.EqualFold(path.Ext(strings.TrimSpace(name)), ".xml")
	switch l.turnTo(name); {
	case isClutter(entry.Name()):
	case entry.IsDir() || !isXML:
		l.note(0, "not read: only files named *.xml are")
	default:
		result.doc, result.err = loadFile(l, k, name, entry.Type().IsRegular())
		result.read = result.err == nil
	}
	return result
}

// loadFile is told whether the file is already known to be a regular one.
func loadFile[D Document](l *loader, k kind[D], name string, regular bool) (none D, err error) {
	if !regular { // Opening a pipe would wait for ever.
		if info, err := fs.Stat(l.files.fsys, name); err != nil {
			return none, err
		} else if !info.Mode().IsRegular() {
			return none, errors.New("not a regular file")
		}
	}
	var file fs.File
	if l.files.onDisk {
		// The flag means nothing to a regular file, and spares four system calls.
		file, err = os.OpenFile(l.file, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	} else {
		file, err = l.files.fsys.Open(name)
	}
	if err != nil {
		return none, err
	}
	l.buffer.Reset()
	_, err = l.buffer.ReadFrom(io.LimitReader(file, MaxDocumentSize+1))
	if err = errors.Join(err, file.Close()); err != nil {
		return none, err
	}
	return k.parse(&l.reader, l.buffer.Bytes())
}
