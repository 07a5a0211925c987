//go:build linux

package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"path/filepath"
	"regexp"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/eccsi"
	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/srtp"
	"github.com/mcptt-go/sdk/internal/xmlsec"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

// keysOfGroup is how many keys a member is sent: the one in use, and the next.
const keysOfGroup = 2

// protectionOff matches the elements with which the site's documents turn protection off.
var protectionOff = regexp.MustCompile(`(<[\w:-]*protect[\w-]*>)false`)

// authority is a KMS. The load and the server each make it from the same master secrets.
type authority struct{ *mikey.Authority }

func newAuthority(masters []byte) authority {
	const fourWeeks = 28 * 24 * 60 * 60
	return authority{must(mikey.NewAuthority(mikey.Calendar{KMS: "kms." + domain, Length: fourWeeks}, masters))}
}

func (a authority) Certificates(context.Context) ([]kms.Certificate, error) {
	return []kms.Certificate{{URI: a.KMS, KeyPeriod: a.Length, EncryptionKey: a.EncryptionKey, AuthenticationKey: a.AuthenticationKey}}, nil
}

func (a authority) KeySet(_ context.Context, identity mcptt.UserID, at time.Time) (kms.KeySet, error) {
	period := a.PeriodAt(at)
	rsk, ssk, pvt, err := a.Issue(rand.Reader, string(identity), period)
	return kms.KeySet{Period: uint64(period), DecryptionKey: vault.NewSecret(rsk), SigningKey: vault.NewSecret(ssk), ValidationToken: pvt}, err
}

// newGuard is a server's, with a vault as in examples/server.
func newGuard(s setup, site group.Directory) *security.Server {
	return must(security.NewServer(context.Background(), security.ServerConfig{
		Directory: site,
		Config:    security.Config{Identity: serverIdentity, KMS: newAuthority(s.Masters), Vault: must(vault.OpenDir(filepath.Join(s.Folder, "keys")))},
	}))
}

// deviceKeys are what a protected user holds.
type deviceKeys struct {
	// upload is the MIKEY-SAKKE message that brings the server her key (CSK).
	upload []byte
	xml    xmlsec.Key
	floor  *srtp.Context
	speech *srtp.Group
}

// giveKeys makes the users protected. Wrapping a key takes so long that all upload the same
// secret, each under an ID, a RAND and a signature of her own. The server cannot tell: it
// verifies and unwraps every one.
func giveKeys(users []*user, masters []byte) {
	a, now, first := newAuthority(masters), time.Now(), string(users[0].id)
	period, public := a.PeriodAt(now), must(mikey.NewDomain(a.Calendar, a.EncryptionKey, a.AuthenticationKey))
	rsk, ssk, pvt, err := a.Issue(rand.Reader, first, period)
	check(err)
	secret, firstUID := must(mikey.GenerateKey(rand.Reader, mikey.CSK)), a.UID(first, period)
	pattern := must(must(mikey.NewKeySet(public, first, period, rsk, ssk, pvt)).Seal(rand.Reader, mikey.Delivery{
		Key: secret, To: serverIdentity, Domain: public, Time: now, Hide: true,
	}))
	issuer := must(eccsi.ParseMaster(masters[:eccsi.ScalarSize]))
	// The relay opens no speech, so any group key will do.
	groupKey := must(mikey.GenerateKey(rand.Reader, mikey.GMK))
	each(users, 4, func(u *user) {
		fresh, uid := must(mikey.GenerateKey(rand.Reader, mikey.CSK)), a.UID(string(u.id), period)
		key := mikey.NewKey(fresh.ID, secret.Secret(), fresh.Rand)
		signed := bytes.Replace(pattern[:len(pattern)-eccsi.SignatureSize], secret.ID.Bytes(), key.ID.Bytes(), 1)
		signed = bytes.Replace(bytes.Replace(signed, secret.Rand, key.Rand, 1), firstUID[:], uid[:], 1)
		ssk, pvt, err := issuer.Issue(rand.Reader, uid[:])
		check(err)
		signature := must(must(eccsi.NewSigner(issuer.Public, uid[:], ssk, pvt)).Sign(rand.Reader, signed))
		u.keys.Store(&deviceKeys{
			upload: append(signed, signature...), xml: xmlsec.Direct(key),
			floor: srtp.New(key, mikey.UnicastFloor), speech: srtp.NewGroup(groupKey, string(u.id)),
		})
	})
}

// sealBody and the other methods do nothing for a user who has no keys.
func (k *deviceKeys) sealBody(m mcptt.Message, contentType string, content []byte) (string, []byte) {
	if k == nil {
		return contentType, content
	}
	sealed := must(must(xmlsec.Split(contentType, content)).Protect(k.xml, true, true))
	if _, registers := m.Body.(*mcptt.Register); registers {
		sealed = sealed.WithKeyMessage(k.upload)
	}
	return sealed.Join()
}

func (k *deviceKeys) openBody(contentType string, content []byte) (string, []byte) {
	if k == nil {
		return contentType, content
	}
	opened, _, err := must(xmlsec.Split(contentType, content)).Open(k.xml)
	check(err)
	return opened.Join()
}

func (k *deviceKeys) sealFloor(packet []byte) []byte {
	if k == nil {
		return packet
	}
	return must(k.floor.Seal(packet))
}

func (k *deviceKeys) openFloor(packet []byte) []byte {
	if k == nil {
		return packet
	}
	return must(k.floor.Open(packet))
}

func (k *deviceKeys) sealSpeech(packet []byte) []byte {
	if k == nil {
		return packet
	}
	return must(k.speech.Seal(packet))
}

// awaitKeys waits until that many users have their group's keys.
func (s *system) awaitKeys(users int) {
	for wanted, seen := int64(keysOfGroup*users), s.keyDownloads.Load(); seen < wanted; seen = s.keyDownloads.Load() {
		await("a group key", func() bool { return s.keyDownloads.Load() > seen })
	}
}
