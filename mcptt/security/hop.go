package security

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/srtp"
	"github.com/mcptt-go/sdk/internal/xmlsec"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

// maxSerials is how many of a hop's bodies are remembered, to know a copy of one.
const maxSerials = 512

// hopKey protects the XML and the floor control of one hop: a CSK or an SPK.
type hopKey struct {
	key     mikey.Key
	ref     mcptt.KeyRef
	control *srtp.Context
	// derivedFor is the user of TS 33.180 F.1.4, if the far end has been seen to derive its
	// XML keys. It is answered in kind.
	derivedFor atomic.Pointer[mcptt.UserID]

	mu      sync.Mutex
	serials []uint64
}

func refOf(data []byte) mcptt.KeyRef {
	sum := sha256.Sum256(data)
	return mcptt.KeyRef(hex.EncodeToString(sum[:16]))
}

func newHopKey(key mikey.Key) *hopKey {
	return &hopKey{key: key, ref: refOf(slices.Concat(key.ID.Bytes(), key.Rand, key.Secret())), control: srtp.New(key, mikey.UnicastFloor)}
}

// sentBy returns the key, which may be nil.
func (k *hopKey) sentBy(sender srtp.Sender) *hopKey {
	if k != nil {
		k.control.SentBy(sender)
	}
	return k
}

// NewServerKey makes a signalling protection key (SPK, TS 33.180 5.5) for two servers to
// share. It is one line of text: the key's ID, the key and its RAND, in hexadecimal.
func NewServerKey() vault.Secret {
	key, _ := mikey.GenerateKey(rand.Reader, mikey.SPK) // rand.Reader never fails.
	return vault.NewSecret(fmt.Appendf(nil, "%x %x %x\n", key.ID.Bytes(), key.Secret(), key.Rand))
}

// parseServerKey returns nil for an empty secret.
func parseServerKey(text vault.Secret) (*hopKey, error) {
	digits := strings.Join(strings.Fields(string(text.Reveal())), "")
	data, err := hex.DecodeString(digits)
	switch {
	case digits == "":
		return nil, nil
	case err != nil || len(data) != 4+2*mikey.KeySize || mikey.Purpose(data[0]>>4) != mikey.SPK:
		return nil, fmt.Errorf("%w: a server key is 8, 32 and 32 hexadecimal digits, and starts with 3", ErrBadConfig)
	}
	key, err := mikey.GenerateKey(strings.NewReader(string(data)), mikey.SPK)
	return newHopKey(key), err
}

// repeats notes a serial, and reports whether it has come before.
func (k *hopKey) repeats(serial uint64) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if slices.Contains(k.serials, serial) {
		return true
	}
	k.serials = append(k.serials[max(0, len(k.serials)+1-maxSerials):], serial)
	return false
}

func (k *hopKey) xmlKey() xmlsec.Key {
	if user := k.derivedFor.Load(); user != nil {
		return xmlsec.Derived(k.key, string(*user))
	}
	return xmlsec.Direct(k.key)
}

// open tries both readings of the standard: the key itself, and keys derived for a user.
func (k *hopKey) open(body xmlsec.Body, user mcptt.UserID) (xmlsec.Body, uint64, error) {
	opened, serial, err := body.Open(k.xmlKey())
	if err != nil && k.derivedFor.Load() == nil {
		if opened, serial, derivedErr := body.Open(xmlsec.Derived(k.key, string(user))); derivedErr == nil {
			k.derivedFor.Store(&user)
			return opened, serial, nil
		}
	}
	return opened, serial, err
}

const (
	typeUsage    = "application/vnd.3gpp.mcptt-mbms-usage-info+xml"
	defaultMuSiK = `<?xml version="1.0" encoding="UTF-8"?><mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0">` +
		`<version>1</version><anyExt><mbms-defaultMuSiK-download/></anyExt></mcptt-mbms-usage-info>`
)

var scratches = sync.Pool{New: func() any { return new(xmlsec.Scratch) }}

// sealBody protects a body under key, which may be nil, and adds the message's key.
func sealBody(m mcptt.Message, key *hopKey, p policy, contentType string, content []byte) (string, []byte, error) {
	_, answers := m.Body.(*mcptt.Response)
	carries, protects := m.Seal.KeyMessage != "" && !answers, key != nil && p.has(protectXML) && len(content) > 0
	if !carries && !protects {
		return contentType, content, nil
	}
	body, err := xmlsec.Split(contentType, content)
	if err != nil {
		return "", nil, err
	}
	if protects {
		scratch := scratches.Get().(*xmlsec.Scratch)
		defer scratches.Put(scratch)
		if body, err = scratch.Protect(body, key.xmlKey(), p.has(encryptXML), p.has(signXML)); err != nil {
			return "", nil, err
		}
	}
	if carries {
		if parsed, err := mikey.Parse([]byte(m.Seal.KeyMessage)); err == nil && parsed.Bundle.Purpose() == mikey.MuSiK {
			body = body.With(typeUsage, defaultMuSiK) // TS 24.379 14.2.2.5
		}
		body = body.WithKeyMessage([]byte(m.Seal.KeyMessage))
	}
	contentType, content = body.Join()
	return contentType, content, nil
}

// splitBody takes a received body apart. If there is nothing to open, done is the result.
func splitBody(contentType string, content []byte) (body xmlsec.Body, done *mcptt.Opened) {
	if !xmlsec.MayBeProtected(contentType, content) {
		xml := len(content) > 0 && !strings.EqualFold(strings.TrimSpace(contentType), "application/sdp")
		return body, &mcptt.Opened{ContentType: contentType, Content: content, Seal: mcptt.Seal{Unsigned: xml, Unencrypted: xml}}
	}
	body, err := xmlsec.Split(contentType, content)
	if err != nil {
		return body, &mcptt.Opened{Refusal: mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningCannotDecrypt)}
	}
	return body, nil
}

// openBody opens a body with whichever of the keys fits. They may be nil.
func (g *guard) openBody(body xmlsec.Body, user mcptt.UserID, keys ...*hopKey) mcptt.Opened {
	seal := mcptt.Seal{KeyMessage: string(body.KeyMessage()), Unsigned: body.HasXML() && !body.Signed(), Unencrypted: body.HasXML() && !body.Encrypted()}
	result := func(opened xmlsec.Body) mcptt.Opened {
		contentType, content := opened.Join()
		return mcptt.Opened{ContentType: contentType, Content: content, Seal: seal}
	}
	if !body.Signed() && !body.Encrypted() {
		opened, _, _ := body.Open(xmlsec.Key{}) // It only takes the key message out.
		return result(opened)
	}
	// 140 tells the sender that we lack its key, and 139 that we have it.
	warning, id := mcptt.WarningCannotDecrypt, body.KeyID()
	for _, key := range keys {
		if key == nil || id != 0 && id != key.key.ID {
			continue
		}
		opened, serial, err := key.open(body, user)
		if err == nil {
			seal.Keys, seal.Serial = key.ref, serial
			return result(opened)
		} else if errors.Is(err, xmlsec.ErrIntegrity) {
			warning = mcptt.WarningIntegrityFailed
		}
	}
	g.forged.Add(1)
	g.warn(Warning{Kind: ErrRejected, Reason: "a message was changed on its way, or is under a key that is not known here", User: user})
	return mcptt.Opened{Refusal: mcptt.Respond(mcptt.StatusForbidden, warning)}
}
