package auth

import (
	"bytes"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

func readKeyFile(path string) ([]jose.JSONWebKey, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	document, err := io.ReadAll(transform.NewReader(io.LimitReader(file, maxDocumentSize), unicode.BOMOverride(transform.Nop)))
	if err != nil {
		return nil, err
	}
	keys, err := parseKeys(document)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return keys, nil
}

// parseKeys returns the public signing keys of a JWK set, of one JWK, or of PEM text. A key
// that cannot be read does not spoil the others (RFC 7517 5).
func parseKeys(document []byte) (keys []jose.JSONWebKey, err error) {
	document = bytes.TrimSpace(document)
	if bytes.HasPrefix(document, []byte("{")) {
		if keys, err = parseJWKs(document); err != nil {
			return nil, err
		}
	} else {
		keys = parsePEM(document)
	}
	keys = slices.DeleteFunc(keys, func(key jose.JSONWebKey) bool {
		return !key.Valid() || !key.IsPublic() || key.Use != "" && key.Use != "sig"
	})
	if len(keys) == 0 || len(keys) > maxKeys {
		return nil, fmt.Errorf("the key set has %d public signing keys in JWK or PEM form, not 1 to %d", len(keys), maxKeys)
	}
	return keys, nil
}

func parseJWKs(document []byte) (keys []jose.JSONWebKey, err error) {
	var set struct{ Keys []json.RawMessage }
	if err := json.Unmarshal(document, &set); err != nil {
		return nil, fmt.Errorf("reading the key set: %w", err)
	}
	if set.Keys == nil {
		set.Keys = []json.RawMessage{document}
	}
	for _, text := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) == nil {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

// parsePEM takes a certificate only as the holder of a key. Of a chain it takes the first, since
// an authority that signs for the issuer is not the issuer.
func parsePEM(document []byte) (keys []jose.JSONWebKey) {
	var last *x509.Certificate
	for block, rest := pem.Decode(document); block != nil; block, rest = pem.Decode(rest) {
		var key any
		var err error
		switch block.Type {
		case "PUBLIC KEY":
			key, err = x509.ParsePKIXPublicKey(block.Bytes)
		case "RSA PUBLIC KEY":
			key, err = x509.ParsePKCS1PublicKey(block.Bytes)
		case "CERTIFICATE":
			var certificate *x509.Certificate
			if certificate, err = x509.ParseCertificate(block.Bytes); err != nil {
				continue
			}
			if last == nil || last.CheckSignatureFrom(certificate) != nil {
				key = certificate.PublicKey
			}
			last = certificate
		}
		if key != nil && err == nil {
			keys = append(keys, jose.JSONWebKey{Key: key})
		}
	}
	return keys
}
