package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testissuer"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

// authority signs certificates for 127.0.0.1.
type authority struct {
	t           *testing.T
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
	file        string
}

func newAuthority(t *testing.T) *authority {
	a := &authority{t: t}
	a.certificate, a.key, a.file, _ = a.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: rand.Text()}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
	return a
}

func (a *authority) sign(template *x509.Certificate) (certificate *x509.Certificate, key *ecdsa.PrivateKey, certFile, keyFile string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(a.t, err)
	template.NotAfter = time.Now().Add(time.Hour)
	parent, signer := a.certificate, a.key
	if parent == nil {
		parent, signer = template, key
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	require.NoError(a.t, err)
	certificate, err = x509.ParseCertificate(signed)
	require.NoError(a.t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(a.t, err)
	certFile, keyFile = filepath.Join(a.t.TempDir(), "cert.pem"), filepath.Join(a.t.TempDir(), "key.pem")
	require.NoError(a.t, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}), 0o600))
	require.NoError(a.t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), 0o600))
	return certificate, key, certFile, keyFile
}

// flags give a server a certificate of a, and make it trust a.
func (a *authority) flags(more ...string) []string {
	_, _, certFile, keyFile := a.sign(&x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}})
	return append([]string{"-tls-cert", certFile, "-tls-key", keyFile, "-tls-ca", a.file}, more...)
}

func (a *authority) trusted() *tls.Config {
	config := &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS12}
	config.RootCAs.AddCert(a.certificate)
	return config
}

func holding(user mcptt.UserID, token string) client.Config {
	return client.Config{User: user, Token: func(context.Context) (string, error) { return token, nil }}
}

func TestTokensBindUsersOverTLS(t *testing.T) {
	issuer, ca := testissuer.Start(t), newAuthority(t)
	p := serve(t, ca.flags("-issuer", issuer.URL)...)
	require.NotContains(t, p.stdout.String(), "lab mode")
	secure := p.prints(&p.stderr, `SIP on TLS" address=(\S+)\n`)
	sip := siptransport.ClientConfig{Server: "sips:" + secure, TLS: ca.trusted()}

	tokens := []string{issuer.Forged(alice), issuer.Expired(alice), issuer.Unsigned(alice), issuer.UnknownKey(alice)}
	for _, token := range tokens {
		refused := newRadio(t, sip, holding(alice, token)).refusal()
		require.Equal(t, mcptt.Status(403), refused.Status)
		require.Equal(t, []mcptt.Warning{101}, refused.Warnings)
	}
	require.Equal(t, []mcptt.Warning{141}, newRadio(t, sip, client.Config{User: alice}).refusal().Warnings, "no token")

	dispatcher := newRadio(t, sip, holding(dispatch, issuer.Token(dispatch))).affiliated()
	issuer.Rotate()
	sip.PublicIdentity = "sip:+4915112345@ims.example"
	raiser := newRadio(t, sip, holding(alice, issuer.Token(alice))).affiliated()
	require.NoError(t, raiser.EmergencyCall(patiently(t), client.Group(fire), client.WithAlert()))
	dispatcher.showsAlerts(alice)
	require.NoError(t, raiser.CancelEmergency(patiently(t), client.Group(fire)))
	dispatcher.showsState(mcptt.Normal)
	for _, token := range tokens {
		require.NotContains(t, p.stderr.String(), strings.Split(token, ".")[1])
	}

	// The keys and the bindings outlast both the issuer and the server.
	issuer.SetDown(true)
	p.stop()
	p.arguments = append(p.arguments, "-sips", secure)
	p.again()
	sip.PublicIdentity = ""
	newRadio(t, sip, holding(bob, issuer.Token(bob))).affiliated().alert()
	raiser.showsAlerts(bob)
}

// freePort returns an address that is free on both UDP and TCP.
func freePort(t *testing.T, host string) string {
	transport, err := siptransport.Listen(net.JoinHostPort(host, "0"), siptransport.Config{Identity: "sip:port@mcx.example"})
	require.NoError(t, err)
	defer transport.Close()
	return transport.Addr().String()
}

func TestServersTrustEachOtherByCertificate(t *testing.T) {
	const visitor mcptt.UserID = "sip:bob@partner.example"
	ca := newAuthority(t)
	own, partner := freePort(t, "127.0.0.1"), freePort(t, "127.0.0.1")
	p := serve(t, ca.flags("-sips", own, "-route", "partner.example=sips:mcptt@"+partner, "-site", copySite(t, string(bob), string(visitor)))...)
	dispatcher := member(t, dispatch, p.sip)
	partnerFlags := []string{"-sips", partner, "-route", "mcx.example=sips:mcptt@" + own, "-site", copySite(t, "mcx.example", "partner.example"), "-tls-ca", ca.file}

	// It knows the right authority, but has a certificate of another.
	impostor := serve(t, newAuthority(t).flags(partnerFlags...)...)
	outsider := newRadio(t, siptransport.ClientConfig{Server: impostor.sip}, client.Config{User: visitor})
	go func() { _ = outsider.Alert(t.Context(), fire) }()
	eventually(t, "the impostor's alert failing", func() bool {
		select {
		case event := <-outsider.Events():
			_, failed := event.(*client.RequestFailed)
			return failed
		default:
			return false
		}
	})
	impostor.stop()
	require.Empty(t, p.get("/audit"))

	guest := member(t, visitor, serve(t, ca.flags(partnerFlags...)...).sip)
	guest.alert()
	dispatcher.showsAlerts(visitor)
	dispatcher.alert()
	guest.showsAlerts(dispatch)
}
