package siptransport

import (
	"crypto/tls"
	"errors"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// Listen returns a server's transport on UDP and TCP at address, a host:port.
// With port 0 it finds one that is free for both; see [Transport.Addr].
func Listen(address string, config Config) (*Transport, error) {
	if config.TLSAddress != "" && config.TLS == nil {
		return nil, configError("TLSAddress needs a certificate in TLS")
	}
	t, err := newServer(config)
	if err != nil {
		return nil, err
	}
	network, err := socket.Listen(address, config.TLSAddress, mutual(config.TLS), t.socketLimits())
	if err != nil {
		return nil, errors.Join(fmt.Errorf("siptransport: %w", err), t.Close())
	}
	t.use(network)
	return t, nil
}

// mutual asks for a certificate, which a server shows and a client need not.
func mutual(config *tls.Config) *tls.Config {
	if config == nil {
		return nil
	}
	config = config.Clone()
	if config.ClientCAs == nil {
		config.ClientCAs = config.RootCAs
	}
	if config.ClientAuth == tls.NoClientCert {
		config.ClientAuth = tls.VerifyClientCertIfGiven
	}
	return config
}

func newServer(config Config) (*Transport, error) {
	identity, err := mcptt.ParseUserID(config.Identity)
	if err != nil {
		return nil, configError("Identity: %w", err)
	}
	if config.Advertise != "" && !wire.SafeURI(config.Advertise) {
		return nil, configError("Advertise: %q is not a host", config.Advertise)
	}
	t, err := newTransport(config.Limits, config.Timers, config.Logger)
	if err != nil {
		return nil, err
	}
	config.Identity, config.Trusted = string(identity), slices.Clone(config.Trusted)
	t.config, t.directory.cores, t.composer.charging.network = config, config.Trusted, identity.Domain()
	for _, peer := range config.Peers {
		if err := t.AddPeer(peer); err != nil {
			return nil, errors.Join(err, t.Close())
		}
	}
	return t, nil
}
