package xmlsec

import (
	"bytes"
	"cmp"
	"net/url"
	"strings"
)

// openReferred opens the bodies that the URIs of a REFER's list hold, which have signatures and
// ciphertext of their own (TS 24.379 6.6.3.1).
func openReferred(key Key, list []byte) ([]byte, error) {
	if !bytes.Contains(bytes.ToLower(list), []byte("body=")) {
		return list, nil
	}
	return rewrite(nil, nil, list, func(r *rewriter, start tag) (err error) {
		r.editAttributes(start, func(name []byte, uri string) string {
			target, headers, found := strings.Cut(uri, "?")
			if !found || string(name) != "uri" {
				return uri
			}
			fields := strings.Split(headers, "&")
			for i, field := range fields {
				if name, value, _ := strings.Cut(field, "="); strings.EqualFold(name, "body") {
					opened, failure := openHeader(key, value)
					fields[i], err = name+"="+opened, cmp.Or(err, failure)
				}
			}
			return target + "?" + strings.Join(fields, "&")
		})
		return err
	})
}

// openHeader goes by how the body begins, as its reader does, so the URI's Content-Type may stay.
func openHeader(key Key, value string) (string, error) {
	content, err := url.PathUnescape(value)
	if content = strings.TrimLeft(content, "\r\n"); err != nil || !MayBeProtected("", []byte(content)) {
		return value, nil //nolint:nilerr // Its reader is more lenient, and refuses ciphertext.
	}
	contentType := typeInfo
	if first, _, _ := strings.Cut(content, "\n"); strings.HasPrefix(first, "--") {
		contentType = `multipart/mixed;boundary="` + strings.TrimSpace(first[2:]) + `"`
	}
	body, err := Split(contentType, []byte(content))
	if err != nil {
		return "", err
	}
	for _, p := range body.parts {
		if p.is(typeLists) { // Nothing nests deeper.
			return "", ErrDecrypt
		}
	}
	if body, _, err = body.Open(key); err != nil {
		return "", err
	}
	_, data := body.Join()
	return strings.ReplaceAll(url.QueryEscape(string(data)), "+", "%20"), nil
}
