package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/examples/internal/login"
	"github.com/mcptt-go/sdk/mcptt"
)

const sampleGroups = "sip:fire@mcx.example,sip:command@mcx.example,sip:mayday@mcx.example"

type options struct {
	login.Secrets
	keys               login.Keys
	server, http, data string
	user               mcptt.UserID
	groups             []mcptt.GroupID
	media              netip.Addr

	apiURL, url, tlsCert, tlsKey   string
	issuer, clientID, clientSecret string
}

// parseOptions has told the user of any error that it returns.
func parseOptions(arguments []string, stderr io.Writer) (o options, err error) {
	flags := flag.NewFlagSet("dispatcher", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.StringVar(&o.server, "server", "127.0.0.1:5060", "`host:port` or SIP URI of the server; several, with commas, in order of preference")
	o.AddFlags(flags)
	o.keys.AddFlags(flags, "none")
	flags.StringVar(&o.http, "http", "127.0.0.1:8080", "`host:port` of the page")
	flags.TextVar(&o.media, "media", netip.MustParseAddr("127.0.0.1"), "this host's `address`, for speech and floor control")
	user := flags.String("user", "sip:dispatch@mcx.example", "MCPTT `ID` of the dispatcher")
	groups := flags.String("groups", sampleGroups, "`IDs` of the groups to watch, with commas between")
	flags.StringVar(&o.data, "data", "", "`folder` that keeps when each alert was first heard (default: under the user's cache)")
	flags.Func("api", "`URL` of the server's -http, for the control API", urlFlag(&o.apiURL))
	flags.StringVar(&o.issuer, "issuer", "", "`URL` of the OpenID Connect issuer at which operators log in")
	flags.StringVar(&o.clientID, "client-id", "dispatcher", "`name` of this console at the issuer")
	flags.Func("client-secret-file", "`file` with this console's secret at the issuer, if it has one", func(path string) error {
		secret, err := os.ReadFile(path)
		o.clientSecret = strings.TrimSpace(string(secret))
		return err
	})
	flags.Func("url", "`URL` at which browsers reach the page (default: from -http)", urlFlag(&o.url))
	flags.StringVar(&o.tlsCert, "tls-cert", "", "PEM `file` with the page's certificate chain")
	flags.StringVar(&o.tlsKey, "tls-key", "", "PEM `file` with the certificate's key")
	if err := flags.Parse(arguments); err != nil {
		return o, err
	}
	o.user, err = mcptt.ParseUserID(*user)
	for text := range strings.SplitSeq(*groups, ",") {
		id, groupErr := mcptt.ParseGroupID(strings.TrimSpace(text))
		if err = errors.Join(err, groupErr); !slices.Contains(o.groups, id) {
			o.groups = append(o.groups, id)
		}
	}
	if cache, cacheErr := os.UserCacheDir(); o.data == "" && cacheErr == nil {
		o.data = filepath.Join(cache, "mcptt", "dispatcher-"+url.QueryEscape(o.http))
	}
	if err = errors.Join(err, o.keys.Check()); flags.NArg() > 0 {
		err = fmt.Errorf("%q is not a flag; see -help", flags.Arg(0))
	} else if (o.tlsCert == "") != (o.tlsKey == "") {
		err = errors.New("-tls-cert and -tls-key go together")
	}
	if err != nil {
		fmt.Fprintln(stderr, "dispatcher:", err)
	}
	return o, err
}

// urlFlag takes the API's URL with or without /api.
func urlFlag(into *string) func(string) error {
	return func(text string) error {
		if parsed, err := url.Parse(text); err != nil || parsed.Host == "" || parsed.Scheme != "http" && parsed.Scheme != "https" {
			return errors.New("want a URL such as http://127.0.0.1:8081")
		}
		*into = strings.TrimSuffix(strings.TrimRight(text, "/"), "/api")
		return nil
	}
}
