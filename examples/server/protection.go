package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/examples/internal/login"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

// protection is the flags of TS 33.180, and the guard that they make.
type protection struct {
	keys     login.Keys
	peerKeys [][2]string
	nodeKey  string
	lifetime time.Duration
	guard    *security.Server
}

func (p *protection) addFlags(flags *flag.FlagSet) {
	p.keys.AddFlags(flags, "keys in the data folder")
	flags.Func("peer-key", "`X=FILE`: the key shared with the server of -route X; repeatable", func(text string) error {
		match, path, _ := strings.Cut(text, "=")
		if p.peerKeys = append(p.peerKeys, [2]string{match, path}); path == "" {
			return errors.New("want a domain or an identity, an equals sign and a file")
		}
		return nil
	})
	flags.StringVar(&p.nodeKey, "node-key", "", "`file` with the key that the nodes of a cluster share")
	flags.DurationVar(&p.lifetime, "group-key-lifetime", 0, "how often each group's key is replaced (default 168h)")
}

func (w *wiring) protect(ctx context.Context) (err error) {
	p := &w.protection
	if p.keys.URL == "" {
		if len(p.peerKeys) > 0 || p.nodeKey != "" || p.lifetime != 0 {
			return errors.New("-peer-key, -node-key and -group-key-lifetime need -kms")
		}
		return p.keys.Check()
	}
	p.keys.Folder = cmp.Or(p.keys.Folder, filepath.Join(w.data, "keys"))
	p.keys.Transport = &http.Transport{TLSClientConfig: w.tls.Clone(), Proxy: http.ProxyFromEnvironment}
	config := security.ServerConfig{Directory: w.site, GroupKeyLifetime: p.lifetime}
	if config.Config, err = p.keys.Config(mcptt.UserID(w.identity), nil); err != nil {
		return err
	}
	config.Observer = func(warning security.Warning) {
		w.log.Warn(warning.Kind.Error(), "reason", warning.Reason, "user", warning.User, "with", warning.Party.String())
	}
	if config.Peers, err = p.peers(w.routes); err != nil {
		return err
	}
	if p.nodeKey != "" {
		if config.NodeKey, err = vault.ReadFile(p.nodeKey); err != nil {
			return fmt.Errorf("-node-key: %w", err)
		}
	} else if w.etcd != "" {
		w.log.Warn("without -node-key, signalling and floor control between the nodes are NOT protected")
	}
	if p.guard, err = security.NewServer(ctx, config); err != nil {
		return err
	}
	w.onStop(p.guard.Close)
	w.config.Guard = p.guard
	w.monitor.gauge("security_forged", "Packets and bodies refused as forged.", func() int { return int(p.guard.Stats().Forged) })
	w.monitor.gauge("security_replayed", "Packets and bodies refused as copies.", func() int { return int(p.guard.Stats().Replayed) })
	w.monitor.gauge("security_downgraded", "Packets and bodies that lacked protection.", func() int { return int(p.guard.Stats().Downgraded) })
	return nil
}

// peers lists each server once, though several routes may lead to it.
func (p *protection) peers(routes []role.Route) (peers []security.Peer, err error) {
	at := func(route role.Route) int {
		return slices.IndexFunc(peers, func(peer security.Peer) bool { return peer.Address == route.Peer })
	}
	for _, route := range routes {
		if at(route) < 0 {
			peers = append(peers, security.Peer{Address: route.Peer})
		}
		peer := &peers[at(route)]
		peer.Gateway = cmp.Or(peer.Gateway, route.Gateway)
	}
	for _, given := range p.peerKeys {
		i := slices.IndexFunc(routes, func(r role.Route) bool { return strings.EqualFold(r.Match, given[0]) })
		if i < 0 {
			return nil, fmt.Errorf("-peer-key %s: there is no -route for it", given[0])
		}
		if peers[at(routes[i])].Key, err = vault.ReadFile(given[1]); err != nil {
			return nil, fmt.Errorf("-peer-key %s: %w", given[0], err)
		}
	}
	return peers, nil
}

// applies is false for the finding that a document's protection is not given, once it is.
func (p *protection) applies(finding string) bool {
	return p.keys.URL == "" || !strings.Contains(finding, "without keys from a KMS")
}
