package iwf_test

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
)

const header = "Kind,LMR ID,MCPTT ID\n"

func TestMappingGoesBothWays(t *testing.T) {
	mapping, err := iwf.ReadCSV(strings.NewReader(header + `radio,1000-1999,sip:r{id}@LMR.example
radio,1500,sip:chief@lmr.example
radio,7,sip:r1600@lmr.example
user,9001,alice@mcx.example
group,1000-1010,tel:+1-555-{id}
`))
	require.NoError(t, err)
	for unit, user := range map[iwf.Unit]mcptt.UserID{
		1000: "sip:r1000@lmr.example", 1999: "sip:r1999@lmr.example", 1500: "sip:chief@lmr.example",
		7: "sip:r1600@lmr.example", 9001: "sip:alice@mcx.example",
	} {
		got, err := mapping.UserID(unit)
		require.NoError(t, err)
		assert.Equal(t, user, got)
		back, err := mapping.Unit(user)
		require.NoError(t, err)
		assert.Equal(t, unit, back)
	}
	for _, unit := range []iwf.Unit{0, 999, 2000, 1600} {
		_, err := mapping.UserID(unit)
		assert.ErrorIs(t, err, iwf.ErrUnmapped, unit)
	}
	for _, user := range []mcptt.UserID{"", "1001", "sip:r1500@lmr.example", "sip:r01001@lmr.example", "sip:r2000@lmr.example", "tel:+15551000"} {
		_, err := mapping.Unit(user)
		assert.ErrorIs(t, err, iwf.ErrUnmapped, user)
	}
	id, err := mapping.GroupID(1010)
	require.NoError(t, err)
	assert.Equal(t, mcptt.GroupID("tel:+15551010"), id)
	talkgroup, err := mapping.Talkgroup(id)
	require.NoError(t, err)
	assert.Equal(t, iwf.Talkgroup(1010), talkgroup)
	_, err = mapping.Talkgroup("sip:r1000@lmr.example")
	assert.ErrorIs(t, err, iwf.ErrUnmapped)
}

func TestSpreadsheetForms(t *testing.T) {
	const clean = "Kind,LMR ID,MCPTT ID,Name\nradio,4711,sip:a@lmr.example,Müller\ngroup,12,sip:g@mcx.example,G\n"
	want := []iwf.Entry{{Kind: iwf.KindRadio, Number: 4711, URI: "sip:a@lmr.example"}, {Kind: iwf.KindGroup, Number: 12, URI: "sip:g@mcx.example"}}
	change := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	in := func(e encoding.Encoding) string {
		text, err := e.NewEncoder().String(clean)
		require.NoError(t, err)
		return text
	}
	for name, text := range map[string]string{
		"clean":            clean,
		"byte-order mark":  "\ufeff" + clean,
		"UTF-16":           in(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16, no mark":  in(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32":           in(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"code page":        in(charmap.Windows1252),
		"CRLF and Ctrl-Z":  change("\n", "\r\n") + "\x1a",
		"CR":               change("\n", "\r"),
		"semicolons":       "sep=;\n" + change(",", ";"),
		"tabs":             change(",", "\t"),
		"titles":           "Fleet map, 2\" binder\n,,,\n\n" + clean,
		"empty rows":       change("\n", "\n,,,\n\n"),
		"spaces":           change(",", " ,\u00a0"),
		"headings":         change("Kind", " TYPE", "LMR ID", "radio_id", "radio,", "Radio,", "group", "Talk group"),
		"comment":          clean + "# checked in May\n",
		"repeated header":  clean + "Kind,LMR ID,MCPTT ID,Name\n",
		"quoted numbers":   change("4711", `"4711"`, "12", `="0012"`),
		"thousands":        change("4711", `"4,711"`),
		"German thousands": change("4711", "4.711,00", ",", ";"),
		"decimals":         change("4711", "4711.0", "12", "'12"),
		"hexadecimal":      change("4711", "0x1267"),
		"mail link":        change("sip:a", "mailto:a"),
		"other order":      ",MCPTT ID,Type,Kind,LMR ID\n,sip:a@lmr.example,APX,radio,4711\n,sip:g@mcx.example,,group,12",
	} {
		mapping, err := iwf.ReadCSV(strings.NewReader(text))
		require.NoError(t, err, name)
		assert.Equal(t, want, mapping.Entries(), name)
	}
}

func TestBadFilesNameTheCause(t *testing.T) {
	for text, cause := range map[string]string{
		"":                                     "no header row",
		"radio,1,sip:a@x\n":                    "no header row",
		"PK\x03\x04":                           "save the sheet as CSV",
		header:                                 "no row follows",
		"Kind,LMR ID,LMR ID,MCPTT ID\n":        "line 1: two columns",
		"Title\n" + header + "\nrado,1,a@x":    `line 4: the kind "rado"`,
		header + "radio,,a@x":                  "line 2: the row needs both",
		header + "radio,0,a@x":                 "the number 0",
		header + "radio,-4,a@x":                "negative",
		header + "radio,1.5,a@x":               "not a whole number",
		header + "radio,1.2E+06,a@x":           "format the column as text",
		header + "radio,12.000,a@x":            "write only its digits",
		header + "radio,1,Engine 7":            "not a sip:",
		header + "radio,1,m\xfcller@x":         "not in UTF-8",
		header + "radio,9-1,r{id}@x":           "backwards",
		header + "radio,1-9,a@x":               "needs {id}",
		header + "radio,1,r{id}@x":             "needs a range",
		header + "radio,1-9,sip:r@x;p={id}":    "not a sip:",
		header + "radio,1,a@x,\"open\nradio,2": "line 2",
	} {
		_, err := iwf.ReadCSV(strings.NewReader(text))
		assert.ErrorIs(t, err, iwf.ErrBadMapping, text)
		assert.ErrorContains(t, err, cause, text)
	}
	for rows, cause := range map[string]string{
		"radio,1,a@x\nuser,01,b@x":               "line 2 and line 3 both map the number 1",
		"radio,1,a@x\ngroup,2,sip:a@X":           "line 2 and line 3 both map sip:a@x",
		"radio,1-5,a{id}@x\nuser,5-9,b{id}@x":    "both map the number 5",
		"radio,1-5,a{id}@x\ngroup,3-9,a{id}@x":   "both map sip:a3@x",
		"radio,1-9,a1{id}@x\nuser,10-30,a{id}@x": "both map sip:a11@x",
	} {
		_, err := iwf.ReadCSV(strings.NewReader(header + rows))
		assert.ErrorIs(t, err, iwf.ErrDuplicate, rows)
		assert.ErrorContains(t, err, cause)
	}
}

func FuzzReadCSV(f *testing.F) {
	sample, err := os.ReadFile("testdata/fleet.csv")
	require.NoError(f, err)
	f.Add(string(sample))
	f.Add("\xff\xfeK\x00")
	f.Add("type;lmr;uri\nuser;1.001-0x900;tel:{id}\n")
	f.Fuzz(func(t *testing.T, text string) {
		mapping, err := iwf.ReadCSV(strings.NewReader(text))
		if err != nil {
			return
		}
		again, err := iwf.NewMapping(mapping.Entries()...)
		require.NoError(t, err)
		require.Equal(t, mapping.Entries(), again.Entries())
		for _, entry := range mapping.Entries() {
			if user, err := mapping.UserID(iwf.Unit(entry.Number)); err == nil {
				unit, err := mapping.Unit(user)
				require.NoError(t, err)
				require.Equal(t, iwf.Unit(entry.Number), unit)
			}
		}
	})
}
