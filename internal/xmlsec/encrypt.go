package xmlsec

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"html"
	"io"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

const (
	algorithmGCM = "http://www.w3.org/2009/xmlenc11#aes128-gcm"
	// encryptedDomain marks an encrypted URI (TS 33.180 9.3.4.3).
	encryptedDomain = "@mc1-encryption.3gppnetwork.org"
	ivSize          = 12
)

func hasCiphertext(data []byte) bool {
	return bytes.Contains(data, []byte("EncryptedData")) || bytes.Contains(data, []byte(";key-id="))
}

// aead puts a random IV first and the tag last, as XML Encryption 1.1 5.2.4 does.
func (k Key) aead() (cipher.AEAD, error) {
	block, err := aes.NewCipher(*k.confidentiality.Open())
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// rewriter copies a document, and replaces some of it. What it leaves is unchanged to
// the byte, namespace prefixes included.
type rewriter struct {
	*xml.Decoder
	aead    cipher.AEAD
	in, out []byte
	copied  int64
}

// rewrite calls visit for each start tag, with the tag's offset.
func rewrite(key Key, document []byte, visit func(*rewriter, xml.StartElement, int64) error) ([]byte, error) {
	aead, err := key.aead()
	if err != nil {
		return nil, err
	}
	r := &rewriter{Decoder: xml.NewDecoder(bytes.NewReader(document)), aead: aead, in: document}
	r.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	for {
		at := r.InputOffset()
		token, err := r.Token()
		if start, ok := token.(xml.StartElement); ok {
			err = visit(r, start, at)
		}
		if errors.Is(err, io.EOF) {
			return append(r.out, r.in[r.copied:]...), nil
		} else if err != nil {
			return nil, err
		}
	}
}

func (r *rewriter) replace(from, to int64, with []byte) {
	r.out, r.copied = append(append(r.out, r.in[r.copied:from]...), with...), to
}

var attributePattern = regexp.MustCompile(`([^\s=<]+)\s*=\s*("[^"]*"|'[^']*')`)

// editAttributes rewrites the start tag that has just been read.
func (r *rewriter) editAttributes(at int64, edit func(name, value string) string) {
	for _, m := range attributePattern.FindAllSubmatchIndex(r.in[at:r.InputOffset()], -1) {
		name, from, to := string(r.in[at:][m[2]:m[3]]), at+int64(m[4])+1, at+int64(m[5])-1
		if value := html.UnescapeString(string(r.in[from:to])); !strings.HasPrefix(name, "xmlns") {
			if edited := edit(name[strings.IndexByte(name, ':')+1:], value); edited != value {
				r.replace(from, to, []byte(html.EscapeString(edited)))
			}
		}
	}
}

// The sensitive data of TS 24.379 4.8 is in the elements that the schemas give a type of
// "Normal", in these, and wherever else an identity stands.
var (
	sensitiveElements = []string{
		"emergency-ind", "alert-ind", "imminentperil-ind", "alert-ind-rcvd", "emergency-ind-rcvd",
		"target-client-id", "include", "group-geo-area-ind", "associated-group-id",
	}
	holdsIdentity   = regexp.MustCompile(`(?i)\b(?:sips?|tel|urn:uuid)(?::|%3a)`)
	identityPattern = regexp.MustCompile(`^\s*(?i:sips?|tel|urn:uuid):`)
)

func encryptDocument(key Key, document []byte) ([]byte, error) {
	return rewrite(key, document, func(r *rewriter, start xml.StartElement, at int64) error {
		from, element := r.InputOffset(), start.Name.Local
		sensitive := slices.Contains(sensitiveElements, element) || identityPattern.Match(r.in[from:min(from+16, int64(len(r.in)))])
		r.editAttributes(at, func(name, value string) string {
			switch {
			case name == "type" && value == "Normal":
				sensitive = true
				return "Encrypted"
			case holdsIdentity.MatchString(value), name == "client", name == "id" && (element == "tuple" || element == "entity"):
				return encryptURI(key, r.aead, value)
			}
			return value
		})
		if !sensitive || bytes.HasSuffix(r.in[:from], []byte("/>")) {
			return nil
		}
		if err := r.Skip(); err != nil {
			return err
		}
		to := int64(bytes.LastIndex(r.in[:r.InputOffset()], []byte("</")))
		r.replace(from, to, fmt.Appendf(nil, `<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#Content">`+
			`<EncryptionMethod Algorithm="%s"/><KeyInfo xmlns="%s"><KeyName>%s</KeyName></KeyInfo>`+
			`<CipherData><CipherValue>%s</CipherValue></CipherData></EncryptedData>`,
			algorithmGCM, namespaceSignature, key.name(), base64.StdEncoding.EncodeToString(r.aead.Seal(nil, nil, r.in[from:to], nil))))
		return nil
	})
}

// encryptURI follows TS 24.379 6.6.2.3.4.
func encryptURI(key Key, aead cipher.AEAD, uri string) string {
	sealed, encode := aead.Seal(nil, nil, []byte(uri), nil), base64.URLEncoding.EncodeToString
	return "sip:" + encode(sealed[ivSize:]) + ";iv=" + encode(sealed[:ivSize]) + ";key-id=" + encode(key.id.Bytes()) +
		";alg=128-aes-gcm" + encryptedDomain
}

var encryptedURIPattern = regexp.MustCompile(`^\s*sip:([^;]+);iv=([^;]+);key-id=`)

func decryptDocument(key Key, document []byte) ([]byte, error) {
	plain, err := rewrite(key, document, func(r *rewriter, start xml.StartElement, at int64) (err error) {
		if start.Name.Local == "EncryptedData" {
			return r.decryptElement(start, at)
		}
		r.editAttributes(at, func(name, value string) string {
			if name == "type" && strings.EqualFold(value, "Encrypted") {
				return "Normal"
			}
			match := encryptedURIPattern.FindStringSubmatch(value)
			if match == nil {
				return value
			}
			plain, failure := r.open(match[2], match[1])
			err = errors.Join(err, failure)
			return string(plain)
		})
		return err
	})
	if err != nil {
		return nil, ErrDecrypt // The cause could quote the document.
	}
	return plain, nil
}

func (r *rewriter) decryptElement(start xml.StartElement, at int64) error {
	var data struct {
		Value string `xml:"CipherData>CipherValue"`
	}
	if err := r.DecodeElement(&data, &start); err != nil {
		return err
	}
	plain, err := r.open(data.Value)
	r.replace(at, r.InputOffset(), plain)
	return err
}

// open decrypts an IV and a ciphertext, which come in one piece of base64 or in two.
func (r *rewriter) open(pieces ...string) ([]byte, error) {
	var sealed []byte
	for _, piece := range pieces {
		piece, _ = url.PathUnescape(piece) // What is wrong here fails the tag.
		data, _ := decodeBase64(piece)
		sealed = append(sealed, data...)
	}
	return r.aead.Open(nil, nil, sealed, nil)
}
