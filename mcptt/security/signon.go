package security

import (
	"cmp"
	"context"
	"time"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/srtp"
	"github.com/mcptt-go/sdk/mcptt"
)

// upload is a client's key (CSK), unwrapped (TS 33.180 9.2.1.3).
type upload struct {
	// key is nil if the message did not open.
	key    *hopKey
	signer signer
	// named is the signer, unless it is hidden.
	named mcptt.UserID
}

func carriesClientKey(message []byte) bool {
	m, err := mikey.Parse(message)
	return err == nil && m.Bundle.Purpose() == mikey.CSK
}

// knownUpload needs mu.
func (s *Server) knownUpload(ref mcptt.KeyRef) *upload {
	for _, d := range s.devices[label{upload: ref}] {
		return &upload{d.key.Load(), d.Signer, d.User}
	}
	u, _ := s.uploads.get(ref)
	return u
}

// upload returns a message's key, or a refusal. With neither, again is called later.
func (s *Server) upload(message []byte, again func()) (*upload, *mcptt.Response) {
	ref, refusal := refOf(message), mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningBadKeyMessage)
	s.mu.Lock()
	u, queued := s.knownUpload(ref), s.unwrapping[ref] != nil
	s.mu.Unlock()
	switch {
	case u != nil && u.key == nil:
		return nil, refusal
	case u != nil:
		return u, nil
	case !queued:
		if refusal := s.unwrap.turnAway(); refusal != nil {
			return nil, refusal
		}
	}
	m, by, err := s.identity.verify(message)
	if err != nil || m.Bundle.Purpose() != mikey.CSK {
		s.warn(Warning{Kind: ErrRejected, Reason: "a device's key: " + cmp.Or(err, mikey.ErrUnsupported).Error()})
		return nil, refusal
	}
	done := func(key mikey.Key, _ mikey.Parameters, err error) {
		u := &upload{signer: by, named: mcptt.UserID(m.Initiator.URI)}
		if err == nil {
			u.key = newHopKey(key).sentBy(s.sender)
		} else {
			s.warn(Warning{Kind: ErrRejected, Reason: "a device's key: " + err.Error()})
		}
		s.mu.Lock()
		s.uploads.put(ref, u)
		waiting := s.unwrapping[ref]
		delete(s.unwrapping, ref)
		s.mu.Unlock()
		for _, again := range waiting {
			again()
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	waiting := s.unwrapping[ref]
	if again == nil || len(waiting) >= senderBurst || waiting == nil && !s.unwrap.submit(by, unwrapJob{m, done}) {
		return nil, busy()
	}
	s.unwrapping[ref] = append(waiting, again)
	return nil, nil
}

// signOn passes on a registration, or settings that carry a key. The key counts only once
// the server has accepted them, since it is the server that judges the token.
func (s *Server) signOn(m mcptt.Message) {
	if m.Seal.KeyMessage != "" {
		if u, refusal := s.upload([]byte(m.Seal.KeyMessage), func() { s.signOn(m) }); u == nil {
			if refusal != nil {
				s.reply(m, refusal)
			}
			return
		}
	}
	s.mu.Lock()
	s.binding[m.Transaction] = m
	s.mu.Unlock()
	onward := m
	onward.Seal = mcptt.Seal{}
	s.driver.Deliver(onward)
}

// bind takes the server's answer to any request.
func (s *Server) bind(transaction mcptt.TransactionID, response *mcptt.Response) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m, found := s.binding[transaction]
	if delete(s.binding, transaction); !found || !response.Status.OK() {
		return
	}
	defer signal(s.changed)
	d := s.devices.find(&m, false)
	if register, ok := m.Body.(*mcptt.Register); ok {
		if d = s.register(m, register.Contact, response.Expires); register.Expires == 0 {
			s.devices.remove(d)
			return
		}
	}
	ref := refOf([]byte(m.Seal.KeyMessage))
	switch u := s.knownUpload(ref); {
	case d == nil:
	case u != nil:
		s.devices.change(d, func() {
			if old := d.key.Load(); old == nil || old.ref != u.key.ref {
				d.key.Store(u.key)
				d.User, d.Delivered, d.sent, d.Declines, d.retryAt = "", nil, nil, false, time.Time{}
			}
			d.Upload, d.Signer = ref, u.signer
		})
		s.identify(d, u.named, d.Claim)
		s.courier.enqueue(soon, d)
	case !s.seals || m.Seal.Unsigned && m.Seal.Unencrypted || d.key.Load() == nil:
		s.devices.change(d, func() { d.key.Store(nil) })
		if servicePolicy(s.documents.service.Load(), false) != 0 {
			s.warnOf(&m, ErrUnprotected, "a device has registered without a key, so its signalling is in the clear")
		}
	}
}

func (s *Server) register(m mcptt.Message, contact mcptt.Address, lifetime time.Duration) *device {
	d := &device{deviceRecord: deviceRecord{Claim: m.User, Client: m.Client, Peer: m.Peer}}
	d = cmp.Or(s.devices.named(d.name()), d)
	s.devices.remove(d)
	d.Peer, d.Contact, d.Expires = m.Peer, contact, time.Now().Add(lifetime)
	s.devices.add(d)
	return d
}

// identify learns who signed a device's key, which may have hidden that. It needs mu.
func (s *Server) identify(d *device, candidates ...mcptt.UserID) {
	for _, user := range candidates {
		if d.User == "" && d.key.Load() != nil && s.identity.is(d.Signer, user) {
			s.devices.change(d, func() { d.User = user })
			s.courier.enqueue(soon, d)
			signal(s.changed)
		}
	}
}

type serverRecord struct {
	deviceRecord
	Key        *storedKey    `json:",omitzero"`
	DerivedFor *mcptt.UserID `json:",omitzero"`
}

func (s *Server) state() any {
	s.mu.Lock()
	defer s.mu.Unlock()
	records := []serverRecord{}
	for _, d := range s.devices.all() {
		r := serverRecord{deviceRecord: d.copy()}
		if key := d.key.Load(); key != nil {
			r.Key, r.DerivedFor = new(store(key.key)), key.derivedFor.Load()
		}
		records = append(records, r)
	}
	return records
}

func (s *Server) restoreSender(ctx context.Context) {
	if s.load(ctx, "sender", &s.sender); s.sender == (srtp.Sender{}) {
		s.sender = srtp.NewSender()
		s.failed("saving to the vault", s.save(ctx, "sender", s.sender))
	}
	s.nodes.key.sentBy(s.sender)
	for _, p := range s.peers {
		p.key.sentBy(s.sender)
	}
}

func (s *Server) restore(ctx context.Context) {
	var records []serverRecord
	s.load(ctx, "state", &records)
	for _, r := range records {
		d := &device{deviceRecord: r.deviceRecord}
		if r.Key != nil {
			key := newHopKey(r.Key.key()).sentBy(s.sender)
			key.derivedFor.Store(r.DerivedFor)
			d.key.Store(key)
		}
		s.devices.add(d)
	}
}
