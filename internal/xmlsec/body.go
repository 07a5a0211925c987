// Package xmlsec protects the XML in a SIP body (TS 33.180 9.3, TS 24.379 6.6). It turns
// one MIME body into another, so the codec of the bodies knows nothing of it.
package xmlsec

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net/textproto"
	"regexp"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/secret"
)

var (
	// ErrIntegrity is a signature that is wrong, or missing from one part (warning 139).
	ErrIntegrity = errors.New("xmlsec: integrity protection check failed")
	// ErrDecrypt is content that the key does not open (warning 140).
	ErrDecrypt = errors.New("xmlsec: unable to decrypt XML content")
)

const (
	typeKeyMessage = "application/mikey"
	typeSignatures = "application/vnd.3gpp.mcptt-signed+xml"
	typeSDP        = "application/sdp"
	typeInfo       = "application/vnd.3gpp.mcptt-info+xml"
	maxParts       = 16
)

// Key is an XML protection key, in one of the two readings of the standard.
type Key struct {
	id                         mikey.KeyID
	confidentiality, integrity secret.Box[[]byte]
}

// Direct uses a CSK or SPK as it is (TS 24.379 6.6.2.3.3).
func Direct(key mikey.Key) Key {
	return Key{key.ID, secret.Keep(key.Secret()), secret.Keep(key.Secret())}
}

// Derived uses the keys of TS 33.180 F.1.4.
func Derived(key mikey.Key, user string) Key {
	confidentiality, integrity := key.XMLKeys(user)
	return Key{key.ID, secret.Keep(confidentiality), secret.Keep(integrity)}
}

func (k Key) name() string { return base64.StdEncoding.EncodeToString(k.id.Bytes()) }

type part struct {
	contentType, disposition, id string
	data                         []byte
}

func (p part) is(mediaType string) bool { return mediaTypeOf(p.contentType) == mediaType }
func (p part) isXML() bool              { return strings.HasSuffix(mediaTypeOf(p.contentType), "xml") }

func mediaTypeOf(contentType string) string {
	mediaType, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(mediaType))
}

// Body is a SIP body, taken apart.
type Body struct{ parts []part }

// MayBeProtected is false, at little cost, for a body with no key and no protection in it.
func MayBeProtected(contentType string, data []byte) bool {
	lower := bytes.ToLower(data)
	return mediaTypeOf(contentType) == typeKeyMessage || hasCiphertext(data) ||
		bytes.Contains(lower, []byte(typeKeyMessage)) || bytes.Contains(lower, []byte(typeSignatures))
}

// Split takes a body apart. The result may alias data.
func Split(contentType string, data []byte) (Body, error) {
	if len(data) == 0 {
		return Body{}, nil
	}
	if !strings.HasPrefix(mediaTypeOf(contentType), "multipart/") {
		return Body{[]part{{contentType: contentType, data: data}}}, nil
	}
	var b Body
	for reader := multipart.NewReader(bytes.NewReader(data), boundaryOf(contentType)); len(b.parts) <= maxParts; {
		next, err := reader.NextRawPart()
		if err == io.EOF { //nolint:errorlint // A wrapped one is a body that is cut short.
			return b, nil
		} else if err != nil {
			return Body{}, fmt.Errorf("%w: malformed multipart", ErrDecrypt)
		}
		p, err := readPart(next.Header, next)
		if err != nil {
			return Body{}, fmt.Errorf("%w: malformed part", ErrDecrypt)
		}
		b.parts = append(b.parts, p)
	}
	return Body{}, fmt.Errorf("%w: more than %d parts", ErrDecrypt, maxParts)
}

// boundaryOf allows the unquoted "=" and "/" that mime.ParseMediaType refuses.
func boundaryOf(contentType string) string {
	for parameter := range strings.SplitSeq(contentType, ";") {
		if name, value, _ := strings.Cut(parameter, "="); strings.EqualFold(strings.TrimSpace(name), "boundary") {
			return strings.Trim(value, "\" \t")
		}
	}
	return ""
}

func readPart(header textproto.MIMEHeader, content io.Reader) (part, error) {
	if strings.EqualFold(header.Get("Content-Transfer-Encoding"), "base64") {
		content = base64.NewDecoder(base64.StdEncoding, content)
	}
	data, err := io.ReadAll(content)
	return part{header.Get("Content-Type"), header.Get("Content-Disposition"), strings.Trim(header.Get("Content-ID"), "<> "), data}, err
}

// Join returns the body as it is sent.
func (b Body) Join() (contentType string, data []byte) {
	switch {
	case len(b.parts) == 0:
		return "", nil
	case len(b.parts) == 1:
		return b.parts[0].contentType, b.parts[0].data
	}
	boundary := rand.Text()
	for _, p := range b.parts {
		data = fmt.Appendf(data, "--%s\r\nContent-Type: %s\r\n", boundary, p.contentType)
		if p.disposition != "" {
			data = fmt.Appendf(data, "Content-Disposition: %s\r\n", p.disposition)
		}
		if p.id != "" {
			data = fmt.Appendf(data, "Content-ID: <%s>\r\n", p.id)
		}
		data = fmt.Appendf(data, "\r\n%s\r\n", p.data)
	}
	return "multipart/mixed;boundary=" + boundary, fmt.Appendf(data, "--%s--\r\n", boundary)
}

// WithKeyMessage adds an application/mikey part.
func (b Body) WithKeyMessage(message []byte) Body {
	return Body{slices.Concat([]part{{contentType: typeKeyMessage, data: message}}, b.parts)}
}

// KeyMessage returns the application/mikey part, which some peers write in base64.
func (b Body) KeyMessage() []byte {
	for _, p := range b.parts {
		if !p.is(typeKeyMessage) {
			continue
		}
		if decoded, ok := decodeBase64(strings.TrimPrefix(strings.TrimSpace(string(p.data)), "mikey ")); ok {
			return decoded
		}
		return p.data
	}
	return nil
}

// With adds a part.
func (b Body) With(contentType, content string) Body {
	return Body{slices.Concat(b.parts, []part{{contentType: contentType, data: []byte(content)}})}
}

var keyNamePattern = regexp.MustCompile(`(?:KeyName>\s*|;key-id=)([\w+/=-]{6,8})[\s<;]`)

// KeyID returns the key that the body names, or zero. Naming it is optional.
func (b Body) KeyID() mikey.KeyID {
	for _, p := range b.parts {
		if match := keyNamePattern.FindSubmatch(p.data); match != nil {
			if id, _ := decodeBase64(string(match[1])); len(id) == 4 {
				return mikey.KeyID(binary.BigEndian.Uint32(id))
			}
		}
	}
	return 0
}

// HasXML reports whether there is anything to protect. A codec may take a part of any
// other type than SDP and MIKEY for XML.
func (b Body) HasXML() bool {
	return slices.ContainsFunc(b.parts, func(p part) bool { return !p.is(typeSDP) && !p.is(typeKeyMessage) })
}

// Signed reports whether the body has signatures, right or wrong.
func (b Body) Signed() bool {
	return slices.ContainsFunc(b.parts, func(p part) bool { return p.is(typeSignatures) })
}

// Encrypted reports whether any of the XML is encrypted.
func (b Body) Encrypted() bool {
	return slices.ContainsFunc(b.parts, func(p part) bool { return p.isXML() && hasCiphertext(p.data) })
}

// Protect encrypts what TS 24.379 4.8 calls sensitive, and signs each XML part.
func (b Body) Protect(key Key, encrypt, sign bool) (Body, error) {
	parts, signatures := slices.Clone(b.parts), ""
	for i := range parts {
		p := &parts[i]
		if !p.isXML() {
			continue
		}
		if encrypt {
			var err error
			if p.data, err = encryptDocument(key, p.data); err != nil {
				return Body{}, err
			}
		}
		if sign {
			p.id = rand.Text()[:12] + "@mcptt"
			signatures += signature(key, *p)
		}
	}
	if signatures != "" {
		parts = append(parts, part{contentType: typeSignatures, data: []byte(signaturesStart + signatures + signaturesEnd)})
	}
	return Body{parts}, nil
}

// Open verifies and decrypts. Of a signed body it keeps only the SDP and what was signed.
// The key message is left out. The serial is that of an mcptt-info part that is signed
// and encrypted, and so is never written twice.
func (b Body) Open(key Key) (opened Body, serial uint64, err error) {
	signed, signedBody := map[string][]byte{}, b.Signed()
	for _, p := range b.parts {
		if p.is(typeSignatures) {
			if err := readSignatures(key, p.data, signed); err != nil {
				return Body{}, 0, err
			}
		}
	}
	for _, p := range b.parts {
		switch {
		case p.is(typeSignatures), p.is(typeKeyMessage), signedBody && !p.isXML() && !p.is(typeSDP):
			continue
		case signedBody && p.isXML():
			digest, err := verifyDigest(p, signed)
			if err != nil {
				return Body{}, 0, err
			} else if p.is(typeInfo) && hasCiphertext(p.data) {
				serial = digest
			}
		}
		if p.isXML() && hasCiphertext(p.data) {
			if p.data, err = decryptDocument(key, p.data); err != nil {
				return Body{}, 0, err
			}
		}
		p.id = ""
		opened.parts = append(opened.parts, p)
	}
	return opened, serial, nil
}

// decodeBase64 reads either alphabet, with or without padding and white space.
func decodeBase64(text string) ([]byte, bool) {
	data, err := base64.RawStdEncoding.DecodeString(strings.Map(func(r rune) rune {
		switch r {
		case '-':
			return '+'
		case '_':
			return '/'
		case '=', ' ', '\t', '\r', '\n':
			return -1
		}
		return r
	}, text))
	return data, err == nil
}
