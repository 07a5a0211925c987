package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"os"
	"strings"

	"github.com/mcptt-go/sdk/examples/internal/login"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/roip"
	"github.com/mcptt-go/sdk/mcptt"
)

type options struct {
	servers       []mcptt.Address
	sip           netip.AddrPort
	identity      mcptt.UserID
	group         mcptt.GroupID
	mapping, data string
	channel       roip.Channel
	keys          login.Keys
	serverKey     string
}

// parseOptions has told the user of any error that it returns.
func parseOptions(arguments []string, stderr io.Writer) (options, error) {
	o := options{identity: "sip:iwf@lmr.example"}
	c := &o.channel
	flags := flag.NewFlagSet("roip", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.Func("server", "`host:port` or SIP URI of the MCPTT server; further ones after commas stand by", o.setServers)
	flags.Func("sip", "`host:port` for SIP, as in the server's -route; media takes free ports on that host", address(&o.sip))
	flags.Func("group", "`URI` of the MCPTT group", func(text string) (err error) { o.group, err = mcptt.ParseGroupID(text); return err })
	flags.Func("listen", "`host:port` that the box sends to; may be multicast", address(&c.Listen))
	flags.Func("box", "`host:port` that the box receives at; may be multicast", address(&c.Box))

	flags.Func("identity", "`URI` of the gateway; radios are in its domain (default sip:iwf@lmr.example)", func(text string) (err error) {
		o.identity, err = mcptt.ParseUserID(text)
		return err
	})
	flags.StringVar(&o.mapping, "mapping", "", "CSV `file` with the radios and the group (default: radio N is sip:N@ the gateway's domain)")
	flags.StringVar(&o.data, "data", "", "`folder` that keeps the radios' emergencies across a restart (default: none)")

	o.keys.AddFlags(flags, "none")
	flags.StringVar(&o.serverKey, "server-key", "", "with -kms: `file` with the key shared with the server, as in its -peer-key")

	flags.TextVar(&c.From, "from", netip.Addr{}, "`address` of the box itself (default: the host of -box)")
	flags.StringVar(&c.Interface, "iface", "", "network `interface` for multicast")
	flags.Func("law", "`pcmu` or pcma: what the box is sent (default pcmu)", o.setLaw)
	flags.Float64Var(&c.Squelch, "squelch", 0, "for a box that always sends: the `level` of a burst in dB below full scale, such as -40")
	flags.DurationVar(&c.Hang, "hang", 0, "how long a burst outlasts its sound (default 500ms)")
	flags.DurationVar(&c.LeadIn, "lead-in", 0, "silence that keys the radio before speech (default 200ms)")
	flags.DurationVar(&c.MaxTransmission, "max-transmission", 0, "longest that the radio is keyed (default 1m)")
	flags.DurationVar(&c.MaxReception, "max-reception", 0, "when a burst counts as a stuck transmitter (default 3m)")
	flags.DurationVar(&c.EchoDelay, "echo-delay", 0, "longest that our own transmission takes to come back (default 1s)")
	flags.StringVar(&c.Emergency, "emergency", "", "DTMF `pattern` of the emergency button (default *911{id}#)")
	flags.StringVar(&c.UnitID, "unit-id", "", "DTMF `pattern` of a unit ID (default #{id}#)")
	eventType := flags.Uint("event-type", 101, "payload `type` of RFC 4733 events")

	if err := flags.Parse(arguments); err != nil {
		return o, err
	}
	c.EventType = mcptt.PayloadType(min(*eventType, math.MaxUint8))
	err := o.check(flags.Args())
	if err != nil {
		fmt.Fprintln(stderr, "roip:", err)
	}
	return o, err
}

func (o *options) check(rest []string) error {
	switch {
	case len(rest) > 0:
		return fmt.Errorf("%q is not a flag; see -help", rest[0])
	case len(o.servers) == 0 || !o.sip.IsValid() || o.group == "" || !o.channel.Listen.IsValid() || !o.channel.Box.IsValid():
		return errors.New("-server, -sip, -group, -listen and -box are required; see -help")
	case o.sip.Addr().IsUnspecified():
		return errors.New("-sip needs the host at which the server reaches this gateway")
	}
	return nil
}

// address takes a host's name too, and no host for every IPv4 interface.
func address(into *netip.AddrPort) func(string) error {
	return func(text string) error {
		if strings.HasPrefix(text, ":") {
			text = "0.0.0.0" + text
		}
		resolved, err := net.ResolveUDPAddr("udp", text)
		if err == nil {
			*into = netip.AddrPortFrom(resolved.AddrPort().Addr().Unmap(), resolved.AddrPort().Port())
		}
		return err
	}
}

func (o *options) setServers(list string) error {
	o.servers = nil
	for server := range strings.SplitSeq(list, ",") {
		if server = strings.TrimSpace(server); server == "" {
			return errors.New("a server is empty")
		}
		if !strings.HasPrefix(server, "sip:") && !strings.HasPrefix(server, "sips:") {
			server = "sip:mcptt@" + server
		}
		o.servers = append(o.servers, mcptt.Address(server))
	}
	return nil
}

func (o *options) setLaw(name string) error {
	law, known := map[string]roip.Law{"pcmu": roip.PCMU, "pcma": roip.PCMA}[strings.ToLower(name)]
	if o.channel.Law = law; !known {
		return errors.New("want pcmu or pcma")
	}
	return nil
}

// readMapping returns the mapping, and the number that the group has in it.
func (o *options) readMapping() (*iwf.Mapping, iwf.Talkgroup, error) {
	if o.mapping == "" {
		mapping, err := iwf.NewMapping(
			iwf.Entry{Kind: iwf.KindGroup, Number: 1, URI: string(o.group)},
			iwf.Entry{Kind: iwf.KindRadio, Number: 1, Last: math.MaxUint64, URI: "sip:{id}@" + o.identity.Domain()})
		return mapping, 1, err
	}
	file, err := os.Open(o.mapping)
	if err != nil {
		return nil, 0, err
	}
	defer file.Close()
	mapping, err := iwf.ReadCSV(file)
	var talkgroup iwf.Talkgroup
	if err == nil {
		talkgroup, err = mapping.Talkgroup(o.group)
	}
	if err != nil {
		return nil, 0, fmt.Errorf("%s: %w", o.mapping, err)
	}
	return mapping, talkgroup, nil
}
