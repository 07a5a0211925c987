package selector

import (
	"testing"

	"github.com/stretchr/testify/require"
)

const document = `<?xml version="1.0"?>
<crew xmlns="urn:t:crew" xmlns:x="urn:t:extra" shift="a&amp;b">
 <member uri="sip:a/b@t" x:rank="1"><x:note xmlns:y="urn:t:y">hi</x:note></member>
 <member uri="sip:c@t"/>
 <x:member/>
</crew>`

func TestFind(t *testing.T) {
	const extra = "xmlns(o=urn:t:other) xmlns(e=urn:t:extra)"
	for path, want := range map[string]any{
		`crew/member[2]`:                     `<member uri="sip:c@t"/>`,
		`crew/member[@uri='sip:c@t']`:        `<member uri="sip:c@t"/>`,
		`*/*[3]`:                             `<x:member/>`,
		`crew/e:member`:                      `<x:member/>`,
		`crew/member[@uri="sip:a/b@t"]/*`:    `<x:note xmlns:y="urn:t:y">hi</x:note>`,
		`crew/member[1][@e:rank="1"]/@uri`:   `sip:a/b@t`,
		`crew[@shift="a&amp;b"]/@shift`:      `a&amp;b`,
		`crew/member[1]/e:note/namespace::*`: `<x:note xmlns="urn:t:crew" xmlns:x="urn:t:extra" xmlns:y="urn:t:y"/>`,
		`crew/member`:                        ErrNoMatch,
		`crew/member[0]`:                     ErrNoMatch,
		`crew/member[3]`:                     ErrNoMatch,
		`crew/member[2][@uri="sip:a/b@t"]`:   ErrNoMatch,
		`crew/member[1]/@rank`:               ErrNoMatch,
		`crew[@xmlns="urn:t:crew"]`:          ErrNoMatch,
		`crew/o:member`:                      ErrNoMatch,
		`crew/member[last()]`:                ErrNoMatch,
		``:                                   ErrNoMatch,
		`crew/x:member`:                      ErrUnbound,
	} {
		part, err := Selector{path, extra}.Find([]byte(document), "urn:t:crew")
		if refusal, refused := want.(error); refused {
			require.ErrorIs(t, err, refusal, path)
		} else {
			require.NoError(t, err, path)
			require.Equal(t, want, string(part.Content), path)
		}
	}
}

func FuzzFind(f *testing.F) {
	f.Add(`crew/member[1][@e:rank="1"]/@uri`, "xmlns(e=urn:t:extra)")
	f.Add(`*/*[1]/namespace::*`, "")
	f.Fuzz(func(t *testing.T, path, query string) {
		s := Selector{path, query}
		if part, err := s.Find([]byte(document), "urn:t:crew"); err == nil && s.Kind() == Element {
			require.Contains(t, document, string(part.Content))
		}
	})
}
