package security_test

import (
	"crypto/rand"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/xmlsec"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

// handset is a client of another make. It is built on the primitives and not on a guard, and
// takes the other reading of the standard wherever there are two.
type handset struct {
	t       *testing.T
	sip     *siptransport.Transport
	set     *mikey.KeySet
	key     mikey.Key
	answers chan mcptt.Message
	// requests gets what the server sends, opened with the derived keys.
	requests chan mcptt.Message

	mu sync.Mutex
	// tamper changes the next body after it has been protected.
	tamper func(plain, sealed xmlsec.Body) xmlsec.Body
}

const handsetID = "urn:uuid:00000000-0000-4000-8000-000000000001"

func (s *site) handset() *handset {
	const user = alice
	c := must(s.kms.Certificates(s.t.Context()))[0]
	domain := must(mikey.NewDomain(mikey.Calendar{KMS: c.URI, Length: c.KeyPeriod}, c.EncryptionKey, c.AuthenticationKey))
	keys := must(s.kms.KeySet(s.t.Context(), user, time.Now()))
	h := &handset{
		t: s.t, sip: closing(s.t, must(siptransport.NewClient(siptransport.ClientConfig{Server: s.address}))),
		set:     must(mikey.NewKeySet(domain, user, mikey.Period(keys.Period), keys.DecryptionKey.Reveal(), keys.SigningKey.Reveal(), keys.ValidationToken)),
		answers: make(chan mcptt.Message, 64), requests: make(chan mcptt.Message, 64),
	}
	h.sip.UseSealer(h)
	require.NoError(s.t, h.sip.Start(func(m mcptt.Message) {
		if _, download := m.Body.(*mcptt.KeyDownload); download {
			h.sip.Send(m.Reply(mcptt.Respond(415)))
		} else if m.WantsResponse() {
			h.sip.Send(m.Reply(mcptt.Respond(mcptt.StatusOK)))
			h.requests <- m
		} else {
			h.answers <- m
		}
	}))
	return h
}

func (h *handset) xmlKey() xmlsec.Key {
	h.mu.Lock()
	defer h.mu.Unlock()
	return xmlsec.Derived(h.key, h.set.URI)
}

func (h *handset) Seal(m mcptt.Message, contentType string, content []byte) (string, []byte, error) {
	plain := must(xmlsec.Split(contentType, content))
	body := must(plain.Protect(h.xmlKey(), true, true))
	if m.Seal.KeyMessage != "" {
		body = body.WithKeyMessage([]byte(m.Seal.KeyMessage))
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if _, answers := m.Body.(*mcptt.Response); !answers && h.tamper != nil {
		body, h.tamper = h.tamper(plain, body), nil
	}
	contentType, content = body.Join()
	return contentType, content, nil
}

func (h *handset) Open(_ mcptt.Message, contentType string, content []byte, _ func()) mcptt.Opened {
	body := must(xmlsec.Split(contentType, content))
	opened, _, err := body.Open(h.xmlKey())
	assert.NoError(h.t, err)
	contentType, content = opened.Join()
	return mcptt.Opened{ContentType: contentType, Content: content, Seal: mcptt.Seal{KeyMessage: string(body.KeyMessage()), Unsigned: !body.Signed()}}
}

func (h *handset) ask(m mcptt.Message) *mcptt.Response {
	h.t.Helper()
	m.User, m.Client, m.To, m.Transaction = mcptt.UserID(h.set.URI), handsetID, mcptt.Participating, mcptt.TransactionID(rand.Text())
	h.sip.Send(m)
	select {
	case answer := <-h.answers:
		return answer.Body.(*mcptt.Response)
	case <-time.After(patience):
		require.FailNow(h.t, "no answer")
		return nil
	}
}

// upload returns the message of a new key, with its identities in the clear.
func (h *handset) upload() []byte {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.key = must(mikey.GenerateKey(rand.Reader, mikey.CSK))
	return must(h.set.Seal(rand.Reader, mikey.Delivery{Key: h.key, To: service, Domain: h.set.Domain, Time: time.Now()}))
}

func (h *handset) register(message []byte) *mcptt.Response {
	return h.ask(mcptt.Message{Session: "run", Seal: mcptt.Seal{KeyMessage: string(message)}, Body: &mcptt.Register{Expires: time.Hour}})
}

func (h *handset) alert(flag mcptt.Flag, tamper func(plain, sealed xmlsec.Body) xmlsec.Body) *mcptt.Response {
	h.mu.Lock()
	h.tamper = tamper
	h.mu.Unlock()
	return h.ask(mcptt.Message{Group: fire, Body: &mcptt.Notice{Indication: mcptt.Indication{Alert: flag}}})
}

func TestOnlyASignedAndFreshCancelEndsAnAlert(t *testing.T) {
	s := newSite(t).start()
	b, h := s.radio(bob).ready(), s.handset()
	require.NoError(t, h.register(h.upload()).Err())
	var recorded xmlsec.Body
	require.NoError(t, h.alert(mcptt.True, nil).Err())
	for request := range h.requests {
		if _, ok := request.Body.(*mcptt.Receipt); ok {
			assert.False(t, request.Seal.Unsigned)
			break
		}
	}
	require.NoError(t, h.alert(mcptt.False, func(_, sealed xmlsec.Body) xmlsec.Body { recorded = sealed; return sealed }).Err())
	sees[*client.AlertCancelled](b)

	inClear := func(plain, _ xmlsec.Body) xmlsec.Body { return plain }
	require.NoError(t, h.alert(mcptt.True, inClear).Err(), "an alert is believed in any form")
	s.warns(t, security.ErrUnprotected, "what it raises is believed")
	guessed := xmlsec.Direct(mikey.NewKey(h.key.ID, make([]byte, mikey.KeySize), nil))
	for name, tamper := range map[string]func(_, _ xmlsec.Body) xmlsec.Body{
		"downgraded": inClear,
		"replayed":   func(_, _ xmlsec.Body) xmlsec.Body { return recorded },
		"forged":     func(plain, _ xmlsec.Body) xmlsec.Body { return must(plain.Protect(guessed, true, true)) },
	} {
		assert.Equal(t, []mcptt.Warning{mcptt.WarningIntegrityFailed}, h.alert(mcptt.False, tamper).Warnings, name)
	}
	assert.Len(t, must(s.server.Incidents(t.Context())), 1)
	assert.Equal(t, security.Stats{Forged: 1, Replayed: 1, Downgraded: 2, Decapsulations: 2}, s.guard.Stats())
}

func TestASignatureVouchesForARequestFromAnotherPort(t *testing.T) {
	s := newSite(t).start()
	h, moved := s.handset(), s.handset()
	require.NoError(t, h.register(h.upload()).Err())
	moved.key = h.key
	assert.Error(t, moved.alert(mcptt.True, func(plain, _ xmlsec.Body) xmlsec.Body { return plain }).Err())
	assert.NoError(t, moved.alert(mcptt.True, nil).Err())
}

func TestOneSenderGetsFewDecapsulations(t *testing.T) {
	s := newSite(t).start()
	h := s.handset()
	forged := h.upload()
	forged[len(forged)-70] ^= 1
	assert.Equal(t, []mcptt.Warning{mcptt.WarningBadKeyMessage}, h.register(forged).Warnings)
	assert.Equal(t, security.Stats{Forged: 1}, s.guard.Stats(), "a signature is checked first")

	started := time.Now()
	for h.register(h.upload()).Status != mcptt.StatusOverloaded {
		require.Less(t, time.Since(started), patience)
	}
	assert.LessOrEqual(t, s.guard.Stats().Decapsulations, uint64(5+time.Since(started)/(2*time.Second)))
	s.radio(bob).ready()
}

func TestForgedReplayedAndClearPacketsAreDroppedAndCounted(t *testing.T) {
	s := newSite(t).start()
	a, b := s.radio(alice).ready(), s.radio(bob).ready()
	talker, listener := security.GroupCipher(a.guard, fire), security.GroupCipher(b.guard, fire)
	sealed := must(talker.Seal(rtp(1)))
	must(listener.Open(sealed))
	forged := must(talker.Seal(rtp(2)))
	forged[13] ^= 1
	control := b.guard.Ciphers(security.ProtectedFloor).Control
	idle := []byte("\x85\xcc\x00\x02SSRCMCPT")
	for _, bad := range []struct {
		cipher mcptt.Cipher
		packet []byte
	}{{listener, sealed}, {listener, forged}, {listener, append(rtp(3), "in the clear"...)}, {control, idle}, {control, must(control.Seal(idle))}} {
		_, err := bad.cipher.Open(bad.packet)
		require.Error(t, err)
	}
	stats := b.guard.Stats()
	assert.Equal(t, [3]uint64{1, 1, 2}, [3]uint64{stats.Forged, stats.Replayed, stats.Downgraded})
}

func TestAMemberCannotHandOutGroupKeys(t *testing.T) {
	s := newSite(t).start()
	b, h := s.radio(bob).ready(), s.handset()
	before := security.KeyName(b.guard, fire)
	b.guard.AddGroupKey(fire, must(h.set.Seal(rand.Reader, mikey.Delivery{
		Key: must(mikey.GenerateKey(rand.Reader, mikey.GMK)), To: bob, Domain: h.set.Domain, Time: time.Now(),
	})))
	b.warns(t, security.ErrRejected, "not signed by the group's server")
	assert.Equal(t, before, security.KeyName(b.guard, fire))
}
