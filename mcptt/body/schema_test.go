package body_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

// presenceSchema stands in for that of RFC 3863, whose tuple id (xs:ID) forbids
// the URIs that TS 24.379 9.3.1.2 puts there. It checks the 3GPP elements strictly.
const presenceSchema = `<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"
 targetNamespace="urn:ietf:params:xml:ns:pidf" elementFormDefault="qualified">
<xs:import namespace="urn:3gpp:ns:mcpttPresInfo:1.0" schemaLocation="%s"/>
<xs:element name="presence"><xs:complexType><xs:sequence>
 <xs:element name="tuple" minOccurs="0" maxOccurs="unbounded"><xs:complexType><xs:sequence>
  <xs:element name="status"><xs:complexType><xs:sequence>
   <xs:any namespace="##other" minOccurs="0" maxOccurs="unbounded"/>
  </xs:sequence></xs:complexType></xs:element>
 </xs:sequence><xs:attribute name="id" use="required"/></xs:complexType></xs:element>
 <xs:any namespace="##other" minOccurs="0"/>
</xs:sequence><xs:attribute name="entity" type="xs:anyURI" use="required"/></xs:complexType></xs:element>
</xs:schema>`

func TestEveryXMLBodyValidates(t *testing.T) {
	xmllint, dir := testenv.Program(t, "xmllint"), t.TempDir()
	write := func(name, content string) string {
		path := filepath.Join(dir, name)
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		return path
	}
	// The IETF and OMA documents have no schema here, and must be well-formed.
	schemas := map[string]string{
		infoType:     testenv.Shared(t, "schemas", "mcpttInfo.xsd"),
		locationType: testenv.Shared(t, "schemas", "mcpttLocationInfo.xsd"),
		pidfType:     write("pidf.xsd", fmt.Sprintf(presenceSchema, filepath.ToSlash(testenv.Shared(t, "schemas", "mcpttPresInfo.xsd")))),
	}

	messages := hostileMessages()
	for _, m := range everyMessage() {
		messages = append(messages, m)
	}
	for _, l := range extremeLocations() {
		messages = append(messages, mcptt.Message{To: participating, Body: &mcptt.LocationReport{Location: l}})
	}
	files := map[string][]string{}
	for i, m := range messages {
		contentType, data := encode(t, body.Codec{}, m)
		for mediaType, content := range partsOf(t, contentType, data) {
			if strings.HasSuffix(mediaType, "+xml") {
				files[mediaType] = append(files[mediaType], write(fmt.Sprint(i, "-", filepath.Base(mediaType)), content))
			}
		}
	}
	require.Len(t, files, 6)
	for mediaType, paths := range files {
		arguments := []string{"--nonet", "--noout"}
		if schema := schemas[mediaType]; schema != "" {
			arguments = append(arguments, "--schema", schema)
		}
		output, err := exec.CommandContext(t.Context(), xmllint, append(arguments, paths...)...).CombinedOutput()
		require.NoError(t, err, "%s", output)
		require.NotContains(t, string(output), "namespace error")
	}
}
