// Command kms is a key management server (TS 33.180 annex D) for a lab or a small site. It
// gives the site's users and its MCPTT server their keys, until it is signalled:
//
//	kms -site DIR -http HOST:PORT -data DIR
//
// With no -issuer it believes the identity that it is given, so it listens on loopback only.
// Once it serves, it prints one line with its URL. docs/security.md explains the rest.
//
// "kms -new-server-key FILE" makes a key for two servers to share, and exits.
package main

import (
	"context"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/auth"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

// sitePoll is how soon a user who is added is served, and one who is disabled is not.
const sitePoll = time.Second

type options struct {
	site, http, data, newKey     string
	issuer, issuerKeys, audience string
	tlsCert, tlsKey              string
	config                       kms.ServerConfig
}

func main() {
	o, err := parseOptions(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	} else if err != nil {
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = run(ctx, o, os.Stdout, slog.New(slog.NewTextHandler(os.Stderr, nil)))
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "kms:", err)
		os.Exit(1)
	}
}

// parseOptions has told the user of any error that it returns.
func parseOptions(arguments []string, stderr io.Writer) (o options, err error) {
	flags := flag.NewFlagSet("kms", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.StringVar(&o.site, "site", "", "`folder` with groups/*.xml, users/*.xml and service-config.xml")
	flags.StringVar(&o.http, "http", "127.0.0.1:8444", "`host:port` to serve at; port 0 takes a free one")
	flags.StringVar(&o.data, "data", "", "`folder` for the master secrets; back it up, and let nobody else read it")
	flags.DurationVar(&o.config.KeyPeriod, "key-period", 0, "how long a user's keys last; fixed at the first start (default 672h)")
	flags.Func("service", "`URI` of a server or gateway that has no profile, beside the site's own; repeatable", func(text string) error {
		identity, err := mcptt.ParseUserID(text)
		o.config.Services = append(o.config.Services, identity)
		return err
	})
	flags.StringVar(&o.issuer, "issuer", "", "`URL` of the OpenID Connect issuer whose access tokens name the callers")
	flags.StringVar(&o.issuerKeys, "issuer-keys", "", "`URL or file` of the issuer's keys (JWK set or PEM), in place of discovery")
	flags.StringVar(&o.audience, "audience", "", "`value` that a token's aud must include (default: any)")
	flags.StringVar(&o.tlsCert, "tls-cert", "", "PEM `file` with this server's certificate chain; needed off loopback")
	flags.StringVar(&o.tlsKey, "tls-key", "", "PEM `file` with the certificate's key")
	flags.StringVar(&o.newKey, "new-server-key", "", "write a key for two servers to share to this new `file`, and exit")
	if err := flags.Parse(arguments); err != nil {
		return o, err
	}
	switch {
	case flags.NArg() > 0:
		err = fmt.Errorf("%q is not a flag; see -help", flags.Arg(0))
	case o.newKey == "" && (o.site == "" || o.data == ""):
		err = errors.New("-site and -data are required")
	case (o.tlsCert == "") != (o.tlsKey == ""):
		err = errors.New("-tls-cert and -tls-key go together")
	}
	if err != nil {
		fmt.Fprintln(stderr, "kms:", err)
	}
	return o, err
}

func run(ctx context.Context, o options, stdout io.Writer, log *slog.Logger) error {
	if o.newKey != "" {
		return writeServerKey(o.newKey)
	}
	site, err := group.LoadDir(o.site)
	if err != nil {
		return err
	}
	if o.issuer != "" || o.issuerKeys != "" {
		verifier, err := trustIssuer(o, log)
		if err != nil {
			return err
		}
		defer verifier.Close()
		o.config.Authenticator = verifier
	}
	listener, url, err := listen(o, log)
	if err != nil {
		return err
	}
	defer listener.Close()
	handler, err := open(ctx, o, site)
	if err != nil {
		return err
	}
	web := &http.Server{Handler: handler, ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, MaxHeaderBytes: 64 << 10}
	defer web.Close()
	failed := make(chan error, 1)
	go func() { failed <- web.Serve(listener) }()
	fmt.Fprintln(stdout, "listening on", url)
	for wait, broken := sitePoll, false; ; {
		select {
		case <-ctx.Done():
			return nil
		case err := <-failed:
			return err
		case <-time.After(wait):
		}
		start := time.Now()
		err := site.Reload()
		if err != nil && !broken {
			log.Error("site not reloaded, the last good one stays", "error", err)
		}
		wait, broken = max(sitePoll, 50*time.Since(start)), err != nil // A large site is read less often.
	}
}

func open(ctx context.Context, o options, site *group.Site) (*kms.Server, error) {
	service, err := site.Service(ctx)
	if err != nil {
		return nil, fmt.Errorf("the service configuration: %w", err)
	}
	config := o.config
	config.URI, config.Directory, config.Domains = "kms."+service.Domain, site, []string{service.Domain}
	config.Services = append(config.Services, mcptt.UserID("sip:mcptt@"+service.Domain))
	if config.Vault, err = vault.OpenDir(filepath.Join(o.data, "keys")); err != nil {
		return nil, err
	}
	return kms.NewServer(ctx, config)
}

func trustIssuer(o options, log *slog.Logger) (*auth.Verifier, error) {
	config := auth.Config{Issuer: o.issuer, Audience: o.audience, OnFailure: func(err error) { log.Warn("issuer failed", "error", err) }}
	if strings.Contains(o.issuerKeys, "://") {
		config.KeysURL = o.issuerKeys
	} else {
		config.KeysFile = o.issuerKeys
	}
	return auth.New(config)
}

func listen(o options, log *slog.Logger) (_ net.Listener, url string, err error) {
	address, err := net.ResolveTCPAddr("tcp", o.http)
	if err != nil {
		return nil, "", fmt.Errorf("-http: %w", err)
	}
	lab := o.config.Authenticator == nil
	if !address.IP.IsLoopback() && (lab || o.tlsCert == "") {
		return nil, "", fmt.Errorf("-http %s: keys are served beyond loopback only with -issuer and -tls-cert", o.http)
	} else if lab {
		log.Warn("lab mode: any program on this host gets anybody's keys; see -issuer")
	}
	var secure *tls.Config
	if o.tlsCert != "" {
		pair, err := auth.LoadKeyPair(o.tlsCert, o.tlsKey, func(err error) { log.Warn("certificate not reloaded", "error", err) })
		if err != nil {
			return nil, "", fmt.Errorf("-tls-cert and -tls-key: %w", err)
		}
		secure = &tls.Config{MinVersion: tls.VersionTLS12}
		pair.Use(secure)
	}
	listener, err := net.ListenTCP("tcp", address)
	if err != nil {
		return nil, "", err
	} else if secure != nil {
		return tls.NewListener(listener, secure), "https://" + listener.Addr().String(), nil
	}
	return listener, "http://" + listener.Addr().String(), nil
}

func writeServerKey(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(security.NewServerKey().Reveal())
	return errors.Join(err, file.Close())
}
