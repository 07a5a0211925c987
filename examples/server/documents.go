package main

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strconv"

	"github.com/mcptt-go/sdk/group/xcap"
)

// serveDocuments puts the site under /xcap/, and takes subscriptions to it.
func (w *wiring) serveDocuments(context.Context) error {
	trusted := w.xcapTrusted
	if w.lab() {
		trusted = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
	}
	if w.http == "" {
		return nil
	}
	root := w.xcapRoot
	if root == "" && w.httpAddr.Addr().IsLoopback() {
		root = "http://" + w.httpAddr.String() + "/xcap"
	} else if host := w.reachedAt(w.httpAddr); root == "" && host != "" {
		root = "http://" + host + "/xcap"
	}
	if root == "" || !w.takesTokens() && len(trusted) == 0 {
		w.log.Info("no documents are served: that needs -issuer or -xcap-trust, and -xcap-root if -http is every address")
		return nil
	}
	config := xcap.ServerConfig{
		Directory: w.site, Root: root, Transport: w.transport, Authenticator: w.config.Authenticator, Trusted: trusted,
		Servers:   []xcap.AuthorisedServer{{Identity: w.identity}},
		Initial:   xcap.Initial{Server: w.identity, SIPAddress: w.sipAddress(), KMS: w.protection.keys.URL},
		OnFailure: func(err error) { w.monitor.count("documents", err) },
	}
	if guard := w.protection.guard; guard != nil {
		config.Keys = guard
	}
	documents, err := xcap.NewServer(config)
	if err != nil {
		return fmt.Errorf("-xcap-root: %w", err)
	}
	w.onStop(documents.Close)
	w.documents.Store(documents)
	return nil
}

// document never answers 404 while the server starts, since a handset would drop its copy.
func (w *wiring) document(out http.ResponseWriter, request *http.Request) {
	if documents := w.documents.Load(); documents != nil {
		documents.ServeHTTP(out, request)
	} else {
		http.Error(out, "no documents are served now", http.StatusServiceUnavailable)
	}
}

// sipAddress is where handsets register. Behind a SIP core that is not here.
func (w *wiring) sipAddress() string {
	switch secure := w.reachedAt(w.transport.TLSAddr()); {
	case len(w.trusted) > 0:
		return ""
	case w.tlsCert != "" && secure != "":
		return "sips:" + secure
	}
	return w.reachedAt(w.transport.Addr())
}

// reachedAt returns the HOST:PORT that others use for one of this server's addresses; empty if
// that is not known.
func (w *wiring) reachedAt(local netip.AddrPort) string {
	switch host := local.Addr().Unmap(); {
	case !host.IsUnspecified() && w.advertise == "":
		return netip.AddrPortFrom(host, local.Port()).String()
	case w.advertise == "" && !w.lab():
		return ""
	}
	return net.JoinHostPort(cmp.Or(w.advertise, "127.0.0.1"), strconv.Itoa(int(local.Port())))
}
