package xmlsec

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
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

// signature signs a part's bytes (TS 24.379 F.6). It writes SignedInfo in canonical form.
func signature(key Key, p part) string {
	digest := sha256.Sum256(p.data)
	info := `<SignedInfo xmlns="` + namespaceSignature + `">` +
		`<CanonicalizationMethod Algorithm="` + string(dsig.CanonicalXML10RecAlgorithmId) + `"></CanonicalizationMethod>` +
		`<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"></SignatureMethod>` +
		`<Reference URI="cid:` + p.id + `"><DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"></DigestMethod>` +
		`<DigestValue>` + base64.StdEncoding.EncodeToString(digest[:]) + `</DigestValue></Reference></SignedInfo>`
	return `<Signature xmlns="` + namespaceSignature + `">` + info +
		`<SignatureValue>` + base64.StdEncoding.EncodeToString(key.mac([]byte(info))) + `</SignatureValue>` +
		`<KeyInfo><KeyName>` + key.name() + `</KeyName></KeyInfo></Signature>`
}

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
