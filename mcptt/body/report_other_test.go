package body_test

import (
	"encoding/json"
	"encoding/xml"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

const (
	cell5G    = `<CurrentServingNcgi type="Normal"><Ncgi>001001000000000000000000000000000000101010</Ncgi></CurrentServingNcgi>`
	neighbour = `<NeighbouringEcgi><Ecgi>0010010000000000000000000000101011</Ecgi></NeighbouringEcgi>`
)

// passedOn takes a client's CurrentLocation through a server's store to a member.
func passedOn(t *testing.T, current string) (written string, skipped error) {
	t.Helper()
	read, skipped := readLocation(t, current)
	var known, restored location.LastKnown
	require.True(t, known.Observe(time.Time{}, read))
	stored, err := json.Marshal(known)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(stored, &restored))
	contentType, data := encode(t, body.Codec{}, mcptt.Message{
		To: mcptt.Client, Body: &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True, Location: restored.Location}},
	})
	var document struct {
		Current struct {
			XML string `xml:",innerxml"`
		} `xml:"Report>CurrentLocation"`
	}
	require.NoError(t, xml.Unmarshal([]byte(partsOf(t, contentType, data)[locationType]), &document))
	return document.Current.XML, skipped
}

func TestUnknownLocationElementsArePassedOn(t *testing.T) { // TS 24.379 F.3.2
	const point = `<longitude type="Normal"><threebytes>2</threebytes></longitude><latitude type="Normal"><threebytes>1</threebytes></latitude>`
	for given, want := range map[string]string{
		"<anyExt>" + cell5G + "</anyExt>": "<anyExt>" + cell5G + "</anyExt>",
		cell5G:                            "<anyExt>" + cell5G + "</anyExt>",
		"<MbsfnArea><MbsfnAreaId>7</MbsfnAreaId></MbsfnArea>" + neighbour: neighbour + "<MbsfnArea><MbsfnAreaId>7</MbsfnAreaId></MbsfnArea>",
		coordinate("1", "2", "<speed>9</speed>"):                          "<CurrentCoordinate>" + point + "<anyExt><speed>9</speed></anyExt></CurrentCoordinate>",

		`<v:room xmlns:v="urn:v" v:floor="3" xml:lang="de"><v:name>A &amp; B</v:name><Ecgi/></v:room>`: `<room xmlns="urn:v" xmlns:n0="urn:v" n0:floor="3" xml:lang="de">` +
			`<name>A &amp; B</name><Ecgi xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"></Ecgi></room>`,
		"<note><![CDATA[a\r\n--mcptt-boundary\r\n<b>]]></note>": "<anyExt><note>a&#10;&#45;-mcptt-boundary&#10;&lt;b&gt;</note></anyExt>",
	} {
		written, skipped := passedOn(t, given)
		require.NoError(t, skipped, given)
		assert.Equal(t, want, strings.ReplaceAll(written, "&#13;", ""), given)
	}
}

func TestUnknownLocationElementsAreBounded(t *testing.T) {
	for _, excess := range []string{
		strings.Repeat(neighbour, 200),
		"<big>" + strings.Repeat("x", 3000) + "</big>",
		strings.Repeat("<a>", 28) + strings.Repeat("</a>", 28),
		"<9lives/>",
	} {
		written, skipped := passedOn(t, excess+"<anyExt>"+cell5G+"</anyExt>")
		assert.ErrorIs(t, skipped, body.ErrBadLocation)
		assert.Contains(t, written, "<anyExt>"+cell5G+"</anyExt>")
		assert.LessOrEqual(t, len(written), 2048+len("<anyExt></anyExt>"))
	}
}

func TestUnknownElementsJoinTheLastPosition(t *testing.T) {
	var known location.LastKnown
	for i, current := range []string{coordinate("1", "2"), cell5G} {
		read, _ := readLocation(t, current)
		require.True(t, known.Observe(time.Unix(int64(i), 0), read))
	}
	assert.NotNil(t, known.Location.Position)
	assert.Equal(t, cell5G, known.Location.Other.Extensions)
}
