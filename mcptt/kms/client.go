package kms

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

const maxResponseSize = 1 << 20

var errNotServed = errors.New("kms: no such resource")

// ClientConfig configures a [Client]. Only URL is required.
type ClientConfig struct {
	// URL is the KMS, such as "https://kms.example.org". Private keys come back on this
	// connection, so "http" is taken only for a loopback address.
	URL string
	// Token returns the access token for each request. A KMS in a lab needs none.
	Token func(context.Context) (string, error)
	// Transport reaches the KMS. The default trusts the system's roots. Redirects are not followed.
	Transport http.RoundTripper
}

// Client fetches certificates and keys from a KMS. It is a [Source].
type Client struct {
	config ClientConfig
	http   http.Client
}

// NewClient checks its configuration, and does not call the KMS.
func NewClient(config ClientConfig) (*Client, error) {
	u, err := url.Parse(config.URL)
	if err != nil || u.Host == "" {
		return nil, fmt.Errorf("%w: the URL must look like https://HOST:PORT", ErrBadConfig)
	}
	host, _ := netip.ParseAddr(u.Hostname()) // A name is no loopback address.
	if u.Scheme != "https" && (u.Scheme != "http" || !host.IsLoopback() && u.Hostname() != "localhost") {
		return nil, fmt.Errorf("%w: keys travel only over https, or over http on loopback", ErrBadConfig)
	}
	config.URL = strings.TrimSuffix(strings.TrimSuffix(config.URL, "/")+"/", root)
	c := &Client{config: config, http: http.Client{Transport: config.Transport}}
	c.http.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return c, nil
}

// post returns the KmsMessage of the response.
func (c *Client) post(ctx context.Context, resource string) (*xmltree.Element, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, strings.TrimSuffix(c.config.URL, "/")+root+resource, nil)
	if err != nil {
		return nil, fmt.Errorf("kms: %w", err)
	}
	if c.config.Token != nil {
		token, err := c.config.Token(ctx)
		if err != nil {
			return nil, fmt.Errorf("kms: getting a token: %w", err)
		}
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, fmt.Errorf("kms: %w", cmp.Or(errors.Unwrap(err), err)) // The URL names the user.
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
	case http.StatusUnauthorized, http.StatusForbidden:
		return nil, fmt.Errorf("%w with HTTP %d", ErrRefused, response.StatusCode)
	case http.StatusNotFound, http.StatusNotImplemented:
		return nil, errNotServed
	default:
		return nil, fmt.Errorf("%w: HTTP %d", ErrBadResponse, response.StatusCode)
	}
	data, err := io.ReadAll(io.LimitReader(response.Body, maxResponseSize))
	if err != nil {
		return nil, fmt.Errorf("kms: %w", err)
	}
	return readResponse(data)
}

func readResponse(data []byte) (*xmltree.Element, error) {
	document, err := xmltree.Parse(data, xmltree.Options{})
	switch {
	case err != nil: // Its text could quote a key.
		return nil, fmt.Errorf("%w: not XML", ErrBadResponse)
	case document.Find("KmsError") != nil:
		return nil, fmt.Errorf("%w with error %.10s", ErrRefused, document.Find("ErrorCode").Text())
	case document.Find("EncryptedData") != nil || document.Find("UserDecryptKey").Child("EncryptedKey") != nil:
		return nil, fmt.Errorf("%w: keys wrapped under a transport key (TrK) are not supported", ErrBadResponse)
	}
	return document.Find("KmsMessage"), nil
}

// fields reads the children of one element, and remembers the first that is bad.
type fields struct {
	*xmltree.Element
	err error
}

func (f *fields) check(name string, ok bool) {
	if !ok && f.err == nil {
		f.err = fmt.Errorf("%w: %s is missing or malformed", ErrBadResponse, name)
	}
}

func (f *fields) number(name string) uint64 {
	n, err := strconv.ParseUint(f.Child(name).Text(), 10, 64)
	f.check(name, err == nil)
	return n
}

func (f *fields) bytes(name string) []byte {
	data, err := hex.DecodeString(strings.Join(strings.Fields(f.Child(name).Text()), ""))
	f.check(name, err == nil && len(data) > 0)
	return data
}

func revoked(e *xmltree.Element) bool {
	value, _ := xmltree.Bool(e.Child("Revoked").Text())
	return value
}

func readCertificate(e *xmltree.Element) (Certificate, error) {
	if revoked(e) {
		return Certificate{}, fmt.Errorf("%w: the certificate is revoked", ErrBadResponse)
	}
	f := fields{Element: e}
	c := Certificate{
		URI: strings.Clone(e.Child("KmsUri").Text()), KeyPeriod: f.number("UserKeyPeriod"), KeyOffset: f.number("UserKeyOffset"),
		EncryptionKey: f.bytes("PubEncKey"), AuthenticationKey: f.bytes("PubAuthKey"),
	}
	// Table D.3.2.2-1 and the schema spell it differently.
	f.check("UserIdFormat", cmp.Or(e.Child("UserIdFormat"), e.Child("UserIDFormat")).Text() == "2")
	for domain := range e.Child("KmsDomainList").Children() {
		c.Domains = append(c.Domains, strings.Clone(domain.Text()))
	}
	return c, f.err
}

// Certificates implements [Source], with the requests of D.2.3 and D.2.5. A partner's
// certificate that is revoked or malformed is left out.
func (c *Client) Certificates(ctx context.Context) ([]Certificate, error) {
	message, err := c.post(ctx, "init")
	if err != nil {
		return nil, err
	}
	own, err := readCertificate(message.Find("KmsCertificate"))
	if err != nil {
		return nil, err
	}
	if message, err = c.post(ctx, "certcache"); err != nil && !errors.Is(err, errNotServed) && !errors.Is(err, ErrRefused) {
		return nil, err
	}
	certificates := []Certificate{own}
	for e := range message.Child("KmsCertCache").Children() {
		if partner, err := readCertificate(cmp.Or(e.Child("KmsCertificate"), e)); err == nil && partner.URI != own.URI {
			certificates = append(certificates, partner)
		}
	}
	return certificates, nil
}

// KeySet implements [Source], with the request of D.2.4.
func (c *Client) KeySet(ctx context.Context, identity mcptt.UserID, at time.Time) (KeySet, error) {
	escaped := strings.ReplaceAll(url.QueryEscape(string(identity)), "+", "%20")
	message, err := c.post(ctx, fmt.Sprintf("keyprov/%s/%016X", escaped, mikey.Timestamp(at.Truncate(time.Second))))
	if err != nil {
		return KeySet{}, err
	}
	for e := range message.Child("KmsKeyProv").All("KmsKeySet") {
		if user, _ := mcptt.ParseUserID(e.Child("UserUri").Text()); user != identity || revoked(e) {
			continue
		}
		f := fields{Element: e}
		set := KeySet{
			Period: f.number("KeyPeriodNo"), ValidationToken: f.bytes("UserPubTokenPVT"),
			DecryptionKey: vault.NewSecret(f.bytes("UserDecryptKey")), SigningKey: vault.NewSecret(f.bytes("UserSigningKeySSK")),
		}
		return set, f.err
	}
	return KeySet{}, fmt.Errorf("%w: it has no key set for the identity", ErrBadResponse)
}
