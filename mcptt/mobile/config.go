package mobile

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"syscall"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

// Listener is the app's side of a [Client]. The client calls it from its own threads.
type Listener interface {
	// OnEvent gets the events one at a time, in order. It may call the client.
	OnEvent(event *Event)
	// OnSocket gets the descriptor of each new socket, to bind it to a network or to mark it.
	// It must not wait, call the client or close the socket. An error fails that socket.
	OnSocket(descriptor int64) error
	// AccessToken is asked before each sign-on and each fetch of keys, if Config.UseAccessToken
	// is set. It may wait, and should cache. After an error the last token is used.
	AccessToken() (string, error)
}

// Config says who the user is and where the servers are. User and Servers are required.
type Config struct {
	// User is the MCPTT ID, such as "sip:alice@mcx.example".
	User string
	// Servers are SIP URIs or host:port, in order of preference, with commas between.
	Servers string
	// Proxy is the outbound proxy of a SIP core, if there is one.
	Proxy string
	// Groups are joined from the start. They have commas or spaces between them.
	Groups string
	// StorePath is a file in the app's private folder. It keeps an emergency, the groups and
	// the device's ID when the app is killed. Without it they are lost.
	StorePath string

	// Username and Password answer a SIP core. Username defaults to the name in User.
	Username, Password string
	// UseAccessToken makes the client sign on with the listener's token.
	UseAccessToken bool
	// TrustedCertificates, in PEM, take the place of the system's for SIP on TLS.
	TrustedCertificates []byte

	// KMS is the URL of the key management server. With it, speech and signalling are
	// encrypted as the groups demand. Without it, a protected group cannot be heard.
	KMS string
	// KMSCertificates, in PEM, take the place of the system's for KMS.
	KMSCertificates []byte
	// KeyFolder is a private folder for the keys, which the client makes. Without it they are
	// fetched again at each start.
	KeyFolder string

	// ManualAnswer makes ordinary calls ring until [Client.Answer].
	ManualAnswer bool
	// Preestablished keeps a session with the server ready for the next call.
	Preestablished bool
	// QuietInAlertArea keeps the client from raising the user's alert when she enters an emergency alert area.
	QuietInAlertArea bool
	// Microphone, if set, allows ambient listening. Leave it out of an app that is not for public safety.
	Microphone Microphone
	// KeepAliveSeconds is the time between keep-alives. Zero takes the client's default.
	KeepAliveSeconds int32
	// DSCP marks speech and floor packets, from 0 to 63. Voice is usually 46.
	DSCP int32
}

func (c *Config) transport(listener Listener) (siptransport.ClientConfig, error) {
	config := siptransport.ClientConfig{Server: c.Servers, Proxy: c.Proxy, Network: &siptransport.Network{Control: socketHook(listener)}}
	if c.Password != "" {
		config.Credentials = &siptransport.Credentials{Username: c.Username, Password: c.Password}
	}
	var err error
	config.TLS, err = trusting(c.TrustedCertificates, "TrustedCertificates")
	return config, err
}

// trusting returns nil for the system's roots.
func trusting(certificates []byte, field string) (*tls.Config, error) {
	if len(certificates) == 0 {
		return nil, nil
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(certificates) {
		return nil, fmt.Errorf("mobile: %w: %s holds no certificate in PEM", mcptt.ErrBadConfig, field)
	}
	return &tls.Config{RootCAs: roots}, nil
}

func (c *Config) guard(ctx context.Context, listener Listener, of client.Config) (*security.Client, error) {
	trust, err := trusting(c.KMSCertificates, "KMSCertificates")
	if err != nil {
		return nil, err
	}
	// Keys are fetched seldom, and a kept connection would not outlast a change of network.
	web := &http.Transport{TLSClientConfig: trust, DialContext: (&net.Dialer{Control: socketHook(listener)}).DialContext, DisableKeepAlives: true}
	config := security.Config{Identity: of.User}
	if config.KMS, err = kms.NewClient(kms.ClientConfig{URL: c.KMS, Token: of.Token, Transport: web}); err != nil {
		return nil, err
	}
	if c.KeyFolder != "" {
		if config.Vault, err = vault.OpenDir(c.KeyFolder); err != nil {
			return nil, err
		}
	}
	return security.NewClient(ctx, security.ClientConfig{Config: config})
}

func (c *Config) media(listener Listener, transport *siptransport.Transport) (media.Config, error) {
	if int32(uint8(c.DSCP)) != c.DSCP {
		return media.Config{}, fmt.Errorf("mobile: %w: DSCP is %d", mcptt.ErrBadConfig, c.DSCP)
	}
	return media.Config{DSCP: uint8(c.DSCP), Network: &media.Network{LocalAddr: transport.LocalAddr, Control: socketHook(listener)}}, nil
}

func (c *Config) client(listener Listener) client.Config {
	config := client.Config{User: mcptt.UserID(c.User), KeepAlive: time.Duration(c.KeepAliveSeconds) * time.Second}
	config.QuietInAlertArea = c.QuietInAlertArea
	for id := range strings.FieldsSeq(strings.ReplaceAll(c.Groups, ",", " ")) {
		config.Groups = append(config.Groups, mcptt.GroupID(id))
	}
	config.Preestablished = c.Preestablished
	if config.Microphone = opening(c.Microphone); c.ManualAnswer {
		config.AnswerMode = mcptt.AnswerManual
	}
	if c.UseAccessToken {
		config.Token = func(ctx context.Context) (string, error) { return accessToken(ctx, listener) }
	}
	return config
}

// accessToken does not wait for the app past ctx, since Close waits for it.
func accessToken(ctx context.Context, listener Listener) (string, error) {
	var token string
	done := make(chan error, 1)
	go func() {
		var err error
		token, err = listener.AccessToken()
		done <- err
	}()
	select {
	case err := <-done:
		return token, err
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

func socketHook(listener Listener) func(string, string, syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) error {
		var refused error
		err := raw.Control(func(descriptor uintptr) { refused = listener.OnSocket(int64(descriptor)) })
		return errors.Join(err, refused)
	}
}
