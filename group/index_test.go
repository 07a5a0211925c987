package group_test

import (
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// bigSite is a folder that is just big enough for an index, whose names do not say whose the files are.
type bigSite struct {
	t             *testing.T
	folder, index string
}

const bigSiteUsers = 1000

func numbered(i int) mcptt.UserID { return mcptt.UserID(fmt.Sprintf("sip:u%d@mcx.example", i)) }
func fileOf(i int) string         { return fmt.Sprintf("Users/file %d.xml", 7*i) }

func newBigSite(t *testing.T) bigSite {
	s := bigSite{t, t.TempDir(), filepath.Join(t.TempDir(), "new", "site.index")}
	require.NoError(t, os.CopyFS(s.folder, smallSite()))
	require.NoError(t, os.Rename(filepath.Join(s.folder, "users"), filepath.Join(s.folder, "Users")))
	for i := range bigSiteUsers {
		s.write(fileOf(i), profileXML(numbered(i), ""))
	}
	require.False(t, s.open().Partial(), "the first run has no index")
	return s
}

func (s bigSite) write(name, text string) {
	require.NoError(s.t, os.WriteFile(filepath.Join(s.folder, name), []byte(text), 0o600))
}

func (s bigSite) open() *group.Site {
	site, err := group.OpenDir(s.folder, s.index)
	require.NoError(s.t, err)
	return site
}

func TestABadFileAtARestartStopsNobodyElse(t *testing.T) {
	s := newBigSite(t)
	s.write(fileOf(1), "<half")
	s.write(fileOf(2), profileXML(carol, ""))
	site := s.open()

	require.ErrorContains(t, site.Reload(), "file 7.xml")
	require.True(t, site.Partial())
	assert.True(t, groupOf(t, site, fire).MayJoin(alice))
	assert.Equal(t, numbered(999), profileOf(t, site, numbered(999)).User)
	assert.Len(t, site.Users(), bigSiteUsers+2)
	for _, user := range []mcptt.UserID{numbered(1), numbered(2)} {
		_, err := site.Profile(t.Context(), user)
		require.ErrorIs(t, err, group.ErrInvalid)
		require.NotErrorIs(t, err, group.ErrNotFound, "that would sign her off")
	}
	_, err := site.Profile(t.Context(), "sip:visitor@partner.example")
	require.ErrorIs(t, err, group.ErrNotFound, "a partner's emergency must not wait for the load")
}

func TestTheFullLoadTellsOnlyWhatIsNews(t *testing.T) {
	s := newBigSite(t)
	s.write(fileOf(3), "<half")
	site := s.open()
	var changes []group.Change
	defer site.Watch(func(c group.Change) { changes = append(changes, c) })()
	profileOf(t, site, numbered(0))
	profileOf(t, site, numbered(1))
	_, err := site.Profile(t.Context(), numbered(3))
	require.Error(t, err)
	site.RemoveProfile(numbered(6))
	_, err = site.Profile(t.Context(), numbered(6))
	require.ErrorIs(t, err, group.ErrNotFound)

	disabled := "<Status>false</Status>"
	s.write(fileOf(1), profileXML(numbered(1), disabled))
	s.write(fileOf(2), profileXML(numbered(2), disabled)) // Nobody has seen the old one.
	s.write(fileOf(3), profileXML(numbered(3), ""))
	require.NoError(t, os.Remove(filepath.Join(s.folder, fileOf(4))))
	s.write("Users/carol.xml", profileXML(carol, ""))
	require.NoError(t, site.Reload())

	assert.False(t, site.Partial())
	assert.Equal(t, []group.Change{
		{Users: []mcptt.UserID{numbered(6)}},
		{Users: []mcptt.UserID{carol, numbered(1), numbered(3), numbered(4), numbered(6)}},
	}, changes)
	whole, err := group.LoadDir(s.folder)
	require.NoError(t, err)
	for _, other := range []*group.Site{site, s.open()} {
		require.Equal(t, whole.Users(), other.Users())
		assert.Equal(t, profileOf(t, whole, numbered(1)), profileOf(t, other, numbered(1)))
	}
}

func TestDocumentsAreServedThroughoutTheFullLoad(t *testing.T) {
	site := newBigSite(t).open()
	var loading sync.WaitGroup
	loading.Go(func() { assert.NoError(t, site.Reload()) })
	for i := 0; i < bigSiteUsers || site.Partial(); i++ {
		require.Equal(t, numbered(i%bigSiteUsers), profileOf(t, site, numbered(i%bigSiteUsers)).User)
	}
	loading.Wait()
}

func TestAnUnusableIndexIsWrittenAnew(t *testing.T) {
	s := newBigSite(t)
	good, err := os.ReadFile(s.index)
	require.NoError(t, err)
	flipped := append([]byte{}, good...)
	flipped[len(flipped)/2] ^= 1
	foreign, err := os.ReadFile(newBigSite(t).index)
	require.NoError(t, err)
	for name, content := range map[string][]byte{"empty": nil, "cut": good[:len(good)/2], "flipped": flipped, "of another folder": foreign} {
		require.NoError(t, os.WriteFile(s.index, content, 0o600))
		assert.False(t, s.open().Partial(), name)
		assert.True(t, s.open().Partial(), name)
	}

	s.index = filepath.Join(s.index, "under a file")
	assert.Contains(t, fmt.Sprint(s.open().Findings()), "the next start may be slow")
}

func TestASmallSiteIsAlwaysCheckedWhole(t *testing.T) {
	s := bigSite{t, t.TempDir(), filepath.Join(t.TempDir(), "site.index")}
	require.NoError(t, os.CopyFS(s.folder, smallSite()))
	s.open()
	s.write("users/bob.xml", "<half")
	_, err := group.OpenDir(s.folder, s.index)
	require.ErrorContains(t, err, "bob.xml")
}
