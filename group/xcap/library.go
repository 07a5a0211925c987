package xcap

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/group/internal/markup"
	"github.com/mcptt-go/sdk/mcptt"
)

var errForbidden = errors.New("not for this reader")

// reader is who asks: a user, or else an MCPTT server, which may read everything.
type reader struct {
	user   mcptt.UserID
	server string
}

// version is a document as one reader gets it.
type version struct {
	data []byte
	etag string
}

// newVersion names a document by its content, so that a restart or another node changes no tag.
func newVersion(data []byte) version {
	sum := sha256.Sum256(data)
	return version{data, hex.EncodeToString(sum[:12])}
}

// library decides who may read what, and writes it.
type library struct {
	directory group.Directory
	keys      GroupKeys
	initial   Initial

	mu sync.Mutex
	// written holds the latest big groups, which all their members fetch at once.
	written map[*group.Group]func() version
}

const (
	bigGroup   = 32
	maxWritten = 64
)

// read returns an error that matches errForbidden or [group.ErrNotFound], or else a failure.
func (l *library) read(ctx context.Context, who reader, r resource) (version, error) {
	switch r.kind {
	case groupKind:
		g, err := l.group(ctx, who, mcptt.GroupID(r.id))
		if err != nil {
			return version{}, err
		}
		return l.write(visible(g, who)), nil
	case keysKind:
		return l.readKeys(ctx, who, mcptt.GroupID(r.id))
	case profileKind:
		return l.readProfile(ctx, who, r)
	case capabilitiesKind:
		return newVersion(capabilities()), nil
	default:
		service, err := l.service(ctx)
		if err != nil {
			return version{}, err
		}
		if r.kind == serviceKind {
			return newVersion(group.FormatService(service)), nil
		}
		initial := l.initial
		initial.Domain = cmp.Or(initial.Domain, service.Domain)
		return newVersion(initial.format(r.id, service)), nil
	}
}

// found turns a directory's nil into the answer that it stands for.
func found[D any](document *D, err error) (*D, error) {
	if err == nil && document == nil {
		err = group.ErrNotFound
	}
	return document, err
}

// service gives the configuration a domain, without which it is no valid document.
func (l *library) service(ctx context.Context) (*group.Service, error) {
	service, err := found(l.directory.Service(ctx))
	if err != nil || service.Domain != "" {
		return service, err
	}
	named := *service
	named.Domain = cmp.Or(l.initial.Domain, mcptt.UserID(l.initial.Server).Domain(), "localhost")
	return &named, nil
}

func (l *library) readProfile(ctx context.Context, who reader, r resource) (version, error) {
	if who.server == "" && string(who.user) != r.id {
		return version{}, errForbidden
	}
	if r.file != profileFile(0) {
		return version{}, group.ErrNotFound
	}
	profile, err := found(l.directory.Profile(ctx, mcptt.UserID(r.id)))
	if err != nil {
		return version{}, err
	}
	return newVersion(group.FormatProfile(profile)), nil
}

// group is TS 24.481 7.2.12.1. A disabled user has no right, this one included.
func (l *library) group(ctx context.Context, who reader, id mcptt.GroupID) (*group.Group, error) {
	g, err := found(l.directory.Group(ctx, id))
	if err != nil || who.server != "" {
		return g, err
	}
	if _, member := g.Member(who.user); !member {
		return nil, errForbidden
	}
	switch profile, err := found(l.directory.Profile(ctx, who.user)); {
	case err == nil && profile.Disabled:
		return nil, errForbidden
	case err != nil && !errors.Is(err, group.ErrNotFound): // A partner's user has no profile here.
		return nil, err
	}
	return g, nil
}

// visible leaves a member only her own entry, unless she may read the list. In a group that
// works off the network everybody may, since there each radio ranks the others' floor requests.
func visible(g *group.Group, who reader) *group.Group {
	member := g.Members[who.user]
	if who.server != "" || member.ReadsMembers || g.OffNetwork.Multicast.IsValid() {
		return g
	}
	own := *g
	own.Members = group.Members(member, who.user)
	return &own
}

func (l *library) write(g *group.Group) version {
	if len(g.Members) < bigGroup {
		return newVersion(group.FormatGroup(g))
	}
	l.mu.Lock()
	written := l.written[g]
	if written == nil {
		if len(l.written) == maxWritten || l.written == nil {
			l.written = map[*group.Group]func() version{}
		}
		written = sync.OnceValue(func() version { return newVersion(group.FormatGroup(g)) })
		l.written[g] = written
	}
	l.mu.Unlock()
	return written()
}

// readWithoutMembers is TS 24.481 6.3.16.3. The rules name members too, so of them only the
// reader's own rights are left.
func (l *library) readWithoutMembers(ctx context.Context, who reader, id mcptt.GroupID) (version, error) {
	g, err := l.group(ctx, who, id)
	if err != nil {
		return version{}, err
	}
	return newVersion(group.FormatGroupWithoutList(g, who.user)), nil
}

// readKeys writes the document of TS 24.481 7.7, with the keys for one member.
func (l *library) readKeys(ctx context.Context, who reader, id mcptt.GroupID) (version, error) {
	if who.user == "" {
		return version{}, errForbidden
	}
	if _, err := l.group(ctx, who, id); err != nil {
		return version{}, err
	}
	if l.keys == nil {
		return version{}, group.ErrNotFound
	}
	messages, err := l.keys.GroupKeys(ctx, id, who.user)
	if err != nil {
		return version{}, fmt.Errorf("the group's keys: %w", err)
	}
	payloads := make([]*markup.Node, len(messages))
	for i, message := range messages {
		payloads[i] = markup.Text("mgktp:GKTP", hex.EncodeToString(message)).With("id", strconv.Itoa(i+1))
	}
	service := markup.Element("list-service", markup.Element("mgktp:GKTPs", markup.Optional("mgktp:GMK-GKTPs", payloads...))).With("uri", string(id))
	return newVersion(markup.Element("group", service).With("xmlns", groupNamespace).With("xmlns:mgktp", keysNamespace).Document()), nil
}

// list returns the documents of a folder that a reader might be allowed to read.
func (l *library) list(ctx context.Context, who reader, folder resource) (documents []resource, err error) {
	switch {
	case folder.kind == serviceKind:
		return []resource{{name: serviceName}}, nil
	case folder.kind == profileKind:
		return []resource{{name: name{profileKind, cmp.Or(folder.id, string(who.user))}, file: profileFile(0)}}, nil
	case who.user == "":
		return nil, nil // A directory cannot list its groups.
	}
	profile, err := l.directory.Profile(ctx, who.user)
	if errors.Is(err, group.ErrNotFound) {
		return nil, nil
	}
	for _, id := range groupsOf(profile) {
		documents = append(documents, resource{name: groupName(id)})
	}
	return documents, err
}

// groupsOf returns each group that a profile names, once. The profile may be nil.
func groupsOf(p *group.Profile) []mcptt.GroupID {
	if p == nil {
		return nil
	}
	targets := []mcptt.GroupID{p.AlertTarget.Group, p.EmergencyTarget.Group, p.ImminentPerilTarget.Group}
	ids := slices.Concat(targets, p.Groups, p.OffNetworkGroups, p.ImplicitAffiliations)
	slices.Sort(ids)
	return slices.DeleteFunc(slices.Compact(ids), func(id mcptt.GroupID) bool { return id == "" })
}

// capabilities is RFC 4825 12.
func capabilities() []byte {
	auids, namespaces := markup.Element("auids"), markup.Element("namespaces")
	for _, u := range usages {
		if u.mediaType != "" {
			auids.Add(markup.Text("auid", u.auid))
			namespaces.Add(markup.Text("namespace", u.namespace))
		}
	}
	return markup.Element("xcap-caps", auids, markup.Element("extensions"), namespaces).With("xmlns", usages[capabilitiesKind].namespace).Document()
}
