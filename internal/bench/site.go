//go:build linux

package main

import (
	"crypto/rand"
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	domain         = "mcx.example"
	serverIdentity = "sip:mcptt@" + domain
)

var (
	//go:embed site/user.xml
	userDocument string
	//go:embed site/group.xml
	groupDocument string
	//go:embed site/service-config.xml
	serviceDocument string
)

func userID(index int) mcptt.UserID   { return mcptt.UserID(fmt.Sprintf("sip:u%d@%s", index, domain)) }
func groupID(index int) mcptt.GroupID { return mcptt.GroupID(fmt.Sprintf("sip:g%d@%s", index, domain)) }

// layout is a site whose users fill one group after another.
type layout struct {
	users, groupSize int
	// sockets is how many SIP addresses the users share; 16 by default.
	sockets int
	// dispatcher makes the last user one.
	dispatcher bool
	// attached runs the server inside a sipgo server.
	attached bool
	// protected gives the server and the users keys, and has the documents ask for every protection.
	protected bool
}

func (l layout) write(folder string) {
	put := func(name, text string) { check(os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600)) }
	serviceDocument, groupDocument := serviceDocument, groupDocument
	if l.protected {
		serviceDocument, groupDocument = protectionOff.ReplaceAllString(serviceDocument, "${1}true"), protectionOff.ReplaceAllString(groupDocument, "${1}true")
	}
	check(os.MkdirAll(filepath.Join(folder, "users"), 0o700))
	check(os.MkdirAll(filepath.Join(folder, "groups"), 0o700))
	put("service-config.xml", serviceDocument)
	for first := 0; first < l.users; first += l.groupSize {
		number := strconv.Itoa(first / l.groupSize)
		profile := strings.ReplaceAll(userDocument, "{{group}}", number)
		var members strings.Builder
		for user := first; user < min(first+l.groupSize, l.users); user++ {
			put(fmt.Sprintf("users/u%d.xml", user), strings.ReplaceAll(profile, "{{user}}", strconv.Itoa(user)))
			fmt.Fprintf(&members, "\n<entry uri=%q><mcpttgi:user-priority>5</mcpttgi:user-priority>", userID(user))
			if l.dispatcher && user == l.users-1 {
				members.WriteString("<mcpttgi:participant-type>dispatcher</mcpttgi:participant-type>")
			}
			members.WriteString("</entry>")
		}
		put("groups/g"+number+".xml", strings.NewReplacer("{{group}}", number, "{{members}}", members.String()).Replace(groupDocument))
	}
}

// system is a running server whose users are all registered and affiliated.
type system struct {
	*child
	*fleet
	folder string
	// loaded is the server before anybody had registered.
	loaded reading
}

func (b *bench) startSystem(l layout) *system {
	s := b.startServer(l)
	s.signOn(s.users)
	return s
}

// startServer returns a system in which nobody has signed on.
func (b *bench) startServer(l layout) *system {
	s := &system{folder: must(os.MkdirTemp(b.folder, ""))}
	l.write(filepath.Join(s.folder, "site"))
	given := setup{Folder: s.folder, Attached: l.attached}
	if l.protected {
		given.Masters = must(mikey.GenerateMasters(rand.Reader))
	}
	s.child = b.spawn(serverChild, given)
	if s.loaded, s.fleet = s.ask(order{Collect: true}), b.newFleet(l, s.address); l.protected {
		giveKeys(s.users, given.Masters)
	}
	return s
}

func (s *system) signOn(users []*user) {
	protected, atOnce := users[0].keys.Load() != nil, 512
	if protected {
		atOnce = 8 // The server lets few keys wait to be unwrapped.
	}
	each(users, atOnce, func(u *user) {
		u.insist(func() request { return u.register(registration) })
		u.insist(func() request { return u.affiliate(u.group) })
	})
	if protected {
		s.awaitKeys(len(users))
	}
}

// settle waits until the server has no request under way.
func (s *system) settle() {
	await("the server to come to rest", func() bool {
		stats := s.ask(order{}).SIP
		return stats.Incoming+stats.Outgoing == 0
	})
}
