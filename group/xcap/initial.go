package xcap

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/group/internal/markup"
	"github.com/mcptt-go/sdk/internal/xmltree"
)

// Initial is a handset's initial configuration (TS 24.484 7.2): where the rest of the system
// is. It is the one document that is fetched before the user has signed in. Any field may be
// empty.
type Initial struct {
	Domain string
	// Server is the public service identity of the MCPTT server.
	Server string
	// SIPAddress is where a handset sends SIP, as HOST:PORT or a URI. The standard leaves
	// that to the IMS, so only this SDK writes and reads it.
	SIPAddress string

	// ConfigRoot is the XCAP root of profiles and the service configuration, and GroupRoot
	// that of group documents.
	ConfigRoot, GroupRoot string
	// ConfigNotifier and GroupNotifier are the SIP URIs that take subscriptions to them.
	ConfigNotifier, GroupNotifier string

	// AuthorizationEndpoint and TokenEndpoint are the identity server's.
	AuthorizationEndpoint, TokenEndpoint string
	KMS                                  string
	// PLMN is the home network, and APN the access point name for MCPTT there.
	PLMN, APN string
}

const ownNamespace = "https://github.com/mcptt-go/sdk/ns/1"

// format follows the schema of TS 24.484 7.2.2.3, which demands most elements even if empty.
func (c Initial) format(device string, service *group.Service) []byte {
	text, element := markup.Text, markup.Element
	// Whole seconds are the nearest that the document comes to the timers of TS 24.380 11.
	timers := element("Timers", text("T100", "1"), text("T101", "1"), text("T103", "4"), text("T104", "1"), text("T132", "2"))
	return element("mcptt-UE-initial-configuration",
		element("mcptt-UE-id", text("Instance-ID-URN", device)),
		element("on-network", timers,
			element("HPLMN", element("service",
				text("MCPTT-to-con-ref", c.APN), text("MC-common-core-to-con-ref", c.APN), text("MC-ID-to-con-ref", c.APN))).With("PLMN", c.PLMN),
			element("App-Server-Info",
				text("idms-auth-endpoint", c.AuthorizationEndpoint), text("idms-token-endpoint", c.TokenEndpoint), element("http-proxy"),
				text("gms", c.GroupNotifier), text("cms", c.ConfigNotifier), text("kms", c.KMS),
				element("tls-tunnel-auth-method", text("mutual-authentication", "false"))),
			text("GMS-URI", c.GroupNotifier), element("group-creation-XUI"),
			text("GMS-XCAP-root-URI", c.GroupRoot), text("CMS-XCAP-root-URI", c.ConfigRoot),
			text("integrity-protection-enabled", strconv.FormatBool(service.ProtectSignalling && !service.NoIntegrity)),
			text("confidentiality-protection-enabled", strconv.FormatBool(service.ProtectSignalling && !service.NoConfidentiality)),
			element("anyExt",
				element("MCPTT-Service-Details", text("IPv6-Required", "false"), text("Server-URI", c.Server)),
				markup.If(c.SIPAddress != "", text("sip-address", c.SIPAddress).With("xmlns", ownNamespace)))),
	).With("xmlns", usages[initialKind].namespace).With("domain", c.Domain).Document()
}

func parseInitial(data []byte) (*Initial, error) {
	root, err := xmltree.Parse(data, xmltree.Options{})
	if err != nil {
		return nil, fmt.Errorf("%w: %w", group.ErrInvalid, err)
	}
	if !strings.EqualFold(root.Name, "mcptt-UE-initial-configuration") {
		return nil, fmt.Errorf("%w: <%.80s> is no initial configuration", group.ErrInvalid, root.Name)
	}
	on := root.Child("on-network")
	text := func(name string) string { return on.Find(name).Text() }
	// Some servers give an HTTP address for <gms> and <cms>, to which no subscription can go.
	sip := func(name string) string {
		if uri := text(name); strings.HasPrefix(uri, "sip:") || strings.HasPrefix(uri, "sips:") {
			return uri
		}
		return ""
	}
	return &Initial{
		Domain: root.Attr("domain"), Server: on.Find("MCPTT-Service-Details").Child("Server-URI").Text(), SIPAddress: text("sip-address"),
		ConfigRoot: text("CMS-XCAP-root-URI"), GroupRoot: text("GMS-XCAP-root-URI"),
		ConfigNotifier: sip("cms"), GroupNotifier: cmp.Or(sip("GMS-URI"), sip("gms")),
		AuthorizationEndpoint: text("idms-auth-endpoint"), TokenEndpoint: text("idms-token-endpoint"), KMS: text("kms"),
		PLMN: on.Child("HPLMN").Attr("PLMN"), APN: on.Child("HPLMN", "service", "MCPTT-to-con-ref").Text(),
	}, nil
}

// FetchInitial fetches a device's initial configuration from the XCAP root of a configuration
// server. A [Client] does that by itself; call this to find out where the user signs in.
// device may be empty, and transport nil.
func FetchInitial(ctx context.Context, root, device string, transport http.RoundTripper) (Initial, error) {
	f := newFetcher(Access{Transport: transport}, "")
	defer f.close()
	n := initialName(device)
	fetched, err := f.get(ctx, root, n, "", "")
	if err != nil {
		return Initial{}, err
	}
	initial, err := parseInitial(fetched.data)
	if err != nil {
		return Initial{}, fmt.Errorf("xcap: %w", err)
	}
	return *initial, nil
}

func initialName(device string) name { return name{initialKind, cmp.Or(device, "default")} }
