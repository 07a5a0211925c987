package auth

import (
	"crypto/tls"
	"fmt"
	"sync"
	"time"
)

// keyPairCheck is how long a certificate is shown before its files are read again.
const keyPairCheck = time.Second

// KeyPair is a TLS certificate that follows its two files, so that a renewed one is shown
// without a restart. It is safe for concurrent use.
type KeyPair struct {
	certFile, keyFile string
	onFailure         func(error)

	mu          sync.Mutex
	certificate *tls.Certificate
	read        time.Time
}

// LoadKeyPair reads a certificate chain and its key from PEM files. While they cannot be read
// later on, as when only one of them has been replaced, the last good pair is shown, and
// onFailure, unless nil, is told. It must not block.
func LoadKeyPair(certFile, keyFile string, onFailure func(error)) (*KeyPair, error) {
	p := &KeyPair{certFile: certFile, keyFile: keyFile, onFailure: onFailure}
	if err := p.load(); err != nil {
		return nil, err
	}
	return p, nil
}

// Use makes config show the certificate, both as a server and as a client. Connections that
// are already open are not affected by a renewal.
func (p *KeyPair) Use(config *tls.Config) {
	config.Certificates = nil
	config.GetCertificate = func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return p.current(), nil }
	config.GetClientCertificate = func(request *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		if certificate := p.current(); request.SupportsCertificate(certificate) == nil {
			return certificate, nil
		}
		return new(tls.Certificate), nil // none, as crypto/tls does with Certificates
	}
}

func (p *KeyPair) current() *tls.Certificate {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.read) >= keyPairCheck {
		if err := p.load(); err != nil && p.onFailure != nil {
			p.onFailure(err)
		}
	}
	return p.certificate
}

func (p *KeyPair) load() error {
	p.read = time.Now()
	certificate, err := tls.LoadX509KeyPair(p.certFile, p.keyFile)
	if err != nil {
		return fmt.Errorf("auth: reading the certificate %s: %w", p.certFile, err)
	}
	p.certificate = &certificate
	return nil
}
