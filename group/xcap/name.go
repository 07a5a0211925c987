package xcap

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/group/xcap/internal/selector"
	"github.com/mcptt-go/sdk/mcptt"
)

// kind is an application usage: a kind of document (RFC 4825 5).
type kind uint8

const (
	groupKind kind = iota
	profileKind
	serviceKind
	initialKind
	keysKind
	capabilitiesKind
)

type usage struct{ auid, mediaType, namespace string }

const (
	groupNamespace = "urn:oma:xml:poc:list-service"
	keysNamespace  = "urn:3gpp:ns:mcpttGKTP:1.0"
)

// usages is TS 24.481 7.2 and 7.7, TS 24.484 7.2, 8.3 and 8.4, and RFC 4825 12. For the
// initial configuration the standard gives two namespaces; this is the schema's.
var usages = [...]usage{
	groupKind:        {"org.openmobilealliance.groups", "application/vnd.oma.poc.groups+xml", groupNamespace},
	profileKind:      {"org.3gpp.mcptt.user-profile", "application/vnd.3gpp.mcptt-user-profile+xml", "urn:3gpp:mcptt:user-profile:1.0"},
	serviceKind:      {"org.3gpp.mcptt.service-config", "application/vnd.3gpp.mcptt-service-config+xml", "urn:3gpp:ns:mcpttServiceConfig:1.0"},
	initialKind:      {"org.3gpp.mcptt.ue-init-config", "application/vnd.3gpp.mcptt-ue-init-config+xml", "urn:3gpp:mcptt:mcpttUEinitConfig:1.0"},
	keysKind:         {"org.3gpp.MCPTT-GKTP", "", groupNamespace},
	capabilitiesKind: {"xcap-caps", "application/xcap-caps+xml", "urn:ietf:params:xml:ns:xcap-caps"},
}

const serviceFile = "service-config.xml"

// name identifies a document. id is a group, a user or a device, or empty.
type name struct {
	kind kind
	id   string
}

var serviceName = name{kind: serviceKind}

func groupName(id mcptt.GroupID) name  { return name{groupKind, string(id)} }
func profileName(id mcptt.UserID) name { return name{profileKind, string(id)} }

func profileFile(index uint8) string { return fmt.Sprintf("mcptt-user-profile-%d.xml", index) }

// path returns a document's URI, relative to the XCAP root. file matters only to a profile,
// where an empty one gives the folder of all the user's profiles.
func (n name) path(file string) string {
	auid, id := usages[n.kind].auid, url.PathEscape(n.id)
	switch n.kind {
	case groupKind, keysKind:
		return auid + "/global/byGroupID/" + id
	case profileKind:
		return auid + "/users/" + id + "/" + url.PathEscape(file)
	case initialKind:
		return auid + "/users/sip:" + id + "/" + id
	case serviceKind:
		return auid + "/global/" + serviceFile
	default:
		return auid + "/global/index"
	}
}

// resource is what a URI names: a document, a part of one, or a folder.
type resource struct {
	name
	// file is the last segment of a profile's URI.
	file string
	part *selector.Selector
	// folder stands for every document of the kind, or for all the profiles of id.
	folder bool
}

// parseResource reads a URI that is relative to the XCAP root.
func parseResource(uri string) (r resource, ok bool) {
	path, query, _ := strings.Cut(uri, "?")
	segments := strings.Split(path, "/")
	var err error
	for i := 0; i < len(segments) && err == nil; i++ {
		segments[i], err = url.PathUnescape(segments[i])
	}
	if at := slices.Index(segments, "~~"); at > 0 && err == nil {
		r.part = &selector.Selector{Path: strings.Join(segments[at+1:], "/")}
		r.part.Query, err = url.PathUnescape(query)
		segments = segments[:at]
	}
	at := slices.IndexFunc(usages[:], func(u usage) bool { return u.auid == segments[0] })
	if err != nil || at < 0 || len(segments) < 2 {
		return r, false
	}
	r.kind, r.folder = kind(at), segments[len(segments)-1] == "" //nolint:gosec // There are six.
	ok = r.locate(segments[1:])
	return r, ok && (!r.folder || r.part == nil)
}

// locate reads what follows the application usage.
func (r *resource) locate(segments []string) (ok bool) {
	tree, last := segments[0], segments[len(segments)-1]
	switch below := strings.Join(segments, "/"); {
	case r.kind == profileKind && len(segments) == 3 && tree == "users":
		r.file = last
		return r.identify(segments[1])
	case r.kind == profileKind:
		return r.folder && (below == "" || below == "users/")
	case r.kind == initialKind:
		r.id = last
		return len(segments) == 3 && tree == "users" && last != ""
	case r.kind == capabilitiesKind:
		return below == "global/index"
	case r.kind == serviceKind: // A folder may name the organization (TS 24.484 8.4.2.9).
		return below == "" || tree == "global" && len(segments) <= 3 && (last == serviceFile || r.folder)
	case r.folder:
		return r.kind == groupKind && (below == "" || below == "global/" || below == "global/byGroupID/")
	}
	return len(segments) == 3 && tree == "global" && segments[1] == "byGroupID" && r.identify(last)
}

// identify also takes "sip:" before a whole MCPTT ID, which is how TS 24.484 8.3.1A can be read.
func (r *resource) identify(text string) bool {
	text, _ = cutOuterScheme(text)
	id, err := mcptt.ParseUserID(text)
	if _, ambiguous := cutOuterScheme(string(id)); ambiguous {
		return false
	}
	r.id = string(id)
	return err == nil
}

func cutOuterScheme(text string) (inner string, found bool) {
	outer, inner, _ := strings.Cut(text, ":")
	scheme, _, named := strings.Cut(strings.ToLower(inner), ":")
	if named && strings.EqualFold(outer, "sip") && (scheme == "sip" || scheme == "sips" || scheme == "tel") {
		return inner, true
	}
	return text, false
}
