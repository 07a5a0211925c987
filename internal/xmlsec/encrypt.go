package xmlsec

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"errors"
	"html"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/internal/xmltree"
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
	scanner
	aead   cipher.AEAD
	out    []byte
	copied int
}

// rewrite appends the result to dst, and calls visit for each start tag.
func rewrite(dst []byte, aead cipher.AEAD, document []byte, visit func(*rewriter, tag) error) ([]byte, error) {
	if bytes.IndexByte(document, 0) >= 0 { // In UTF-16 nothing would be found, and all go in the clear.
		return nil, errMalformed
	}
	r := &rewriter{scanner: scanner{in: document}, aead: aead, out: dst}
	for {
		t, err := r.next()
		if t.opens {
			err = visit(r, t)
		}
		if err != nil {
			return nil, err
		} else if !t.opens && !t.closes {
			return append(r.out, r.in[r.copied:]...), nil
		}
	}
}

// drop leaves out in[from:to]. The caller appends to out what takes its place.
func (r *rewriter) drop(from, to int) { r.out, r.copied = append(r.out, r.in[r.copied:from]...), to }

// editAttributes rewrites the start tag that has just been read.
func (r *rewriter) editAttributes(t tag, edit func(name []byte, value string) string) {
	for a := range r.attributes(t) {
		value := html.UnescapeString(string(r.in[a.from:a.to]))
		if edited := edit(a.name, value); edited != value {
			r.drop(a.from, a.to)
			r.out = append(r.out, html.EscapeString(edited)...)
		}
	}
}

// The sensitive data of TS 24.379 4.8 is in the elements that the schemas give a type of
// "Normal", in these, and wherever else an identity stands.
var (
	sensitiveElements = []string{
		"emergency-ind", "alert-ind", "imminentperil-ind", "alert-ind-rcvd", "emergency-ind-rcvd",
		"target-client-id", "include",
	}
	holdsIdentity   = regexp.MustCompile(`(?i)\b(?:sips?|tel|urn:uuid)(?::|%3a)`)
	identityPattern = regexp.MustCompile(`^\s*(?i:sips?|tel|urn:uuid):`)
)

// beginsWithIdentity spares most elements the pattern, which is slow.
func beginsWithIdentity(content []byte) bool {
	start := content[:min(16, len(content))]
	return bytes.IndexByte(start, ':') >= 0 && start[0] != '<' && identityPattern.Match(start)
}

func appendEncrypted(dst []byte, key Key, aead cipher.AEAD, document []byte) ([]byte, error) {
	name, sealed := key.name(), make([]byte, 0, 128)
	return rewrite(dst, aead, document, func(r *rewriter, start tag) error {
		element := string(start.name)
		sensitive := slices.Contains(sensitiveElements, element) || beginsWithIdentity(r.in[start.to:])
		r.editAttributes(start, func(name []byte, value string) string {
			switch {
			case string(name) == "type" && value == "Normal":
				sensitive = true
				return "Encrypted"
			case strings.ContainsAny(value, ":%") && holdsIdentity.MatchString(value), string(name) == "client",
				string(name) == "id" && (element == "tuple" || element == "entity"):
				return encryptURI(key, aead, value)
			}
			return value
		})
		if !sensitive || start.closes {
			return nil
		}
		end, err := r.endOf(start)
		if err != nil {
			return err
		}
		sealed = aead.Seal(sealed[:0], nil, r.in[start.to:end.from], nil)
		r.drop(start.to, end.from)
		r.out = appendAll(r.out, `<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#Content">`+
			`<EncryptionMethod Algorithm="`+algorithmGCM+`"/><KeyInfo xmlns="`+namespaceSignature+`"><KeyName>`, name,
			`</KeyName></KeyInfo><CipherData><CipherValue>`)
		r.out = append(base64.StdEncoding.AppendEncode(r.out, sealed), `</CipherValue></CipherData></EncryptedData>`...)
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
	aead, err := key.aead()
	if err != nil {
		return nil, ErrDecrypt
	}
	plain, err := rewrite(nil, aead, document, func(r *rewriter, start tag) (err error) {
		if string(start.name) == "EncryptedData" {
			return r.decryptElement(start)
		}
		r.editAttributes(start, func(name []byte, value string) string {
			if string(name) == "type" && strings.EqualFold(value, "Encrypted") {
				return "Normal"
			}
			match := encryptedURIPattern.FindStringSubmatch(value)
			if match == nil {
				return value
			}
			plain, failure := r.open(match[2], match[1])
			err = errors.Join(err, failure)
			if _, headers, found := strings.Cut(value, "?"); found { // In a REFER they may follow in the clear.
				return string(plain) + "?" + headers
			}
			return string(plain)
		})
		return err
	})
	if err != nil {
		return nil, ErrDecrypt // The cause could quote the document.
	}
	return plain, nil
}

func (r *rewriter) decryptElement(start tag) error {
	end, err := r.endOf(start)
	if err != nil {
		return err
	}
	element, err := xmltree.Parse(r.in[start.from:end.to], xmltree.Options{})
	if err != nil {
		return err
	}
	plain, err := r.open(element.Child("CipherData", "CipherValue").Text())
	r.drop(start.from, end.to)
	r.out = append(r.out, plain...)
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
