package kms

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"html"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/mcptt"
)

const requestWait = 10 * time.Second

var errBadRequest = errors.New("kms: the path needs an MCPTT ID, and may have an NTP time in hexadecimal")

// ServeHTTP answers the requests init, keyprov, certcache and cert of D.2.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		http.Error(w, "kms: requests are POST", http.StatusMethodNotAllowed)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), requestWait)
	defer cancel()
	var message string
	user, err := s.authenticate(ctx, r)
	if err == nil {
		user, message, err = s.answer(ctx, user, r.URL.EscapedPath())
	}
	switch {
	case errors.Is(err, mcptt.ErrBadToken):
		w.Header().Set("WWW-Authenticate", "Bearer")
		http.Error(w, mcptt.ErrBadToken.Error(), http.StatusUnauthorized)
	case errors.Is(err, ErrRefused):
		http.Error(w, err.Error(), http.StatusForbidden)
	case errors.Is(err, errNotServed):
		http.Error(w, err.Error(), http.StatusNotFound)
	case errors.Is(err, errBadRequest):
		http.Error(w, err.Error(), http.StatusBadRequest)
	case err != nil:
		http.Error(w, "kms: try again", http.StatusServiceUnavailable)
	default:
		address := url.URL{Scheme: "http", Host: r.Host}
		if r.TLS != nil {
			address.Scheme = "https"
		}
		w.Header().Set("Content-Type", "application/xml")
		w.Header().Set("Cache-Control", "no-store")
		fmt.Fprint(w, `<?xml version="1.0" encoding="UTF-8"?><KmsResponse xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0" Version="1.0.0">`,
			element("UserUri", string(user)), element("KmsUri", s.config.URI), element("Time", time.Now().UTC().Format(time.RFC3339)),
			element("ClientReqUrl", address.String()+r.URL.EscapedPath()), "<KmsMessage>", message, "</KmsMessage></KmsResponse>")
	}
}

// authenticate returns no user in a lab.
func (s *Server) authenticate(ctx context.Context, r *http.Request) (mcptt.UserID, error) {
	if s.config.Authenticator == nil {
		// A web page can reach loopback too, and a browser then names its origin.
		if from, _ := netip.ParseAddrPort(r.RemoteAddr); !from.Addr().IsLoopback() || r.Header.Get("Origin") != "" {
			return "", fmt.Errorf("%w: without a token issuer, only programs on this host are served", ErrRefused)
		}
		return "", nil
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return "", mcptt.ErrBadToken
	}
	grant, err := s.config.Authenticator.Authenticate(ctx, token)
	if err == nil && grant.User == "" {
		err = mcptt.ErrBadToken
	}
	return grant.User, err
}

// answer returns the content of the KmsMessage, and whom it is for.
func (s *Server) answer(ctx context.Context, user mcptt.UserID, path string) (_ mcptt.UserID, message string, err error) {
	request, rest, _ := strings.Cut(strings.TrimPrefix(path, root), "/")
	first, second, _ := strings.Cut(rest, "/")
	if first, err = url.PathUnescape(first); err != nil {
		return user, "", errBadRequest
	}
	switch request {
	case "init":
		return user, `<KmsInit Version="1.0.0">` + writeCertificate(s.certificate(), "Root") + "</KmsInit>", nil
	case "keyprov":
		return s.provision(ctx, user, first, second)
	case "cert", "certcache":
		for _, partner := range s.config.Partners {
			if request == "certcache" || partner.URI == first {
				message += writeCertificate(partner, "External")
			}
		}
		if message != "" || request == "certcache" {
			return user, `<KmsCertCache Version="1.0.0">` + message + "</KmsCertCache>", nil
		}
	}
	return user, "", errNotServed
}

func (s *Server) provision(ctx context.Context, caller mcptt.UserID, identity, stamp string) (mcptt.UserID, string, error) {
	user, err := mcptt.ParseUserID(cmp.Or(identity, string(caller)))
	at := time.Now()
	if stamp != "" && err == nil {
		var number uint64
		number, err = strconv.ParseUint(stamp, 16, 64)
		at = mikey.TimeOf(number)
	}
	switch {
	case err != nil:
		return "", "", errBadRequest
	case caller != "" && caller != user:
		return "", "", fmt.Errorf("%w: the token is another's", ErrRefused)
	}
	set, err := s.KeySet(ctx, user, at)
	if err != nil {
		return "", "", err
	}
	period := mikey.Period(set.Period)
	uid := s.authority.UID(string(user), period)
	return user, `<KmsKeyProv Version="1.0.0"><KmsKeySet Version="1.1.0">` + element("KmsUri", s.config.URI) +
		element("UserUri", string(user)) + element("UserID", base64.StdEncoding.EncodeToString(uid[:])) +
		element("ValidFrom", s.authority.Start(period).UTC().Format(time.RFC3339)) +
		element("ValidTo", s.authority.Start(period+1).Add(-time.Second).UTC().Format(time.RFC3339)) +
		fmt.Sprintf("<KeyPeriodNo>%d</KeyPeriodNo><Revoked>false</Revoked><UserDecryptKey>%X</UserDecryptKey>"+
			"<UserSigningKeySSK>%X</UserSigningKeySSK><UserPubTokenPVT>%X</UserPubTokenPVT></KmsKeySet></KmsKeyProv>",
			set.Period, set.DecryptionKey.Reveal(), set.SigningKey.Reveal(), set.ValidationToken), nil
}

func element(name, text string) string {
	return "<" + name + ">" + html.EscapeString(text) + "</" + name + ">"
}

func writeCertificate(c Certificate, role string) string {
	text := fmt.Sprintf(`<KmsCertificate Version="1.1.0" Role="%s">%s<Revoked>false</Revoked><UserIdFormat>2</UserIdFormat>`+
		"<UserKeyPeriod>%d</UserKeyPeriod><UserKeyOffset>%d</UserKeyOffset><PubEncKey>%X</PubEncKey><PubAuthKey>%X</PubAuthKey>"+
		"<ParameterSet>1</ParameterSet>", role, element("KmsUri", c.URI), c.KeyPeriod, c.KeyOffset, c.EncryptionKey, c.AuthenticationKey)
	if len(c.Domains) > 0 {
		text += "<KmsDomainList>"
		for _, domain := range c.Domains {
			text += element("KmsDomain", domain)
		}
		text += "</KmsDomainList>"
	}
	return text + "</KmsCertificate>"
}
