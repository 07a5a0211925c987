package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/control/recording"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/role"
)

type options struct {
	protection protection

	siteFolder, sip, advertise, data, http, audit string
	logLevel                                      slog.Level
	routes                                        []role.Route
	media                                         media.Config
	multicast                                     netip.AddrPort
	escalate                                      [][]mcptt.UserID
	areas                                         []mcptt.AlertArea
	recordFolder                                  string
	recordFor                                     time.Duration
	escalateAfter                                 time.Duration

	boundPortOnly                bool
	trusted, xcapTrusted         []netip.Prefix
	xcapRoot                     string
	sips, tlsCert, tlsKey, ca    string
	issuer, issuerKeys, audience string
	etcd, etcdPrefix, node       string
	lease                        time.Duration
	pcf, pcfListen, pcrf, host   string
}

var xcapRootForm = regexp.MustCompile(`^https?://[^/]+/xcap/?$`)

// lab reports whether nothing vouches for the users.
func (o *options) lab() bool { return !o.takesTokens() && len(o.trusted) == 0 }

func (o *options) takesTokens() bool { return o.issuer != "" || o.issuerKeys != "" }

// parseOptions has told the user of any error that it returns.
func parseOptions(arguments []string, stderr io.Writer) (options, error) {
	var o options
	var gateways [][2]string
	flags := flag.NewFlagSet("server", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.StringVar(&o.siteFolder, "site", "", "`folder` with groups/*.xml, users/*.xml and service-config.xml (default: a sample site)")
	flags.StringVar(&o.sip, "sip", "127.0.0.1:5060", "`host:port` for SIP on UDP and TCP; port 0 takes a free one")
	flags.StringVar(&o.advertise, "advertise", "", "`host` that others reach this server at (default: that of -sip)")
	flags.StringVar(&o.data, "data", "", "`folder` of the durable store (default: under the user's cache)")
	flags.StringVar(&o.http, "http", "", "`host:port` for /metrics, /healthz, /readyz, /audit, the control API under /api/ and the documents under /xcap/")
	flags.StringVar(&o.xcapRoot, "xcap-root", "", "`URL` at which handsets reach /xcap, through a proxy with TLS (default: from -http)")
	flags.Func("xcap-trust", "`CIDR` of an HTTP proxy whose X-3GPP-Asserted-Identity is believed; repeatable", prefixFlag(&o.xcapTrusted))
	flags.StringVar(&o.audit, "audit", "", "`file` to append the audit log to (default: audit.jsonl in the data folder)")
	flags.TextVar(&o.logLevel, "log", slog.LevelInfo, "least `level` to log: debug, info, warn or error")
	flags.Func("route", "`X=SIP_URI`: the domain or identity X is served there; repeatable", pairFlag(func(match, uri string) {
		o.routes = append(o.routes, role.Route{Match: match, Peer: mcptt.Address(uri)})
	}))
	flags.Func("gateway", "`X=URI`: the server of -route X affiliates once for all its users, as URI; repeatable", pairFlag(func(match, uri string) {
		gateways = append(gateways, [2]string{match, uri})
	}))
	flags.Func("escalate", "`URI[,URI]` of groups or users that get an incident which no operator acknowledges; repeat it for each further step", o.addStep)
	flags.DurationVar(&o.escalateAfter, "escalate-after", control.DefaultAfter, "how long each step of -escalate waits")
	flags.Func("areas", "JSON `file` with a list of emergency alert areas; repeatable", o.readAreas)
	flags.StringVar(&o.recordFolder, "record", "", "`folder` to record all speech in, that of private calls too (default: record nothing)")
	flags.DurationVar(&o.recordFor, "record-for", recording.DefaultRetention, "how long -record keeps speech")

	flags.Func("media-ports", "`min-max` of the UDP ports for media (default: any)", o.setPorts)
	flags.TextVar(&o.media.Advertise, "media-advertise", netip.Addr{}, "`address` that clients send media to (default: that of -advertise or -sip)")
	flags.TextVar(&o.multicast, "multicast", netip.AddrPort{}, "multicast `address:port` that turns multicast on; calls take the next eight addresses")
	flags.Func("dscp", "`value` from 0 to 63 that marks media; voice is usually 46", o.setDSCP)

	flags.StringVar(&o.issuer, "issuer", "", "`URL` of the OpenID Connect issuer whose access tokens bind users")
	flags.StringVar(&o.issuerKeys, "issuer-keys", "", "`URL or file` of the issuer's keys (JWK set or PEM), in place of discovery; -issuer is then optional")
	flags.StringVar(&o.audience, "audience", "", "`value` that a token's aud must include (default: any)")
	flags.Func("trust", "`CIDR` of a SIP core whose P-Asserted-Identity is believed; repeatable", prefixFlag(&o.trusted))
	flags.BoolVar(&o.boundPortOnly, "bound-port-only", false, "take a device's requests outside a call only from the port that it registered from")
	flags.StringVar(&o.sips, "sips", "", "`host:port` for SIP on TLS (default with -tls-cert: the port after that of -sip)")
	flags.StringVar(&o.tlsCert, "tls-cert", "", "PEM `file` with this server's certificate chain")
	flags.StringVar(&o.tlsKey, "tls-key", "", "PEM `file` with the certificate's key")
	flags.StringVar(&o.ca, "tls-ca", "", "PEM `file` with the authorities that sign for other servers, the issuer, the PCF and etcd (default: the system's)")

	o.protection.addFlags(flags)

	flags.StringVar(&o.pcf, "pcf", "", "`URL` of a 5G PCF to ask for bearer priority")
	flags.StringVar(&o.pcfListen, "pcf-listen", "", "`host:port` for the PCF's notifications (default: a free port on the host of -sip)")
	flags.StringVar(&o.pcrf, "pcrf", "", "`host:port` of a 4G PCRF to ask for bearer priority")
	flags.StringVar(&o.host, "origin-host", "", "Diameter `identity` of this server (default: mcptt. and the site's domain)")

	flags.StringVar(&o.etcd, "etcd", "", "`URL[,URL]` of etcd: be one node of a cluster")
	flags.StringVar(&o.etcdPrefix, "etcd-prefix", "mcptt/", "`prefix` of the cluster's keys")
	flags.DurationVar(&o.lease, "lease", 4*time.Second, "how long the groups of a silent node stay its own")
	flags.StringVar(&o.node, "node", "", "`SIP_URI` at which the other nodes reach this one (default: from -advertise, -sips or -sip)")

	if err := flags.Parse(arguments); err != nil {
		return o, err
	}
	err := errors.Join(o.check(flags.Args()), o.addGateways(gateways))
	if err != nil {
		fmt.Fprintln(stderr, "server:", err)
	}
	return o, err
}

func (o *options) check(rest []string) error {
	switch {
	case len(rest) > 0:
		return fmt.Errorf("%q is not a flag; see -help", rest[0])
	case (o.tlsCert == "") != (o.tlsKey == ""):
		return errors.New("-tls-cert and -tls-key go together")
	case o.sips != "" && o.tlsCert == "":
		return errors.New("-sips needs -tls-cert and -tls-key")
	case o.audience != "" && !o.takesTokens():
		return errors.New("-audience needs -issuer")
	case o.recordFor <= 0:
		return errors.New("-record-for must be more than zero")
	case o.recordFolder == "" && o.recordFor != recording.DefaultRetention:
		return errors.New("-record-for needs -record")
	case o.escalateAfter <= 0:
		return errors.New("-escalate-after must be more than zero")
	case o.http == "" && (o.xcapRoot != "" || len(o.xcapTrusted) > 0):
		return errors.New("-xcap-root and -xcap-trust need -http")
	case o.xcapRoot != "" && !xcapRootForm.MatchString(o.xcapRoot):
		return errors.New("-xcap-root must be like https://HOST/xcap")
	case o.pcf != "" && o.pcrf != "":
		return errors.New("give -pcf or -pcrf, not both")
	}
	return nil
}

func pairFlag(add func(key, value string)) func(string) error {
	return func(text string) error {
		key, value, _ := strings.Cut(text, "=")
		if key == "" || value == "" || !strings.Contains(value, ":") && !strings.Contains(value, "@") {
			return errors.New("want a domain or an identity, an equals sign and a URI")
		}
		add(key, value)
		return nil
	}
}

func (o *options) addGateways(gateways [][2]string) (err error) {
	for _, gateway := range gateways {
		at := slices.IndexFunc(o.routes, func(r role.Route) bool { return strings.EqualFold(r.Match, gateway[0]) })
		if at < 0 {
			return fmt.Errorf("-gateway %s: there is no -route for it", gateway[0])
		}
		if o.routes[at].Gateway, err = mcptt.ParseUserID(gateway[1]); err != nil {
			return fmt.Errorf("-gateway %s: %w", gateway[0], err)
		}
	}
	return nil
}

func (o *options) setPorts(text string) error {
	first, last, _ := strings.Cut(text, "-")
	low, lowErr := strconv.ParseUint(first, 10, 16)
	high, highErr := strconv.ParseUint(last, 10, 16)
	if lowErr != nil || highErr != nil {
		return errors.New("want two ports, such as 20000-29999")
	}
	o.media.MinPort, o.media.MaxPort = uint16(low), uint16(high)
	return nil
}

func (o *options) setDSCP(text string) error {
	value, err := strconv.ParseUint(text, 10, 6)
	if err != nil {
		return errors.New("want a number from 0 to 63")
	}
	o.media.DSCP = uint8(value)
	return nil
}

func prefixFlag(into *[]netip.Prefix) func(string) error {
	return func(list string) error { return addPrefixes(into, list) }
}

func addPrefixes(into *[]netip.Prefix, list string) error {
	for text := range strings.SplitSeq(list, ",") {
		prefix, err := netip.ParsePrefix(strings.TrimSpace(text))
		if addr, addrErr := netip.ParseAddr(strings.TrimSpace(text)); addrErr == nil {
			prefix, err = addr.Prefix(addr.BitLen())
		}
		if err != nil {
			return errors.New("want an address or a prefix, such as 10.0.0.0/24")
		}
		*into = append(*into, prefix)
	}
	return nil
}
