package group

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// leastIndexed is the size of a site that takes about a tenth of a second to load.
const leastIndexed = 1000

// An index file is a list of fields, each ended by a zero byte: indexTitle and the site's
// folder; then for each document the top element of its kind, its identity and its file; and
// last the CRC-32 of all that. One that is anything else is written anew.
const indexTitle = "MCPTT site index 1"

// OpenDir is [LoadDir] for a server that must be back at once after a crash. For a site of
// 1,000 documents or more it notes, in the file index, which file holds which document.
//
// If an earlier run has left that index, OpenDir reads only the service configuration, and
// the site is [Site.Partial]: each other document is read when it is first asked for. Call
// [Site.Reload] once the server serves. Until that succeeds, files that the index lacks are unknown.
func OpenDir(folder, index string) (*Site, error) {
	source := diskFiles(folder)
	source.indexFile = index
	site := &Site{files: source, listed: source.readIndex()}
	if site.listed == nil {
		return load(source)
	}
	l := loader{files: source}
	if site.held.service, _ = l.service(); len(l.errs) > 0 {
		return nil, errors.Join(l.errs...)
	}
	source.groups, source.users = slices.Collect(maps.Keys(site.listed.groups)), slices.Collect(maps.Keys(site.listed.profiles))
	return site, nil
}

// Partial reports whether the site is from [OpenDir], and has yet to read all its files.
func (s *Site) Partial() bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.listed != nil
}

// listing is what the index says of the documents that a partial site does not hold.
type listing struct {
	groups   map[mcptt.GroupID]*listedFile[Group]
	profiles map[mcptt.UserID]*listedFile[Profile]
}

type listedFile[D any] struct {
	name string
	// asked is true once somebody has wanted the document. That is nil if it could not be read.
	asked bool
	doc   *D
}

func (l *listing) orEmpty() listing {
	if l == nil {
		return listing{}
	}
	return *l
}

// find returns a document that the site holds or lists, or nil. from is called under the lock.
func find[ID ~string, D any, P interface {
	*D
	Document
}](s *Site, k kind[P], id ID, idOf func(P) ID, from func() (*D, *listedFile[D])) (*D, error) {
	s.mu.RLock()
	doc, file := from()
	if doc == nil && file != nil {
		doc = file.doc
	}
	s.mu.RUnlock()
	if doc != nil || file == nil {
		return doc, nil
	}

	l := &loader{files: s.files}
	l.turnTo(file.name)
	read, err := loadFile(l, k, file.name, false)
	if err == nil && idOf(read) != id {
		err = errors.New("it now holds another document")
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if doc, still := from(); still == nil {
		return doc, nil // A change has overtaken the reading.
	}
	if file.asked = true; err != nil {
		// The document may be in another file by now, so this is no word that it is gone.
		l.refuse(err)
		return nil, l.errs[0]
	}
	if file.doc == nil {
		file.doc = read
	}
	return file.doc, nil
}

// unlist takes the documents of an update off the list. Of the ids that differ from those
// held, it returns the ones that watchers must hear of, with the listed ones that are removed.
func unlist[ID ~string, D any](listed map[ID]*listedFile[D], update map[ID]*D, ids []ID) []ID {
	if len(listed) == 0 {
		return ids
	}
	ids = slices.DeleteFunc(ids, func(id ID) bool { return listed[id] != nil })
	for id, doc := range update {
		if file := listed[id]; file != nil && (doc == nil || file.asked && !reflect.DeepEqual(file.doc, doc)) {
			ids = append(ids, id)
		}
		delete(listed, id)
	}
	return slices.Sorted(slices.Values(ids))
}

func appendFields(index []byte, fields ...string) []byte {
	for _, field := range fields {
		index = append(append(index, field...), 0)
	}
	return index
}

func (f *files) indexHead() []byte {
	folder, _ := filepath.Abs(f.folder) // Without it the index is checked less.
	return appendFields(nil, indexTitle, folder)
}

func indexSum(content []byte) []byte { return fmt.Appendf(nil, "%08x", crc32.ChecksumIEEE(content)) }

// readIndex returns nil if there is no usable index.
func (f *files) readIndex() *listing {
	if info, err := os.Stat(f.indexFile); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	data, _ := os.ReadFile(f.indexFile)
	end := bytes.LastIndexByte(data, 0) + 1
	content, ours := bytes.CutPrefix(data[:end], f.indexHead())
	if !ours || !bytes.Equal(data[end:], indexSum(data[:end])) {
		return nil
	}
	fields := strings.Split(string(content), "\x00")
	found := &listing{groups: map[mcptt.GroupID]*listedFile[Group]{}, profiles: make(map[mcptt.UserID]*listedFile[Profile], len(fields)/3)}
	for ; len(fields) > 3; fields = fields[3:] {
		switch top, id, name := fields[0], fields[1], fields[2]; {
		case !filepath.IsLocal(name):
			return nil
		case top == groupKind.top:
			found.groups[mcptt.GroupID(id)] = &listedFile[Group]{name: name}
		case top == profileKind.top:
			found.profiles[mcptt.UserID(id)] = &listedFile[Profile]{name: name}
		}
	}
	return found
}

// writeIndex replaces the index, or removes that of a site which has become small. It needs
// no flush, since an index that a crash has damaged only makes the next start slow.
func (f *files) writeIndex(entries []byte, documents int) error {
	if documents < leastIndexed {
		if err := os.Remove(f.indexFile); !errors.Is(err, os.ErrNotExist) {
			return err
		}
		return nil
	}
	content, draft := append(f.indexHead(), entries...), f.indexFile+".new"
	if err := os.MkdirAll(filepath.Dir(draft), 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(draft, append(content, indexSum(content)...), 0o600); err != nil {
		return err
	}
	return os.Rename(draft, f.indexFile)
}
