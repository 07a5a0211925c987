package group_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
)

func file(content string) *fstest.MapFile { return &fstest.MapFile{Data: []byte(content)} }

var fireXML = groupXML("<display-name>Équipe Zoë</display-name>\n<list><entry uri='sip:alice@mcx.example'/></list>\n" +
	elements("join-handling=true"))

func smallSite() fstest.MapFS {
	return fstest.MapFS{
		"service-config.xml": file(serviceXML("<common/>")),
		"groups/fire.xml":    file(fireXML),
		"users/alice.xml":    file(profileXML(alice, "")),
		"users/bob.xml":      file(profileXML(bob, "")),
	}
}

func loadSite(t *testing.T, files fstest.MapFS) *group.Site {
	t.Helper()
	site, err := group.LoadSite(files)
	require.NoError(t, err)
	return site
}

func TestWatchersHearOfChangesOnceTheyAreServed(t *testing.T) {
	var site group.Site
	var changes []group.Change
	var served [][]mcptt.GroupID
	stop := site.Watch(func(c group.Change) { changes, served = append(changes, c), append(served, site.Groups()) })

	require.NoError(t, site.Put(fireWith(0), aliceWith(0), &group.Service{Domain: "mcx.example"}))
	require.NoError(t, site.Put(fireWith(0), aliceWith(group.AllowAlert)))
	site.RemoveProfile(bob)
	site.RemoveGroup(fire)
	stop()
	site.RemoveProfile(alice)

	assert.Equal(t, []group.Change{
		{Groups: []mcptt.GroupID{fire}, Users: []mcptt.UserID{alice}, Service: true},
		{Users: []mcptt.UserID{alice}},
		{Groups: []mcptt.GroupID{fire}},
	}, changes)
	assert.Equal(t, [][]mcptt.GroupID{{fire}, {fire}, nil}, served)
	_, err := site.Group(t.Context(), fire)
	require.ErrorIs(t, err, group.ErrNotFound)
	_, err = site.Profile(t.Context(), alice)
	require.ErrorIs(t, err, group.ErrNotFound)
}

func TestPutTakesAllOrNone(t *testing.T) {
	for want, doc := range map[string]group.Document{
		"it is nil":                           (*group.Group)(nil),
		`canonical form, "sip:a@mcx.example"`: &group.Group{ID: fire, Members: group.Members(group.Member{}, "sip:a@MCX.example")},
		"not prearranged or chat":             &group.Group{ID: fire, Kind: mcptt.Private},
		"negative":                            &group.Group{ID: fire, HangTime: -1},
		"not a sip:":                          &group.Profile{User: bob, AlertTarget: group.Target{Dedicated: true}},
		"Resource-Priority":                   &group.Service{EmergencyPriority: "mcpttp.15\r\nVia: x"},
	} {
		var site group.Site
		err := site.Put(aliceWith(0), doc)
		require.ErrorIs(t, err, group.ErrInvalid)
		require.ErrorContains(t, err, want)
		assert.Empty(t, site.Users())
	}
}

func TestReloadAppliesChangesOrKeepsTheOldDocuments(t *testing.T) {
	files := smallSite()
	site := loadSite(t, files)
	require.NoError(t, site.Put(&group.Profile{User: erin}))
	var changes []group.Change
	defer site.Watch(func(c group.Change) { changes = append(changes, c) })()

	delete(files, "users/bob.xml")
	files["groups/fire.xml"] = file(groupXML("<list>"))
	files["users/carol.xml"] = file("")
	err := site.Reload()
	require.ErrorIs(t, err, group.ErrInvalid)
	require.ErrorContains(t, err, filepath.FromSlash("groups/fire.xml")+":3: ")
	require.ErrorContains(t, err, "carol.xml:1: the document is empty")
	assert.True(t, groupOf(t, site, fire).MayJoin(alice))
	assert.Equal(t, []mcptt.UserID{alice, bob, erin}, site.Users())

	files["groups/fire.xml"], files["users/carol.xml"] = file(groupXML("")), file(profileXML(carol, ""))
	require.NoError(t, site.Reload())
	require.NoError(t, site.Reload())
	assert.False(t, groupOf(t, site, fire).MayJoin(alice))
	assert.Equal(t, []mcptt.UserID{alice, carol, erin}, site.Users())
	assert.Equal(t, []group.Change{{Groups: []mcptt.GroupID{fire}, Users: []mcptt.UserID{bob, carol}}}, changes)
}

func TestDocumentsAsPeopleSaveThem(t *testing.T) {
	want := groupOf(t, loadSite(t, smallSite()), fire)
	require.Equal(t, "Équipe Zoë", want.Name)

	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(fireXML)
	require.NoError(t, err)
	latin, err := charmap.Windows1252.NewEncoder().String(fireXML)
	require.NoError(t, err)
	for _, content := range []string{
		"\ufeff" + fireXML, utf16,
		`<?xml version="1.0" encoding="ISO-8859-1"?>` + latin, `<?xml version="1.0" encoding="windows-1252"?>` + latin,
		strings.ReplaceAll(fireXML, "\n", "\r\n"),
		strings.NewReplacer(">", "> \u00a0", "</", "\t</", "='", " = ' ").Replace(fireXML),
	} {
		site := loadSite(t, fstest.MapFS{
			"Service-Config.XML": file(serviceXML("<common/>")), "USERS/.keep": file(""), "Groups/FIRE.XML": file(content),
			"Groups/fire.xml~": file("x"), "Groups/fire.xml.bak": file("x"), "Groups/.fire.xml.swp": file("x"),
			"Groups/#fire.xml#": file("x"), "Groups/._fire.xml": file("x"), "Groups/~$fire.xml": file("x"), "Groups/Thumbs.db": file("x"),
		})
		assert.Equal(t, want, groupOf(t, site, fire))
		assert.Empty(t, site.Findings())
	}

	_, _, err = group.ParseGroup("fire.xml", []byte(latin))
	require.ErrorContains(t, err, "fire.xml:2: byte 0xC9 is not UTF-8")
}

func TestStrayFilesAreReportedAndRivalsRefused(t *testing.T) {
	files := smallSite()
	files["groups/fire2.xml"], files["groups/police.xml.txt"], files["users/north/erin.xml"] = file(fireXML), file(""), file("")
	files["users/bob.xml"] = file(profileXML(bob, ruleXML("", elements("allow-activate-emergency-alert=true"))+
		`<Common><MCPTT-group-call><EmergencyAlert><entry entry-info="DedicatedGroup">sip:fire@mcx.example</entry>
		</EmergencyAlert></MCPTT-group-call></Common>`))
	assertFindings(t, loadSite(t, files).Findings(), "fire2.xml: a copy of", "police.xml.txt: not read",
		"bob.xml: the user's alerts go to sip:fire@mcx.example, which would refuse them", "north: not read")

	files["groups/fire2.xml"] = file(groupXML(""))
	delete(files, "service-config.xml")
	_, err := group.LoadSite(files)
	require.ErrorContains(t, err, "fire2.xml: sip:fire@mcx.example is defined in "+filepath.FromSlash("groups/fire.xml"))
	require.ErrorContains(t, err, "service-config.xml: file does not exist")

	missing := filepath.Join(t.TempDir(), "none")
	_, err = group.LoadDir(missing)
	require.ErrorIs(t, err, os.ErrNotExist)
	require.ErrorContains(t, err, missing)
}

func BenchmarkLoadSite(b *testing.B) {
	const users = 10_000
	folder := b.TempDir()
	require.NoError(b, os.CopyFS(folder, os.DirFS(testenv.Shared(b, "site"))))
	profile, err := os.ReadFile(filepath.Join(folder, "users", "alice.xml"))
	require.NoError(b, err)
	for i := range users {
		name := fmt.Sprint("user", i)
		own := strings.NewReplacer("alice", name, "Alice", name).Replace(string(profile))
		require.NoError(b, os.WriteFile(filepath.Join(folder, "users", name+".xml"), []byte(own), 0o600))
	}
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	before := heap()
	var site *group.Site
	for b.Loop() {
		site, err = group.LoadDir(folder)
		require.NoError(b, err)
	}
	b.ReportMetric((heap()-before)/users, "heap-B/user")
	b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*users), "µs/user")
	runtime.KeepAlive(site)
}

func TestBigFolderIsReportedInOrder(t *testing.T) {
	const users = 600
	folder := t.TempDir()
	require.NoError(t, os.Mkdir(filepath.Join(folder, "users"), 0o700))
	require.NoError(t, os.Mkdir(filepath.Join(folder, "groups"), 0o700))
	write := func(name, text string) string {
		name = filepath.Join(folder, name)
		require.NoError(t, os.WriteFile(name, []byte(text), 0o600))
		return name
	}
	service, err := os.ReadFile(filepath.Join(testenv.Shared(t, "site"), "service-config.xml"))
	require.NoError(t, err)
	write("service-config.xml", string(service))
	profile := `<mcptt-user-profile XUI-URI="sip:u%d@mcx.example">%s</mcptt-user-profile>`
	var misspelt []string
	for i := range users {
		misspelt = append(misspelt, write(fmt.Sprintf("users/%03d.xml", i), fmt.Sprintf(profile, i, "<Statos/>")))
	}
	site, err := group.LoadDir(folder)
	require.NoError(t, err)
	require.Len(t, site.Users(), users)
	var reported []string
	for _, finding := range site.Findings() {
		reported = append(reported, finding.File)
	}
	require.Equal(t, misspelt, reported)

	write("users/last.xml", fmt.Sprintf(profile, 0, "<Status>false</Status>"))
	require.ErrorContains(t, site.Reload(), "is defined in "+misspelt[0])
}

func TestAMemberWithNoProfileIsAFinding(t *testing.T) {
	files := smallSite()
	require.Empty(t, loadSite(t, files).Findings())
	delete(files, "users/alice.xml")
	findings := loadSite(t, files).Findings()
	require.Len(t, findings, 1)
	assert.Contains(t, findings[0].String(), "sip:alice@mcx.example is a member of sip:fire@mcx.example, but has no profile")
}
