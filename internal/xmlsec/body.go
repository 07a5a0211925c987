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
	"regexp"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/mimepart"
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
	typeLists      = "application/resource-lists+xml"
	maxParts       = 16
	// mikeyVersion begins a key message that is not in base64 (RFC 3830 6.1).
	mikeyVersion = 1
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
	return mediaTypeOf(contentType) == typeKeyMessage || hasCiphertext(data) || namesType(data, typeKeyMessage) || namesType(data, typeSignatures)
}

// namesType looks for a media type in any letter case, without copying data.
func namesType(data []byte, mediaType string) bool {
	slash := strings.IndexByte(mediaType, '/')
	for at := slash; at < len(data); at++ {
		ahead := bytes.IndexByte(data[at:], '/')
		if ahead < 0 {
			break
		}
		at += ahead
		if rest := data[at-slash:]; bytes.EqualFold(rest[:min(len(rest), len(mediaType))], []byte(mediaType)) {
			return true
		}
	}
	return false
}

// Split takes a body apart. The result may alias data.
func Split(contentType string, data []byte) (Body, error) {
	if len(data) == 0 {
		return Body{}, nil
	}
	if !strings.HasPrefix(mediaTypeOf(contentType), "multipart/") {
		return Body{[]part{{contentType: contentType, data: data}}}, nil
	}
	boundary := mimepart.Parameter(contentType, "boundary")
	reader, found := mimepart.NewReader(boundary, data)
	if !found || boundary == "" {
		return Body{}, fmt.Errorf("%w: malformed multipart", ErrDecrypt)
	}
	b := Body{make([]part, 0, 4)}
	for p, more := reader.Next(); more; p, more = reader.Next() {
		if len(b.parts) == maxParts {
			return Body{}, fmt.Errorf("%w: more than %d parts", ErrDecrypt, maxParts)
		}
		if bytes.EqualFold(bytes.TrimSpace(p.TransferEncoding), []byte("base64")) {
			if p.Data, found = decodeBase64(string(p.Data)); !found {
				return Body{}, fmt.Errorf("%w: malformed part", ErrDecrypt)
			}
		}
		b.parts = append(b.parts, part{
			string(bytes.TrimSpace(p.ContentType)), string(bytes.TrimSpace(p.Disposition)), string(bytes.Trim(p.ID, "<> \t")), p.Data,
		})
	}
	return b, nil
}

// Join returns the body as it is sent, in new memory.
func (b Body) Join() (contentType string, data []byte) {
	switch {
	case len(b.parts) == 0:
		return "", nil
	case len(b.parts) == 1:
		return b.parts[0].contentType, bytes.Clone(b.parts[0].data)
	}
	const headersSize = 140
	boundary, size := rand.Text(), 0
	for _, p := range b.parts {
		size += headersSize + len(p.data)
	}
	data = make([]byte, 0, size)
	for _, p := range b.parts {
		data = appendAll(data, "--", boundary, "\r\nContent-Type: ", p.contentType, "\r\n")
		if p.disposition != "" {
			data = appendAll(data, "Content-Disposition: ", p.disposition, "\r\n")
		}
		if p.id != "" {
			data = appendAll(data, "Content-ID: <", p.id, ">\r\n")
		}
		data = append(append(append(data, "\r\n"...), p.data...), "\r\n"...)
	}
	return "multipart/mixed;boundary=" + boundary, appendAll(data, "--", boundary, "--\r\n")
}

func appendAll(dst []byte, texts ...string) []byte {
	for _, text := range texts {
		dst = append(dst, text...)
	}
	return dst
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
		if len(p.data) > 0 && p.data[0] == mikeyVersion {
			return p.data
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
		// The pattern is slow, so it starts where it may first match.
		from := len(p.data)
		for _, start := range []string{"KeyName>", ";key-id="} {
			if at := bytes.Index(p.data, []byte(start)); at >= 0 {
				from = min(from, at)
			}
		}
		if match := keyNamePattern.FindSubmatch(p.data[from:]); match != nil {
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
	return new(Scratch).Protect(b, key, encrypt, sign)
}

// Scratch is memory that can serve one body after another. The zero value is ready.
type Scratch struct{ documents, signatures []byte }

// Protect is [Body.Protect], with a result that is good until the next call.
func (s *Scratch) Protect(b Body, key Key, encrypt, sign bool) (Body, error) {
	s.documents = s.documents[:0]
	parts := append(make([]part, 0, len(b.parts)+1), b.parts...)
	aead, err := key.aead()
	if err != nil {
		return Body{}, err
	}
	var signer *signer
	for i := range parts {
		p := &parts[i]
		if !p.isXML() {
			continue
		}
		if encrypt {
			start := len(s.documents)
			if s.documents, err = appendEncrypted(s.documents, key, aead, p.data); err != nil {
				return Body{}, err
			}
			p.data = slices.Clip(s.documents[start:])
		}
		if sign {
			if signer == nil {
				signer = newSigner(key, s.signatures[:0])
			}
			p.id = rand.Text()[:12] + "@mcptt"
			signer.add(*p)
		}
	}
	if signer != nil {
		s.signatures = signer.finish()
		parts = append(parts, part{contentType: typeSignatures, data: s.signatures})
	}
	return Body{parts}, nil
}

// Open verifies and decrypts. Of a signed body it keeps only the SDP and what was signed.
// The key message is left out. The serial is that of an mcptt-info part that is signed
// and encrypted, and so is never written twice. A REFER has its list instead.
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
			} else if (p.is(typeInfo) || p.is(typeLists) && serial == 0) && hasCiphertext(p.data) {
				serial = digest
			}
		}
		if p.isXML() && hasCiphertext(p.data) {
			if p.data, err = decryptDocument(key, p.data); err != nil {
				return Body{}, 0, err
			}
		}
		if p.is(typeLists) {
			if p.data, err = openReferred(key, p.data); err != nil {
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
