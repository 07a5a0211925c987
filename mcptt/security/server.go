package security

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/srtp"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

const (
	defaultGroupKeyLifetime = 7 * 24 * time.Hour
	// doubtTime is how long alerts go in the clear to a server that could not open one.
	doubtTime = 30 * time.Second
)

// ServerConfig configures a [Server]. Its Identity is the public service identity, such as
// "sip:mcptt@mcx.example". Directory is required.
type ServerConfig struct {
	Config
	// Directory is the MCPTT server's own.
	Directory group.Directory
	// Peers are the other servers that share a key with this one, and the gateways.
	Peers []Peer
	// NodeKey is the key shared with every server that Peers does not list, as the nodes of a
	// cluster are. It is what [NewServerKey] made.
	NodeKey vault.Secret
	// GroupKeyLifetime is how often each group's key is replaced, in whole seconds; a week
	// by default. A key is also replaced when the group's members change, and at the end of
	// the KMS's key period. The nodes of a cluster must agree on it.
	GroupKeyLifetime time.Duration
}

// Peer is another server: a partner or a gateway.
type Peer struct {
	// Address is the peer's on the transport.
	Address mcptt.Address
	// Key is what [NewServerKey] made, and the peer has too. Without one, signalling and
	// floor control with this peer are in the clear.
	Key vault.Secret
	// Gateway, if set, is the identity of an interworking function that speaks for its
	// members. It is given the key of each group that it affiliates one of them to.
	Gateway mcptt.UserID
}

type peer struct {
	key     *hopKey
	gateway mcptt.UserID
	// doubted is when it last failed to open a message, in Unix nanoseconds.
	doubted atomic.Int64
}

// Server is the [mcptt.Guard] of an MCPTT server. It also plays the group management
// server's part in TS 33.180 5.7: it makes each group's key, and brings it to the members.
// Its methods are safe for concurrent use.
type Server struct {
	*guard
	// sender is the same in each run, so that the floor control of a call goes on after a restart.
	sender srtp.Sender
	peers  map[mcptt.Address]*peer
	// nodes stands for every server that is not in peers.
	nodes     peer
	documents *documents
	courier   *courier

	mu      sync.Mutex
	devices devices
	uploads recent[mcptt.KeyRef, *upload]
	// unwrapping holds the requests that wait for each upload.
	unwrapping map[mcptt.KeyRef][]func()
	// binding holds each registration until the server has answered it.
	binding map[mcptt.TransactionID]mcptt.Message
}

var _ mcptt.Guard = (*Server)(nil)

// NewServer reads the vault and the directory. If the vault has no keys yet, it gives the KMS
// a second, and then starts without them. ctx bounds only the start. Close it after the MCPTT server.
func NewServer(ctx context.Context, config ServerConfig) (*Server, error) {
	if config.Directory == nil || config.GroupKeyLifetime < 0 || config.GroupKeyLifetime%time.Second != 0 {
		return nil, fmt.Errorf("%w: Directory is required, and GroupKeyLifetime is in whole seconds", ErrBadConfig)
	}
	s := &Server{peers: map[mcptt.Address]*peer{}, devices: devices{}, binding: map[mcptt.TransactionID]mcptt.Message{}}
	s.unwrapping = map[mcptt.KeyRef][]func(){}
	var err error
	if s.nodes.key, err = parseServerKey(config.NodeKey); err != nil {
		return nil, err
	}
	for _, given := range config.Peers {
		p := &peer{}
		if p.key, err = parseServerKey(given.Key); err != nil {
			return nil, err
		}
		if p.gateway, err = mcptt.ParseUserID(string(given.Gateway)); err != nil && given.Gateway != "" {
			return nil, fmt.Errorf("%w: Gateway: %w", ErrBadConfig, err)
		}
		s.peers[given.Address] = p
	}
	if s.guard, err = newGuard(ctx, config.Config); err != nil {
		return nil, err
	}
	s.restoreSender(ctx)
	s.courier = newCourier(s, cmp.Or(config.GroupKeyLifetime, defaultGroupKeyLifetime))
	s.documents = newDocuments(ctx, s.guard, config.Directory, s.courier.groupChanged)
	s.restore(ctx)
	s.run(s.courier.keysChanged, s.state)
	s.running.Go(s.documents.follow)
	s.await(s.identity.tried, time.Second)
	return s, nil
}

// Close stops the guard. It returns an error if the vault is behind.
func (s *Server) Close() error { return s.close(s.state) }

// Start implements [mcptt.Guard].
func (s *Server) Start(driver mcptt.Guarded) error {
	if err := s.start(driver, serverSealer{s}, s.receive); err != nil {
		return err
	}
	s.running.Go(s.courier.run)
	return nil
}

// hop is the far end of a message: a device, a server, or one that is not known.
type hop struct {
	key    *hopKey
	policy policy
	device *device
	client mcptt.ClientID
	peer   *peer
}

const peerPrefix = "peer "

// nameOf returns what finds the far end of m again, for the ciphers of a call leg.
func (s *Server) nameOf(h hop, m *mcptt.Message) string {
	switch {
	case h.peer != nil:
		return peerPrefix + string(m.Peer)
	case h.device == nil: // A call may come right behind a registration that the server has not answered yet.
		return strings.Join([]string{"unbound", string(m.User), string(m.Client), string(m.Peer)}, "\n")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return h.device.name()
}

// hopOf takes the role of the far end.
func (s *Server) hopOf(m *mcptt.Message, far mcptt.Role, received bool) hop {
	h := hop{policy: servicePolicy(s.documents.service.Load(), far != mcptt.Client)}
	if far != mcptt.Client {
		h.peer = cmp.Or(s.peers[m.Peer], &s.nodes)
		h.key = h.peer.key
		return h
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if h.device = s.devices.find(m, received); h.device != nil {
		s.identify(h.device, m.User, m.Partner)
		h.key, h.client = h.device.key.Load(), h.device.Client
	}
	return h
}

func (s *Server) receive(m mcptt.Message) {
	switch m.Body.(type) {
	case *mcptt.KeyDownload:
		s.courier.forward(m)
		return
	case *mcptt.Register, *mcptt.Settings:
		if _, registers := m.Body.(*mcptt.Register); registers || m.Seal.KeyMessage != "" {
			s.signOn(m)
			return
		}
	}
	h, c := s.hopOf(&m, m.From, true), own(&m)
	if refusesKey(c.response) {
		s.keyRefused(&m, h, c.response)
	}
	if !s.screen(&m, c, h.key, h.client, h.policy) || !s.protectAdHoc(&m, c, h) || c.media != nil && !s.admitMedia(&m, c, h) {
		return
	}
	if h.key == nil && s.seals && h.policy.has(protectXML) && c.raises() {
		s.warnOf(&m, ErrUnprotected, "an alert or emergency came from a sender that has no key")
	}
	if request, ok := m.Body.(*mcptt.Regroup); ok && m.From == mcptt.Client {
		if refusal := s.refuseRegroup(request); refusal != nil && h.device != nil {
			s.reply(m, refusal)
			return
		}
	}
	s.courier.notice(&m, h)
	s.driver.Deliver(m)
}

func (s *Server) keyRefused(m *mcptt.Message, h hop, response *mcptt.Response) {
	if h.key == nil {
		return
	}
	if h.peer != nil {
		h.peer.doubted.Store(time.Now().UnixNano())
		s.warnOf(m, ErrUnprotected, "another server does not have our shared key, so alerts go to it in the clear")
	} else if response.Has(mcptt.WarningCannotDecrypt) {
		s.mu.Lock()
		s.devices.change(h.device, func() { h.device.key.Store(nil) })
		s.mu.Unlock()
		signal(s.changed)
		s.warnOf(m, ErrUnprotected, "a device has lost its key")
	}
	postpone(response)
}

// admitMedia holds a received description to the group's document. That of a private call
// or of another server's group is taken as it is.
func (s *Server) admitMedia(m *mcptt.Message, c content, h hop) bool {
	p, known := s.documents.policy(m.Group)
	protection := &c.media.Protection
	switch described := protection.Speech != mcptt.SpeechClear; {
	case !s.driver.ProtectsMedia && (p != 0 || !known && described):
		return s.dropMedia(m, c)
	case !known:
	case p.has(protectSpeech) && !described:
		if !s.mute(m, c) {
			return false
		}
	case !p.has(protectSpeech) && described && c.response != nil:
		protection.Speech = mcptt.SpeechMuted
		s.warnOf(m, ErrUnheard, "a device takes a clear group for a protected one")
	case !p.has(protectSpeech):
		protection.Speech = mcptt.SpeechClear
	}
	mode := floorModeOf(p, known, protection.Speech)
	if service := s.documents.service.Load(); h.peer != nil && service != nil && service.ClearFloorControlBetweenServers {
		mode = floorClear
	}
	if protection.Keys = mode.ref(s.nameOf(h, m)); mode == floorRequired && h.key == nil {
		s.warnOf(m, ErrUnprotected, "floor control is in the clear with a far end that has no key")
	}
	return true
}

// Send implements [mcptt.Guard].
func (s *Server) Send(m mcptt.Message) {
	c := own(&m)
	if m.Seal = (mcptt.Seal{}); c.response != nil && c.response.Status.Final() {
		s.bind(m.Transaction, c.response)
	}
	if c.media != nil {
		protection := &c.media.Protection
		p, known := s.documents.policy(m.Group)
		encrypted := p.has(protectSpeech) || !known && protection.Speech != mcptt.SpeechClear
		// A server that shares no key with us has no protected groups for us, and nor has a
		// gateway. A device that knows better stays silent in a call that is answered as clear.
		if host := cmp.Or(s.peers[m.Peer], &s.nodes); !known && m.Group != "" && m.To == mcptt.Controlling && (host.key == nil || host.gateway != "") {
			encrypted = false
		}
		if *protection = (mcptt.Protection{KeyMessage: protection.KeyMessage}); encrypted {
			protection.Speech = mcptt.SpeechEncrypted
		}
	}
	switch m.Body.(type) {
	case *mcptt.Invite, *mcptt.Announcement, *mcptt.AffiliationStatus:
		if m.To == mcptt.Client {
			s.courier.notice(&m, s.hopOf(&m, m.To, false))
		}
	}
	s.bringTemplateKey(m)
	s.driver.Transport.Send(m)
}

// Ciphers implements [mcptt.Keyring]. It gives no cipher for speech.
func (s *Server) Ciphers(protection mcptt.Protection) mcptt.Ciphers {
	if protection.Keys == "" && protection.Carries != (mcptt.Party{}) {
		return mcptt.Ciphers{Control: innerCipher()}
	}
	mode, name := splitRef(protection.Keys)
	mode = s.floorModeOver(protection, mode)
	var ciphers mcptt.Ciphers
	current := func() *hopKey { return s.keyOf(name) }
	s.mu.Lock()
	if d := s.devices.named(name); d != nil {
		current, ciphers.Multicast = d.key.Load, s.courier.multicastCipher(d)
	}
	s.mu.Unlock()
	if address, ok := strings.CutPrefix(name, peerPrefix); ok {
		current = func() *hopKey { return cmp.Or(s.peers[mcptt.Address(address)], &s.nodes).key }
	}
	if mode == floorClear {
		ciphers.Multicast = clearCipher{}
	}
	ciphers.Control = &controlCipher{reporter: s.reporter, mode: mode, key: func() (*hopKey, bool) {
		key := current()
		return key, key != nil
	}}
	return ciphers
}

// keyOf returns the key of a device that was not known when its leg began.
func (s *Server) keyOf(name string) *hopKey {
	s.mu.Lock()
	defer s.mu.Unlock()
	d := s.devices.named(name)
	if f := strings.SplitN(name, "\n", 4); len(f) == 4 {
		d = s.devices.find(&mcptt.Message{User: mcptt.UserID(f[1]), Client: mcptt.ClientID(f[2]), Peer: mcptt.Address(f[3])}, false)
	}
	if d == nil {
		return nil
	}
	return d.key.Load()
}

type serverSealer struct{ *Server }

func (s serverSealer) Seal(m mcptt.Message, contentType string, content []byte) (string, []byte, error) {
	if len(content) == 0 && m.Seal.KeyMessage == "" {
		return contentType, content, nil
	}
	h, c := s.hopOf(&m, m.To, false), own(&m)
	switch {
	case c.response != nil && m.Seal.Unsigned && m.Seal.Unencrypted: // The sender may have lost its key.
		h.key = nil
	case h.peer != nil && c.raises() && time.Since(time.Unix(0, h.peer.doubted.Load())) < doubtTime:
		h.key = nil
	}
	return sealBody(m, h.key, h.policy, contentType, content)
}

func (s serverSealer) Open(from mcptt.Message, contentType string, content []byte, again func()) mcptt.Opened {
	body, done := splitBody(contentType, content)
	if done != nil {
		return *done
	}
	if p := s.peers[from.Peer]; p != nil {
		return s.openBody(body, "", p.key)
	}
	if body.KeyID().Purpose() == mikey.SPK {
		return s.openBody(body, "", s.nodes.key)
	}
	if message := body.KeyMessage(); carriesClientKey(message) {
		u, refusal := s.upload(message, again)
		if u == nil {
			return mcptt.Opened{Pending: refusal == nil, Refusal: refusal}
		}
		return s.openBody(body, cmp.Or(u.named, from.User), u.key)
	}
	s.mu.Lock()
	keys := s.devices.keys(body.KeyID(), from.Peer)
	s.mu.Unlock()
	return s.openBody(body, from.User, keys...)
}
