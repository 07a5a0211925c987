package xmltree_test

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/mcptt-go/sdk/internal/xmltree"
)

const info = `<?xml version="1.0" encoding="UTF-8"?>
<m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0">
  <m:mcptt-Params>
    <session-type>prearranged</session-type>
    <mcptt-request-uri m:type=' Normal '><mcpttURI>sip:fire@mcx.example</mcpttURI></mcptt-request-uri>
    <emergency-ind type="Normal"><mcpttBoolean> true </mcpttBoolean></emergency-ind>
    <alert-ind><mcpttBoolean>false</mcpttBoolean></alert-ind>
    <mcptt-client-id><mcpttString>urn:uuid:1</mcpttString></mcptt-client-id>
  </m:mcptt-Params>
</m:mcpttinfo>`

func TestElementsAreFoundByLocalName(t *testing.T) {
	root, err := xmltree.Parse([]byte(strings.ReplaceAll(info, "\n", "\r\n")), xmltree.Options{})
	require.NoError(t, err)
	assert.Equal(t, "mcpttinfo", root.Name)
	assert.Equal(t, "true", root.Child("mcptt-Params", "emergency-ind", "mcpttBoolean").Text())
	assert.Equal(t, 7, root.Find("alert-ind").Line)
	assert.Equal(t, "Normal", root.Find("mcptt-request-uri").Attr("type"))
	assert.Len(t, slices.Collect(root.Child("mcptt-Params").Children()), 5)
	assert.Len(t, slices.Collect(root.All("mcptt-Params")), 1)

	missing := root.Child("none", "deeper")
	assert.Nil(t, missing.Find("x"))
	assert.Empty(t, missing.Text()+missing.Attr("x"))
	assert.Empty(t, slices.Collect(missing.Children()))
}

func TestTextIsJoinedAndUnescaped(t *testing.T) {
	root, err := xmltree.Parse([]byte(`<a> &lt;A &#38;<!-- c --> <![CDATA[<B>]]><b/>&#xE9; </a>`), xmltree.Options{})
	require.NoError(t, err)
	assert.Equal(t, "<A & <B>é", root.Text())
}

func TestEncodings(t *testing.T) {
	const plain = `<?xml version="1.0" encoding="UTF-8"?><a>Zoë €</a>`
	cases := map[string]string{
		"byte-order mark":   "\xef\xbb\xbf" + plain,
		"no-break spaces":   "<a\u00a0b='c'>\u00a0Zoë €</a>\u00a0",
		"padding":           "\n " + plain + "\r\n\x00",
		"windows-1252":      "<?xml version='1.0' encoding='windows-1252'?><a>Zo\xeb \x80</a>",
		"Latin-9":           "<?xml version='1.0' encoding='ISO-8859-15'?><a>Zo\xeb \xa4</a>",
		"stale declaration": "<?xml version='1.0' encoding='utf-16'?><a>Zoë €</a>",
	}
	for name, to := range map[string]encoding.Encoding{
		"UTF-16LE":      unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":      unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"bare UTF-16LE": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"bare UTF-16BE": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE":      utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE":      utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		encoded, err := to.NewEncoder().String(plain)
		require.NoError(t, err)
		cases[name] = encoded
	}
	for name, document := range cases {
		root, err := xmltree.Parse([]byte(document), xmltree.Options{})
		require.NoError(t, err, name)
		assert.Equal(t, "Zoë €", root.Text(), name)
	}

	root, err := xmltree.Parse([]byte("<a>Zo\xeb</a>"), xmltree.Options{Charset: "ISO-8859-1"})
	require.NoError(t, err)
	assert.Equal(t, "Zoë", root.Text())
}

func TestMendKeepsTheRestOfADamagedText(t *testing.T) {
	root, err := xmltree.Parse([]byte("<a>Zo\xeb & \x01&x;</a>"), xmltree.Options{Mend: true})
	require.NoError(t, err)
	assert.Equal(t, "Zo\uFFFD & \uFFFD&x;", root.Text())
}

func TestErrorsNameTheLineAndTheCause(t *testing.T) {
	for document, want := range map[string]string{
		"":                                "line 1: the document is empty",
		"{}":                              "line 1: this is not XML",
		"<a>\n<b>\n</a>":                  "line 3: <b> of line 2 is closed by </a>",
		"<a>\r<b>":                        "line 2: <b> is never closed",
		"<a/>\n<a/>":                      "line 2: there is more after",
		"<a>\nZo\xeb</a>":                 "line 2: byte 0xEB is not UTF-8",
		"<a>\n\x07</a>":                   "line 2: control character 0x07",
		"<a>R & D</a>":                    "write it as &amp;",
		"<a>&#0;</a>":                     "no known reference",
		"<a>1 < 2</a>":                    "write it as &lt;",
		"<a b=“c”/>":                      "needs straight quotes",
		"<a b='1' b='2'/>":                "given twice",
		"<a b/>":                          "malformed",
		"<a><!-- </a>":                    "a comment is never closed",
		"<!DOCTYPE a [<!ENTITY b 'c'>]>":  "DTD",
		"<?xml encoding='x9'?><a>\xeb</a": `"x9" is unknown`,
	} {
		_, err := xmltree.Parse([]byte(document), xmltree.Options{})
		assert.ErrorContains(t, err, want, document)
	}
}

func TestLimitsAreNamed(t *testing.T) {
	options := xmltree.Options{MaxBytes: 1000, MaxDepth: 2, MaxElements: 3}
	_, err := xmltree.Parse([]byte("<a><b/><c/></a>"), options)
	require.NoError(t, err)

	var attributes strings.Builder
	for i := range 65 {
		fmt.Fprintf(&attributes, " a%d=''", i)
	}
	for document, want := range map[string]string{
		strings.Repeat(" ", 997) + "<a/>": "size is over the limit of 1000 bytes",
		"<a><b><c/></b></a>":              "depth is over the limit of 2",
		"<a><b/><c/><d/></a>":             "elements is over the limit of 3",
		"<a" + attributes.String() + "/>": "attributes is over the limit of 64",
	} {
		_, err := xmltree.Parse([]byte(document), options)
		require.ErrorIs(t, err, xmltree.ErrLimit)
		assert.ErrorContains(t, err, want)
	}
}

func TestBool(t *testing.T) {
	for text, want := range map[string][2]bool{
		"true": {true, true}, "1": {true, true}, "TRUE": {true, true},
		"false": {false, true}, "0": {false, true}, "yes": {}, "": {},
	} {
		value, ok := xmltree.Bool(text)
		assert.Equal(t, want, [2]bool{value, ok}, text)
	}
}

func TestABodyCostsFewAllocations(t *testing.T) {
	data := []byte(info)
	assert.LessOrEqual(t, testing.AllocsPerRun(10, func() { _, _ = xmltree.Parse(data, xmltree.Options{}) }), 4.0)
}

func outline(e *xmltree.Element) (texts []string) {
	for child := range e.Children() {
		texts = append(texts, outline(child)...)
	}
	return append(texts, e.Text())
}

// standardOutline is outline by way of encoding/xml.
func standardOutline(data []byte) (texts []string, err error) {
	open := []string{""}
	for decoder := xml.NewDecoder(bytes.NewReader(data)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return texts, nil
		} else if err != nil {
			return nil, err
		}
		switch last := len(open) - 1; token := token.(type) {
		case xml.StartElement:
			open = append(open, "")
		case xml.CharData:
			open[last] += string(token)
		case xml.EndElement:
			texts, open = append(texts, strings.TrimSpace(open[last])), open[:last]
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(info), false)
	f.Add([]byte("<a b='&#x41;'>x<![CDATA[y]]><!-- z --><?p?>&amp;\r\n</a>"), true)
	f.Add([]byte("\xff\xfe<\x00a\x00/\x00>\x00"), false)
	f.Add([]byte("<?xml encoding='latin1'?><a>\xe9</a>"), true)
	f.Fuzz(func(t *testing.T, data []byte, mend bool) {
		root, err := xmltree.Parse(data, xmltree.Options{Mend: mend})
		if err != nil {
			var located *xmltree.Error
			require.ErrorAs(t, err, &located)
			require.Positive(t, located.Line)
			return
		}
		got := outline(root)
		require.True(t, utf8.ValidString(strings.Join(got, " ")))
		if want, err := standardOutline(data); err == nil && !mend && utf8.Valid(data) {
			require.Equal(t, want, got)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	data := []byte(info)
	b.Run("xmltree", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			_, _ = xmltree.Parse(data, xmltree.Options{})
		}
	})
	b.Run("encoding-xml-tokens", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			for decoder := xml.NewDecoder(bytes.NewReader(data)); ; {
				if _, err := decoder.RawToken(); err != nil {
					break
				}
			}
		}
	})
}
