package mimepart_test

import (
	"bytes"
	"mime/multipart"
	"net/textproto"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/mimepart"
)

func partsOf(boundary string, body []byte) (parts []mimepart.Part) {
	reader, ok := mimepart.NewReader(boundary, body)
	for ok {
		var part mimepart.Part
		if part, ok = reader.Next(); ok {
			parts = append(parts, part)
		}
	}
	return parts
}

// FuzzReader reads any bytes as a body, and then as the parts of one that the standard library writes.
func FuzzReader(f *testing.F) {
	f.Add("b", []byte("v=0\r\n"), []byte("--b\nContent-Type: a/b;\n c=d\n\nx\n--b--"))
	f.Add("=_a/1", []byte("<a/>"), []byte(""))
	f.Add(" 0", []byte("0"), []byte("0"))
	f.Fuzz(func(t *testing.T, boundary string, first, second []byte) {
		for _, part := range partsOf(boundary, second) {
			require.True(t, bytes.Contains(second, part.Data))
		}
		var body bytes.Buffer
		writer := multipart.NewWriter(&body)
		if writer.SetBoundary(boundary) != nil || bytes.Contains(first, []byte("--"+boundary)) || bytes.Contains(second, []byte("--"+boundary)) {
			return
		}
		require.Equal(t, boundary, mimepart.Parameter(writer.FormDataContentType(), "Boundary"))
		for _, content := range [][]byte{first, second} {
			part, err := writer.CreatePart(textproto.MIMEHeader{"Content-Type": {"a/b"}})
			require.NoError(t, err)
			_, err = part.Write(content)
			require.NoError(t, err)
		}
		require.NoError(t, writer.Close())
		parts := partsOf(boundary, body.Bytes())
		require.Len(t, parts, 2)
		for i, content := range [][]byte{first, second} {
			require.Equal(t, "a/b", string(bytes.TrimSpace(parts[i].ContentType)))
			require.Equal(t, string(content), string(parts[i].Data))
		}
	})
}
