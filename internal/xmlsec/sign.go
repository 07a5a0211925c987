package xmlsec

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"hash"
	"net/url"
	"strings"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"
	"github.com/russellhaering/goxmldsig/etreeutils"
)

const (
	namespaceSignature = "http://www.w3.org/2000/09/xmldsig#"
	signaturesStart    = `<?xml version="1.0" encoding="UTF-8"?><signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0">`
	signaturesEnd      = `</signatures>`
	// maxSignaturesSize keeps canonicalisation cheap for a body that nobody has signed.
	maxSignaturesSize = 32 << 10
)

func (k Key) mac(data []byte) []byte {
	h := hmac.New(sha256.New, *k.integrity.Open())
	h.Write(data)
	return h.Sum(nil)
}

// signer writes the part that holds a body's signatures.
type signer struct {
	name string
	mac  hash.Hash
	out  []byte
}

func newSigner(key Key, out []byte) *signer {
	return &signer{key.name(), hmac.New(sha256.New, *key.integrity.Open()), append(out, signaturesStart...)}
}

// add signs a part's bytes (TS 24.379 F.6). It writes SignedInfo in canonical form.
func (s *signer) add(p part) {
	digest := sha256.Sum256(p.data)
	out := appendAll(s.out, `<Signature xmlns="`+namespaceSignature+`">`)
	info := len(out)
	out = appendAll(out, `<SignedInfo xmlns="`+namespaceSignature+`">`+
		`<CanonicalizationMethod Algorithm="`+string(dsig.CanonicalXML10RecAlgorithmId)+`"></CanonicalizationMethod>`+
		`<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"></SignatureMethod><Reference URI="cid:`, p.id,
		`"><DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"></DigestMethod><DigestValue>`)
	out = append(base64.StdEncoding.AppendEncode(out, digest[:]), `</DigestValue></Reference></SignedInfo>`...)
	s.mac.Reset()
	s.mac.Write(out[info:])
	out = base64.StdEncoding.AppendEncode(append(out, `<SignatureValue>`...), s.mac.Sum(digest[:0]))
	s.out = appendAll(out, `</SignatureValue><KeyInfo><KeyName>`, s.name, `</KeyName></KeyInfo></Signature>`)
}

func (s *signer) finish() []byte { return append(s.out, signaturesEnd...) }

// readSignatures verifies each signature, and adds the digests that it vouches for, by
// Content-ID. Whatever a signature says of its algorithms, it must be a whole HMAC-SHA256.
func readSignatures(key Key, data []byte, digests map[string][]byte) error {
	document := etree.NewDocument()
	if len(data) > maxSignaturesSize || document.ReadFromBytes(data) != nil || document.Root() == nil {
		return ErrIntegrity
	}
	for _, signature := range document.Root().SelectElements("Signature") {
		info := signature.SelectElement("SignedInfo")
		if info == nil {
			return ErrIntegrity
		}
		canonical, err := canonicalise(info)
		if err != nil || !hmac.Equal(base64In(signature, "SignatureValue"), key.mac(canonical)) {
			return ErrIntegrity
		}
		for _, reference := range info.SelectElements("Reference") {
			id, _ := url.PathUnescape(strings.TrimPrefix(reference.SelectAttrValue("URI", ""), "cid:"))
			digests[id] = base64In(reference, "DigestValue")
		}
	}
	return nil
}

func base64In(parent *etree.Element, name string) []byte {
	child := parent.SelectElement(name)
	if child == nil {
		return nil
	}
	data, _ := decodeBase64(child.Text()) // What is wrong here matches nothing.
	return data
}

func canonicalise(info *etree.Element) ([]byte, error) {
	scope, err := etreeutils.NSBuildParentContext(info)
	if err != nil {
		return nil, err
	}
	detached, err := etreeutils.NSDetatch(scope, info)
	if err != nil {
		return nil, err
	}
	method := info.SelectElement("CanonicalizationMethod")
	if method != nil && strings.Contains(method.SelectAttrValue("Algorithm", ""), "xml-exc-c14n") {
		return dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("").Canonicalize(detached)
	}
	return dsig.MakeC14N10RecCanonicalizer().Canonicalize(detached)
}

// verifyDigest returns the start of a part's digest, if that was signed.
func verifyDigest(p part, digests map[string][]byte) (uint64, error) {
	digest := sha256.Sum256(p.data)
	if !bytes.Equal(digest[:], digests[strings.TrimPrefix(p.id, "cid:")]) {
		return 0, ErrIntegrity
	}
	return binary.BigEndian.Uint64(digest[:]), nil
}
