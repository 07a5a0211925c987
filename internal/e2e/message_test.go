package e2e

import (
	"bufio"
	"encoding/xml"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/textproto"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

const (
	typeInfo     = "application/vnd.3gpp.mcptt-info+xml"
	typeLocation = "application/vnd.3gpp.mcptt-location-info+xml"
	typePIDF     = "application/pidf+xml"
	typeLists    = "application/resource-lists+xml"
	typeSDP      = "application/sdp"
)

// message is a SIP message, read with no code of the SDK.
type message struct {
	text   string
	header textproto.MIMEHeader
	parts  []part
}

type part struct{ mediaType, content string }

// cutMessage reads the first message of a stream, if all of it is there.
func cutMessage(stream string) (m message, rest string, ok bool) {
	stream = strings.TrimLeft(stream, "\r\n")
	head, rest, found := strings.Cut(stream, "\r\n\r\n")
	_, fields, _ := strings.Cut(head, "\r\n")
	m.header, _ = textproto.NewReader(bufio.NewReader(strings.NewReader(fields + "\r\n\r\n"))).ReadMIMEHeader()
	length, err := strconv.Atoi(m.header.Get("Content-Length"))
	if !found || err != nil || length > len(rest) {
		return message{}, "", false
	}
	m.text = stream[:len(head)+4+length]
	mediaType, parameters, _ := mime.ParseMediaType(m.header.Get("Content-Type"))
	if mediaType != "multipart/mixed" {
		m.parts = []part{{mediaType, rest[:length]}}
		return m, rest[length:], true
	}
	reader := multipart.NewReader(strings.NewReader(rest[:length]), parameters["boundary"])
	for next, err := reader.NextRawPart(); err == nil; next, err = reader.NextRawPart() {
		content, _ := io.ReadAll(next) // What is cut short does not validate.
		m.parts = append(m.parts, part{next.Header.Get("Content-Type"), string(content)})
	}
	return m, rest[length:], true
}

func (m message) method() string {
	method, _, _ := strings.Cut(m.text, " ")
	return method
}

// values maps the names of XML elements to their text; "" stands for an absent one.
type values map[string]string

// values returns the text in each element of the XML parts, at any depth.
func (m message) values() values {
	found := values{}
	for _, p := range m.parts {
		if !strings.HasSuffix(p.mediaType, "+xml") {
			continue
		}
		var open []string
		decoder := xml.NewDecoder(strings.NewReader(p.content))
		for token, err := decoder.Token(); err == nil; token, err = decoder.Token() {
			switch token := token.(type) {
			case xml.StartElement:
				open = append(open, token.Name.Local)
			case xml.EndElement:
				open = open[:len(open)-1]
			case xml.CharData:
				for _, name := range open {
					found[name] += strings.TrimSpace(string(token))
				}
			}
		}
	}
	return found
}

func (m message) holds(want values) bool {
	got := m.values()
	for name, value := range want {
		if got[name] != value {
			return false
		}
	}
	return true
}

// has checks that a header has a value that matches the pattern.
func (m message) has(t *testing.T, name, pattern string) message {
	t.Helper()
	assert.Regexp(t, pattern, strings.Join(m.header.Values(name), ", "), "%s in\n%s", name, m.text)
	return m
}

// pidfSchema stands in for that of RFC 3863, so that the 3GPP elements are checked.
const pidfSchema = `<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:ietf:params:xml:ns:pidf">
  <xs:import namespace="urn:3gpp:ns:mcpttPresInfo:1.0" schemaLocation="%s"/>
  <xs:element name="presence"><xs:complexType>
    <xs:sequence><xs:any processContents="lax" minOccurs="0" maxOccurs="unbounded"/></xs:sequence>
    <xs:attribute name="entity" type="xs:anyURI" use="required"/>
  </xs:complexType></xs:element>
</xs:schema>`

// validateXML gives each XML part to xmllint. One that 3GPP has no schema for must
// be well-formed.
func validateXML(t *testing.T, messages []message) {
	t.Helper()
	xmllint, folder := testenv.Program(t, "xmllint"), t.TempDir()
	schemas := map[string]string{
		typeInfo:     testenv.Shared(t, "schemas", "mcpttInfo.xsd"),
		typeLocation: testenv.Shared(t, "schemas", "mcpttLocationInfo.xsd"),
		typePIDF:     filepath.Join(folder, "pidf.xsd"),
	}
	standIn := fmt.Sprintf(pidfSchema, testenv.Shared(t, "schemas", "mcpttPresInfo.xsd"))
	require.NoError(t, os.WriteFile(schemas[typePIDF], []byte(standIn), 0o600))

	files, written := map[string][]string{}, map[part]bool{}
	for _, m := range messages {
		for _, p := range m.parts {
			if strings.HasSuffix(p.mediaType, "+xml") && !written[p] {
				name, schema := fmt.Sprintf("%d.xml", len(written)), schemas[p.mediaType]
				require.NoError(t, os.WriteFile(filepath.Join(folder, name), []byte(p.content), 0o600))
				files[schema], written[p] = append(files[schema], name), true
			}
		}
	}
	assert.NotEmpty(t, files[schemas[typeInfo]], "there was no mcptt-info to validate")
	for schema, names := range files {
		arguments := []string{"--nonet", "--noout"}
		if schema != "" {
			arguments = append(arguments, "--schema", schema)
		}
		run := startProcess(t, folder, xmllint, append(arguments, names...)...)
		<-run.done
		assert.NoError(t, run.err, run.printed())
	}
}
