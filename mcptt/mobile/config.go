package mobile

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

// Listener is the app's side of a [Client]. The client calls it from its own threads.
type Listener interface {
	// OnEvent gets the events one at a time, in order. It may call the client.
	OnEvent(event *Event)
	// OnSocket gets the descriptor of each new socket, to bind it to a network or to mark it.
	// It must not wait, call the client or close the socket. An error fails that socket.
	OnSocket(descriptor int64) error
	// AccessToken is asked before each sign-on if Config.UseAccessToken is set. It may wait,
	// and should cache. After an error the last token is used.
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
	// TrustedCertificates, in PEM, take the place of the system's for TLS.
	TrustedCertificates []byte

	// ManualAnswer makes ordinary calls ring until [Client.Answer].
	ManualAnswer bool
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
	if len(c.TrustedCertificates) > 0 {
		config.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
		if !config.TLS.RootCAs.AppendCertsFromPEM(c.TrustedCertificates) {
			return config, fmt.Errorf("mobile: %w: TrustedCertificates holds no certificate in PEM", mcptt.ErrBadConfig)
		}
	}
	return config, nil
}

func (c *Config) media(listener Listener, transport *siptransport.Transport) (media.Config, error) {
	if int32(uint8(c.DSCP)) != c.DSCP {
		return media.Config{}, fmt.Errorf("mobile: %w: DSCP is %d", mcptt.ErrBadConfig, c.DSCP)
	}
	return media.Config{DSCP: uint8(c.DSCP), Network: &media.Network{LocalAddr: transport.LocalAddr, Control: socketHook(listener)}}, nil
}

func (c *Config) client(listener Listener) client.Config {
	config := client.Config{User: mcptt.UserID(c.User), KeepAlive: time.Duration(c.KeepAliveSeconds) * time.Second}
	for id := range strings.FieldsSeq(strings.ReplaceAll(c.Groups, ",", " ")) {
		config.Groups = append(config.Groups, mcptt.GroupID(id))
	}
	if c.ManualAnswer {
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
