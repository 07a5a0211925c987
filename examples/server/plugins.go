package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/group/xcap"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/auth"
	"github.com/mcptt-go/sdk/mcptt/bearer"
	"github.com/mcptt-go/sdk/mcptt/bearer/n5"
	"github.com/mcptt-go/sdk/mcptt/bearer/rx"
	"github.com/mcptt-go/sdk/mcptt/control/recording"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
	"github.com/mcptt-go/sdk/mcptt/store/bolt"
)

// parts is what the steps of the wiring leave for later ones.
type parts struct {
	site             *group.Site
	siteLoaded       uint64
	domain, identity string
	tls              *tls.Config
	transport        *siptransport.Transport
	relay            *media.Relay
	recorder         *recording.Recorder
	storeName        string
	monitor          *monitor
	api              atomic.Pointer[http.ServeMux]
	ready            atomic.Bool
	httpAddr         netip.AddrPort
	documents        atomic.Pointer[xcap.Server]
}

func (w *wiring) listen(context.Context) error {
	address, err := w.listenAddress("-sip", w.sip)
	if err != nil {
		return err
	}
	if w.tls, err = w.readCertificates(); err != nil {
		return err
	}
	config := siptransport.Config{Identity: w.identity, Advertise: w.advertise, TLS: w.tls, Trusted: w.trusted, Logger: w.log}
	config.BoundPortOnly = w.boundPortOnly
	config.TrustedOnly = !w.lab() && !w.takesTokens() // Nothing but the core vouches for a user.
	if w.tlsCert != "" {
		secure := netip.AddrPortFrom(address.Addr(), address.Port()+min(1, address.Port()))
		if secure, err = w.listenAddress("-sips", cmp.Or(w.sips, secure.String())); err != nil {
			return err
		}
		config.TLSAddress = secure.String()
	}
	for _, route := range w.routes {
		config.Peers = append(config.Peers, siptransport.Peer{URI: string(route.Peer)})
	}
	if w.config.Router, err = role.NewRoutes(w.routes...); err != nil {
		return fmt.Errorf("-route: %w", err)
	}
	if w.transport, err = siptransport.Listen(address.String(), config); err != nil {
		return err
	}
	w.onStop(w.transport.Close)
	w.config.Transport = w.transport
	if w.tlsCert != "" {
		w.log.Info("SIP on TLS", "address", w.transport.TLSAddr())
	}
	return nil
}

func (w *wiring) listenAddress(flag, text string) (netip.AddrPort, error) {
	resolved, err := net.ResolveUDPAddr("udp", text)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("%s: %w", flag, err)
	}
	host := cmp.Or(resolved.AddrPort().Addr().Unmap(), netip.IPv4Unspecified())
	if w.lab() && !host.IsLoopback() {
		return netip.AddrPort{}, fmt.Errorf("%s %s: lab mode authenticates nobody, so it listens on loopback only; give -issuer or -trust", flag, text)
	}
	return netip.AddrPortFrom(host, resolved.AddrPort().Port()), nil
}

func (w *wiring) readCertificates() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if w.tlsCert != "" {
		pair, err := auth.LoadKeyPair(w.tlsCert, w.tlsKey, func(err error) { w.monitor.count("certificate", err) })
		if err != nil {
			return nil, fmt.Errorf("-tls-cert and -tls-key: %w", err)
		}
		pair.Use(config)
	}
	if w.ca != "" {
		authorities, err := os.ReadFile(w.ca)
		if err != nil {
			return nil, fmt.Errorf("-tls-ca: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(authorities) {
			return nil, fmt.Errorf("-tls-ca: %s holds no certificate", w.ca)
		}
		config.ClientCAs = config.RootCAs
	}
	return config, nil
}

func (w *wiring) openMedia(context.Context) (err error) {
	w.media.Addr = w.transport.Addr().Addr()
	if advertised, err := netip.ParseAddr(w.advertise); err == nil && !w.media.Advertise.IsValid() {
		w.media.Advertise = advertised
	}
	if w.media.Addr.IsUnspecified() && !w.media.Advertise.IsValid() {
		return fmt.Errorf("-sip %s is every address: name the one for media with -media-advertise", w.sip)
	}
	if w.relay, err = media.NewRelay(w.media); err != nil {
		return err
	}
	w.onStop(w.relay.Close)
	w.config.Relay = w.relay
	return nil
}

func (w *wiring) openStore(context.Context) error {
	if w.data == "" {
		cache, err := os.UserCacheDir()
		if err != nil {
			return fmt.Errorf("give -data: %w", err)
		}
		// Two servers on one machine get a folder each.
		w.data = filepath.Join(cache, "mcptt", "server-"+strings.ReplaceAll(w.transport.Addr().String(), ":", "-"))
	}
	w.storeName = filepath.Join(w.data, "mcptt.db")
	store, err := bolt.Open(w.storeName)
	if err != nil {
		return err
	}
	w.onStop(store.Close)
	w.config.Store = store
	w.log.Info("store opened", "folder", w.data)
	return nil
}

func (w *wiring) trustIssuer(context.Context) error {
	if !w.takesTokens() {
		return nil
	}
	web := &http.Transport{TLSClientConfig: w.tls.Clone(), Proxy: http.ProxyFromEnvironment}
	config := auth.Config{
		Issuer: w.issuer, Audience: w.audience, Transport: web, Store: w.config.Store,
		OnFailure: func(err error) { w.monitor.count("issuer", err) },
	}
	if strings.Contains(w.issuerKeys, "://") {
		config.KeysURL = w.issuerKeys
	} else {
		config.KeysFile = w.issuerKeys
	}
	verifier, err := auth.New(config)
	if err != nil {
		return fmt.Errorf("-issuer: %w", err)
	}
	w.onStop(verifier.Close)
	w.config.Authenticator = verifier
	return nil
}

func (w *wiring) connectPolicy(context.Context) error {
	options := bearer.Options{OnFailure: func(_ mcptt.BearerID, err error) { w.monitor.count("bearers", err) }}
	switch {
	case w.pcf != "":
		listener, err := net.Listen("tcp", cmp.Or(w.pcfListen, netip.AddrPortFrom(w.transport.Addr().Addr(), 0).String()))
		if err != nil {
			return fmt.Errorf("-pcf-listen: %w", err)
		}
		pcf, err := n5.New(n5.Config{URL: w.pcf, TLS: w.tls, Listener: listener, Store: w.config.Store, Options: options})
		if err != nil {
			_ = listener.Close()
			return fmt.Errorf("-pcf and -pcf-listen: %w", err)
		}
		w.onStop(pcf.Close)
		w.config.Bearers = pcf
	case w.pcrf != "":
		pcrf, err := rx.New(rx.Config{
			Address: w.pcrf, OriginHost: cmp.Or(w.host, "mcptt."+w.domain), OriginRealm: w.domain, Options: options,
			OnConnection: func(err error) { w.monitor.report("pcrf", err) },
		})
		if err != nil {
			return fmt.Errorf("-pcrf: %w", err)
		}
		w.onStop(pcrf.Close)
		w.config.Bearers = pcrf
	}
	return nil
}
