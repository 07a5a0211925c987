package xcap

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/group/xcap/internal/selector"
	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

// ErrBadConfig is wrapped by the error for a configuration that cannot work.
var ErrBadConfig = fmt.Errorf("xcap: %w", mcptt.ErrBadConfig)

const (
	// assertedIdentity is the header of TS 24.109.
	assertedIdentity = "X-3GPP-Asserted-Identity"
	// lookupLimit is how long a directory, an authenticator or a source of keys may take.
	lookupLimit = 5 * time.Second
)

// ServerConfig configures a [Server]. Directory and Root are required, and Authenticator or
// Trusted.
type ServerConfig struct {
	// Directory has the documents. If it is no [group.Watcher], subscribers hear of a change
	// within a minute.
	Directory group.Directory
	// Root is the XCAP root as clients reach it, such as https://mcx.example/xcap. Requests
	// must come to the handler with its path still in front.
	Root string
	// Initial is served to every handset. Its roots default to Root, its Domain to the
	// service configuration's, and its notifiers to its Server.
	Initial Initial

	// Authenticator judges the bearer token of a request, and the token of a subscription.
	// Without one, a subscriber is the user that Transport names.
	Authenticator mcptt.Authenticator
	// Trusted are the hosts whose X-3GPP-Asserted-Identity is believed: a proxy that
	// authenticates users, or an MCPTT server. Each of them can read every user's documents.
	Trusted []netip.Prefix
	// Servers are the MCPTT servers, which may read all documents.
	Servers []AuthorisedServer

	// Transport, if set, takes subscriptions. It must be an [mcptt.DocumentTransport]. Its
	// owner, usually the MCPTT server, starts and closes it.
	Transport mcptt.Transport
	// Keys, if set, has the group keys that members may subscribe to.
	Keys GroupKeys

	// OnFailure, if set, hears when a plug-in fails. It must not block.
	OnFailure func(error)
}

// AuthorisedServer is an entry in the authorized MCS server list of TS 24.481 6.2.5.1.
type AuthorisedServer struct {
	// Identity is the public service identity that its HTTP requests carry.
	Identity string
	// Peer, if set, is its address on [ServerConfig.Transport], from which it may subscribe.
	Peer mcptt.Address
}

// GroupKeys is the source of the keys that are delivered as TS 24.481 7.7 says. It is safe for
// concurrent use.
type GroupKeys interface {
	// GroupKeys returns a MIKEY message for each key of a group, encrypted to one member.
	GroupKeys(ctx context.Context, id mcptt.GroupID, user mcptt.UserID) ([][]byte, error)
	// WatchGroupKeys is called once. changed is then called after a group's keys change.
	WatchGroupKeys(changed func(mcptt.GroupID))
}

// Server is a read-only group and configuration management server. It is an [http.Handler].
//
// A user gets her own profile, the groups of which she is a member, and the service
// configuration. Anybody gets the initial configuration.
type Server struct {
	config   ServerConfig
	prefix   string
	library  *library
	notifier *notifier
}

// NewServer returns a server that is taking subscriptions.
func NewServer(config ServerConfig) (*Server, error) {
	config.Root = strings.TrimRight(config.Root, "/")
	root, err := url.Parse(config.Root)
	transport, carries := config.Transport.(mcptt.DocumentTransport)
	switch {
	case config.Directory == nil:
		return nil, fmt.Errorf("%w: no Directory", ErrBadConfig)
	case err != nil || root.Host == "" || root.RawQuery != "" || root.Scheme != "http" && root.Scheme != "https":
		return nil, fmt.Errorf("%w: the Root %q is not an http or https URL", ErrBadConfig, config.Root)
	case config.Authenticator == nil && len(config.Trusted) == 0:
		return nil, fmt.Errorf("%w: with neither Authenticator nor Trusted, nobody could read a document", ErrBadConfig)
	case config.Transport != nil && !carries:
		return nil, errNoSubscriptions
	case slices.ContainsFunc(config.Servers, func(s AuthorisedServer) bool { return s.Identity == "" }):
		return nil, fmt.Errorf("%w: one of the Servers has no Identity", ErrBadConfig)
	}
	if config.OnFailure == nil {
		config.OnFailure = func(error) {}
	}
	initial := config.Initial
	initial.ConfigRoot, initial.GroupRoot = cmp.Or(initial.ConfigRoot, config.Root), cmp.Or(initial.GroupRoot, config.Root)
	initial.ConfigNotifier, initial.GroupNotifier = cmp.Or(initial.ConfigNotifier, initial.Server), cmp.Or(initial.GroupNotifier, initial.Server)
	s := &Server{config: config, prefix: root.EscapedPath() + "/", library: &library{directory: config.Directory, keys: config.Keys, initial: initial}}
	if carries {
		s.notifier = newNotifier(s, transport)
	}
	return s, nil
}

var errNoSubscriptions = fmt.Errorf("%w: the transport is no mcptt.DocumentTransport", ErrBadConfig)

// Close drops the subscriptions. Close the HTTP server and the transport yourself.
func (s *Server) Close() error {
	if s.notifier != nil {
		s.notifier.close()
	}
	return nil
}

// ServeHTTP is RFC 4825 8.3 and TS 24.482 A.2.3.
func (s *Server) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	ctx, cancel := context.WithTimeout(request.Context(), lookupLimit)
	defer cancel()
	path, inside := strings.CutPrefix(request.URL.EscapedPath(), s.prefix)
	r, known := parseResource(path + "?" + request.URL.RawQuery)
	if !inside || !known || r.folder {
		http.Error(w, "no such document", http.StatusNotFound)
		return
	}
	var who reader
	var err error
	if r.kind != initialKind && r.kind != capabilitiesKind {
		who, err = s.identify(ctx, request)
	}
	var document version
	if err == nil {
		document, err = s.answer(ctx, who, r, request)
	}
	mediaType := usages[r.kind].mediaType
	if err == nil && r.part != nil {
		var part selector.Part
		part, err = r.part.Find(document.data, usages[r.kind].namespace)
		document.data, mediaType = part.Content, r.part.Kind().MediaType()
	}
	if err != nil {
		s.refuse(w, err)
		return
	}
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("ETag", `"`+document.etag+`"`)
	w.Header().Set("Cache-Control", "private, no-cache") // RFC 4825 9
	http.ServeContent(w, request, "", time.Time{}, bytes.NewReader(document.data))
}

var errReadOnly = fmt.Errorf("%w: the documents are read-only", errForbidden)

func (s *Server) answer(ctx context.Context, who reader, r resource, request *http.Request) (version, error) {
	switch {
	case r.kind == keysKind:
		return version{}, fmt.Errorf("%w: keys are fetched by SIP", errForbidden) // TS 24.481 7.7.12
	case request.Method == http.MethodGet || request.Method == http.MethodHead:
		return s.library.read(ctx, who, r)
	case request.Method == http.MethodPost && r.kind == groupKind && r.part == nil && asksWithoutMembers(request.Body):
		return s.library.readWithoutMembers(ctx, who, mcptt.GroupID(r.id))
	}
	return version{}, errReadOnly
}

// asksWithoutMembers reports whether a body is the request of TS 24.481 7.3.4.2.
func asksWithoutMembers(body io.Reader) bool {
	const limit = 16 << 10
	data, _ := io.ReadAll(io.LimitReader(body, limit)) // A part of a request does not parse.
	root, _ := xmltree.Parse(data, xmltree.Options{})
	return root.Child("request").Find("get-excluding-memberlist") != nil
}

func (s *Server) identify(ctx context.Context, request *http.Request) (reader, error) {
	scheme, token, _ := strings.Cut(request.Header.Get("Authorization"), " ")
	if s.config.Authenticator != nil && strings.EqualFold(scheme, "Bearer") {
		grant, err := s.config.Authenticator.Authenticate(ctx, strings.TrimSpace(token))
		if err != nil {
			return reader{}, err
		}
		return s.readerNamed(string(grant.User))
	}
	source, _ := netip.ParseAddrPort(request.RemoteAddr) // No prefix holds the zero address.
	trusted := slices.ContainsFunc(s.config.Trusted, func(p netip.Prefix) bool { return p.Contains(source.Addr().Unmap().WithZone("")) })
	asserted := request.Header.Values(assertedIdentity)
	if !trusted || len(asserted) != 1 {
		return reader{}, fmt.Errorf("%w: the request has no token, and no identity that is believed", errForbidden)
	}
	first, _, _ := strings.Cut(asserted[0], `",`)
	return s.readerNamed(strings.Trim(first, `"<> `))
}

func (s *Server) readerNamed(identity string) (reader, error) {
	user, err := mcptt.ParseUserID(identity)
	for _, server := range s.config.Servers {
		if canonical, _ := mcptt.ParseUserID(server.Identity); server.Identity == identity || err == nil && canonical == user {
			return reader{server: server.Identity}, nil
		}
	}
	if err != nil {
		return reader{}, fmt.Errorf("%w: the identity is no MCPTT ID", errForbidden)
	}
	return reader{user: user}, nil
}

func (s *Server) refuse(w http.ResponseWriter, err error) {
	switch {
	case errors.Is(err, errForbidden):
		http.Error(w, err.Error(), http.StatusForbidden)
	case errors.Is(err, mcptt.ErrBadToken):
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`) // RFC 6750 3.1
		http.Error(w, "the access token is refused", http.StatusUnauthorized)
	case errors.Is(err, group.ErrNotFound), errors.Is(err, selector.ErrNoMatch):
		http.Error(w, "no such document, or no such part of it", http.StatusNotFound)
	case errors.Is(err, selector.ErrUnbound):
		http.Error(w, selector.ErrUnbound.Error(), http.StatusBadRequest)
	default:
		s.config.OnFailure(fmt.Errorf("xcap: %w", err))
		w.Header().Set("Retry-After", "5")
		http.Error(w, "the documents cannot be read just now", http.StatusServiceUnavailable)
	}
}
