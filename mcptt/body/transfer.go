package body

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
)

// decodeTransfer undoes a part's Content-Transfer-Encoding (RFC 2045 6). The result is
// never longer than data, so the limits on a body hold for it too. What it cannot decode
// it returns as it is, for the reader of that part to use, skip or refuse.
func decodeTransfer(encoding, data []byte) []byte {
	encoding, _, _ = bytes.Cut(encoding, []byte("(")) // a comment
	switch encoding = bytes.Trim(encoding, " \t\""); {
	case bytes.EqualFold(encoding, []byte("base64")):
		return decodeBase64(data)
	case bytes.EqualFold(encoding, []byte("quoted-printable")):
		return decodeQuotedPrintable(data)
	}
	return data
}

// decodeBase64 ignores what is outside the alphabet (RFC 2045 6.8). It needs no padding,
// and reads on after padding, since some peers encode each line by itself.
func decodeBase64(data []byte) []byte {
	if plain := bytes.TrimSpace(data); bytes.HasPrefix(plain, []byte("<")) || bytes.HasPrefix(plain, []byte("v=")) {
		return data // A proxy has decoded it, and left the header.
	}
	inAlphabet := func(r rune) rune {
		if 'A' <= r && r <= 'Z' || 'a' <= r && r <= 'z' || '0' <= r && r <= '9' || r == '+' || r == '/' {
			return r
		}
		return -1
	}
	decoded := make([]byte, 0, len(data))
	for run := range bytes.SplitSeq(data, []byte("=")) {
		var err error
		if decoded, err = base64.RawStdEncoding.AppendDecode(decoded, bytes.Map(inAlphabet, run)); err != nil {
			return data
		}
	}
	if len(decoded) == 0 {
		return data
	}
	return decoded
}

// decodeQuotedPrintable takes a stray "=" as itself (RFC 2045 6.7). mime/quotedprintable
// fails on a line of over 4096 bytes, and XML is often one line.
func decodeQuotedPrintable(data []byte) []byte {
	decoded := make([]byte, 0, len(data))
	for line := range bytes.Lines(data) {
		text := bytes.TrimRight(line, "\r\n")
		ending := line[len(text):]
		text, soft := bytes.CutSuffix(bytes.TrimRight(text, " \t"), []byte("="))
		for i := 0; i < len(text); i++ {
			if text[i] == '=' && i+2 < len(text) {
				if longer, err := hex.AppendDecode(decoded, text[i+1:i+3]); err == nil {
					decoded, i = longer, i+2
					continue
				}
			}
			decoded = append(decoded, text[i])
		}
		if !soft {
			decoded = append(decoded, ending...)
		}
	}
	return decoded
}
