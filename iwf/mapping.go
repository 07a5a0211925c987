package iwf

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// Errors of a [Mapping].
var (
	// ErrUnmapped means that an identity has no counterpart in the other system.
	ErrUnmapped = errors.New("iwf: unmapped identity")
	// ErrDuplicate means that two entries claim one identity.
	ErrDuplicate = errors.New("iwf: duplicate identity")
	// ErrBadMapping is an entry or a file that cannot be read.
	ErrBadMapping = errors.New("iwf: bad mapping")
)

// Unit is the LMR system's number for one user: a P25 unit ID, a TETRA ISSI or a
// DMR radio ID. Zero stands for the LMR system itself.
type Unit uint64

// Talkgroup is the LMR system's number for a group. It is never zero.
type Talkgroup uint64

// Kind says what an [Entry] maps.
type Kind uint8

// The kinds. Radios and users share one range of numbers; groups have their own.
const (
	// KindRadio is a user of the LMR system.
	KindRadio Kind = iota + 1
	// KindUser is a user of the MCPTT system, with the number that radios see.
	KindUser
	// KindGroup is a group, whichever system defines it.
	KindGroup
)

const (
	placeholder = "{id}"
	maxEntries  = 1_000_000
	maxRules    = 256
)

// Entry maps one number, or as a rule a range of them. An entry for one number wins
// over a rule.
type Entry struct {
	Kind Kind
	// Number is the [Unit] or [Talkgroup]. Last, unless zero, makes the entry a rule
	// for Number to Last.
	Number, Last uint64
	// URI is the MCPTT identity. In a rule it holds "{id}", which stands for the
	// number in decimal, as in "sip:radio-{id}@lmr.example".
	URI string
}

// row is an entry in canonical form, and where it came from.
type row struct {
	Entry
	place          string
	prefix, suffix string
}

type numberKey struct {
	group  bool
	number uint64
}

func (r *row) key(number uint64) numberKey { return numberKey{r.Kind == KindGroup, number} }

func (r *row) uri(number uint64) string {
	if r.Last == 0 {
		return r.URI
	}
	return r.prefix + strconv.FormatUint(number, 10) + r.suffix
}

// number is the inverse of a rule's uri.
func (r *row) number(uri string) (uint64, bool) {
	digits := strings.TrimSuffix(strings.TrimPrefix(uri, r.prefix), r.suffix)
	number, err := strconv.ParseUint(digits, 10, 64)
	return number, err == nil && r.Number <= number && number <= r.Last && r.uri(number) == uri
}

// Mapping converts identities both ways: what it maps one way, it maps back. It does
// not change, and is safe for concurrent use.
type Mapping struct {
	byNumber map[numberKey]*row
	byURI    map[string]*row
	rules    []*row
}

// NewMapping returns the mapping of the entries.
func NewMapping(entries ...Entry) (*Mapping, error) {
	m := newMapping()
	for i, entry := range entries {
		if err := m.add(entry, fmt.Sprintf("entry %d", i+1)); err != nil {
			return nil, err
		}
	}
	return m, nil
}

func newMapping() *Mapping {
	return &Mapping{byNumber: map[numberKey]*row{}, byURI: map[string]*row{}}
}

func (m *Mapping) add(entry Entry, place string) error {
	r := &row{Entry: entry, place: place}
	switch err := r.canonicalise(); {
	case err != nil:
		return fmt.Errorf("%w: %s: %w", ErrBadMapping, place, err)
	case len(m.byURI) >= maxEntries || r.Last != 0 && len(m.rules) >= maxRules:
		return fmt.Errorf("%w: %s: over the limit of %d entries and %d rules", ErrBadMapping, place, maxEntries, maxRules)
	case r.Last != 0:
		return m.addRule(r)
	}
	if other := m.byNumber[r.key(r.Number)]; other != nil {
		return fmt.Errorf("%w: %s and %s both map the number %d", ErrDuplicate, other.place, place, r.Number)
	}
	if other := m.byURI[r.URI]; other != nil {
		return fmt.Errorf("%w: %s and %s both map %s", ErrDuplicate, other.place, place, r.URI)
	}
	m.byNumber[r.key(r.Number)], m.byURI[r.URI] = r, r
	return nil
}

func (m *Mapping) addRule(r *row) error {
	for _, other := range m.rules {
		if other.key(0) == r.key(0) && other.Number <= r.Last && r.Number <= other.Last {
			return fmt.Errorf("%w: %s and %s both map the number %d", ErrDuplicate, other.place, r.place, max(r.Number, other.Number))
		}
		for _, uri := range []string{r.uri(r.Number), r.uri(r.Last), other.uri(other.Number), other.uri(other.Last)} {
			_, ours := r.number(uri)
			if _, theirs := other.number(uri); ours && theirs {
				return fmt.Errorf("%w: %s and %s both map %s", ErrDuplicate, other.place, r.place, uri)
			}
		}
	}
	m.rules = append(m.rules, r)
	return nil
}

func (r *row) canonicalise() error {
	places := strings.Count(r.URI, placeholder)
	switch {
	case r.Kind < KindRadio || r.Kind > KindGroup:
		return errors.New("no kind is given")
	case r.Number == 0:
		return errors.New("the number 0 is kept for the LMR system itself")
	case r.Last == 0 && places > 0:
		return fmt.Errorf("%q has %s, which needs a range of numbers such as 1000-1999", r.URI, placeholder)
	case r.Last == 0:
		id, err := mcptt.ParseUserID(r.URI)
		r.URI = string(id)
		return err
	case r.Last < r.Number:
		return fmt.Errorf("the range %d-%d runs backwards", r.Number, r.Last)
	case places != 1:
		return fmt.Errorf("a range needs %s once in %q", placeholder, r.URI)
	}
	// The longest number shows both where the digits land and that they fit.
	const marker = "18446744073709551615"
	id, err := mcptt.ParseUserID(strings.Replace(r.URI, placeholder, marker, 1))
	if err != nil || strings.Count(string(id), marker) != 1 {
		return fmt.Errorf("%q: %w", r.URI, mcptt.ErrBadIdentity)
	}
	r.prefix, r.suffix, _ = strings.Cut(string(id), marker)
	r.URI = r.prefix + placeholder + r.suffix
	return nil
}

func (m *Mapping) rowOfNumber(key numberKey) *row {
	if r := m.byNumber[key]; r != nil {
		return r
	}
	for _, r := range m.rules {
		if r.key(key.number) == key && r.Number <= key.number && key.number <= r.Last {
			return r
		}
	}
	return nil
}

func (m *Mapping) rowOfURI(uri string) (*row, uint64) {
	if r := m.byURI[uri]; r != nil {
		return r, r.Number
	}
	for _, r := range m.rules {
		if number, matches := r.number(uri); matches {
			return r, number
		}
	}
	return nil, 0
}

// toURI and toNumber answer only where the way back leads to the same entry, so that
// a rule never lends out an identity that the table has given to another.
func (m *Mapping) toURI(key numberKey) (string, Kind) {
	if r := m.rowOfNumber(key); r != nil {
		uri := r.uri(key.number)
		if back, _ := m.rowOfURI(uri); back == r {
			return uri, r.Kind
		}
	}
	return "", 0
}

func (m *Mapping) toNumber(uri string) (uint64, Kind) {
	if r, number := m.rowOfURI(uri); r != nil && m.rowOfNumber(r.key(number)) == r {
		return number, r.Kind
	}
	return 0, 0
}

// UserID returns the MCPTT identity of a radio, or of an MCPTT user's number.
func (m *Mapping) UserID(unit Unit) (mcptt.UserID, error) {
	if uri, kind := m.toURI(numberKey{number: uint64(unit)}); kind != 0 {
		return mcptt.UserID(uri), nil
	}
	return "", fmt.Errorf("%w: unit %d", ErrUnmapped, unit)
}

// Unit is the inverse of [Mapping.UserID].
func (m *Mapping) Unit(user mcptt.UserID) (Unit, error) {
	if number, kind := m.toNumber(string(user)); kind == KindRadio || kind == KindUser {
		return Unit(number), nil
	}
	return 0, fmt.Errorf("%w: user %q", ErrUnmapped, user)
}

// GroupID returns the MCPTT identity of a talkgroup.
func (m *Mapping) GroupID(talkgroup Talkgroup) (mcptt.GroupID, error) {
	if uri, kind := m.toURI(numberKey{group: true, number: uint64(talkgroup)}); kind != 0 {
		return mcptt.GroupID(uri), nil
	}
	return "", fmt.Errorf("%w: talkgroup %d", ErrUnmapped, talkgroup)
}

// Talkgroup is the inverse of [Mapping.GroupID].
func (m *Mapping) Talkgroup(group mcptt.GroupID) (Talkgroup, error) {
	if number, kind := m.toNumber(string(group)); kind == KindGroup {
		return Talkgroup(number), nil
	}
	return 0, fmt.Errorf("%w: group %q", ErrUnmapped, group)
}

// Entries returns the entries in canonical form, ordered by kind and number.
func (m *Mapping) Entries() []Entry {
	var entries []Entry
	for _, r := range m.byURI {
		entries = append(entries, r.Entry)
	}
	for _, r := range m.rules {
		entries = append(entries, r.Entry)
	}
	slices.SortFunc(entries, func(a, b Entry) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Number, b.Number), cmp.Compare(a.Last, b.Last))
	})
	return entries
}
