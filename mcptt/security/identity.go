package security

import (
	"bytes"
	"context"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"maps"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

const refreshInterval = time.Hour

var (
	errNoKeySet   = errors.New("no keys from the KMS for this key period")
	errUnknownKMS = errors.New("the sender's KMS is unknown")
)

// identity holds what the KMS gives: the certificates, and the key sets of the last, the
// current and the next period.
type identity struct {
	guard  *guard
	uri    mcptt.UserID
	source kms.Source
	// tried is closed once there are keys, or the first visit to the KMS has failed.
	tried chan struct{}
	held  atomic.Pointer[provision]
}

// provision does not change once it is held. The KMS's own certificate is first.
type provision struct {
	certificates []kms.Certificate
	domains      []*mikey.Domain
	sets         map[mikey.Period]keySet
}

type keySet struct {
	*mikey.KeySet
	issued kms.KeySet
}

type identityRecord struct {
	Certificates []kms.Certificate
	Sets         []keySetRecord
}

type keySetRecord struct {
	Period        uint64
	RSK, SSK, PVT []byte
}

// newProvision leaves out a partner whose certificate is bad. It keeps what still holds of
// old, which may be nil.
func newProvision(certificates []kms.Certificate, old *provision) (*provision, error) {
	if len(certificates) == 0 {
		return nil, errors.New("the KMS gave no certificate")
	}
	p := &provision{sets: map[mikey.Period]keySet{}}
	for i, c := range certificates {
		domain, err := mikey.NewDomain(mikey.Calendar{KMS: c.URI, Length: c.KeyPeriod, Offset: c.KeyOffset}, c.EncryptionKey, c.AuthenticationKey)
		if err == nil {
			p.certificates, p.domains = append(p.certificates, c), append(p.domains, domain)
		} else if i == 0 {
			return nil, err
		}
	}
	if old != nil && reflect.DeepEqual(old.certificates[0], p.certificates[0]) {
		maps.Copy(p.sets, old.sets)
	}
	return p, nil
}

func (p *provision) add(uri mcptt.UserID, issued kms.KeySet) error {
	period := mikey.Period(issued.Period)
	set, err := mikey.NewKeySet(p.domains[0], string(uri), period, issued.DecryptionKey.Reveal(), issued.SigningKey.Reveal(), issued.ValidationToken)
	if err == nil {
		p.sets[period] = keySet{set, issued}
	}
	return err
}

func (i *identity) restore(ctx context.Context) {
	var r identityRecord
	if i.guard.load(ctx, "identity", &r); len(r.Certificates) == 0 {
		return
	}
	p, err := newProvision(r.Certificates, nil)
	if i.guard.failed("reading the vault", err); err != nil {
		return
	}
	for _, s := range r.Sets {
		set := kms.KeySet{Period: s.Period, DecryptionKey: vault.NewSecret(s.RSK), SigningKey: vault.NewSecret(s.SSK), ValidationToken: s.PVT}
		i.guard.failed("reading the vault", p.add(i.uri, set))
	}
	i.held.Store(p)
}

func (i *identity) keepFresh(changed func()) {
	first := i.keySet(time.Now()).KeySet == nil
	settle := func() {
		if changed(); first {
			first = false
			close(i.tried)
		}
	}
	if !first {
		close(i.tried)
	}
	for retry := time.Duration(0); ; {
		ctx, cancel := context.WithTimeout(i.guard.ctx, plugInWait)
		err := i.refresh(ctx, settle)
		cancel()
		i.guard.failed("asking the KMS", err)
		settle()
		wait := refreshInterval
		if retry = backOff(retry); err != nil {
			wait = retry
		} else {
			retry = 0
		}
		if p := i.held.Load(); p != nil {
			own := p.domains[0]
			wait = min(wait, max(time.Millisecond, time.Until(own.Start(own.PeriodAt(time.Now())+1))))
		}
		if !i.guard.await(nil, wait) {
			return
		}
	}
}

func (i *identity) refresh(ctx context.Context, changed func()) error {
	certificates, err := i.source.Certificates(ctx)
	if err != nil {
		return err
	}
	p := i.held.Load()
	if p == nil || !reflect.DeepEqual(p.certificates, certificates) {
		if p, err = newProvision(certificates, p); err != nil {
			return err
		}
		if len(p.sets) > 0 {
			i.hold(ctx, p)
		}
	}
	own := p.domains[0]
	current := own.PeriodAt(time.Now())
	for _, period := range []mikey.Period{current, current + 1} {
		if _, held := p.sets[period]; held {
			continue
		}
		issued, err := i.source.KeySet(ctx, i.uri, own.Start(period))
		if err != nil {
			return err
		} else if issued.Period != uint64(period) {
			return errors.New("the KMS gave the keys of another period")
		}
		p = &provision{p.certificates, p.domains, maps.Clone(p.sets)}
		maps.DeleteFunc(p.sets, func(old mikey.Period, _ keySet) bool { return old+1 < current })
		if err := p.add(i.uri, issued); err != nil {
			return err
		}
		i.hold(ctx, p)
		changed()
	}
	return nil
}

func (i *identity) hold(ctx context.Context, p *provision) {
	i.held.Store(p)
	r := identityRecord{Certificates: p.certificates}
	for _, set := range p.sets {
		s := set.issued
		r.Sets = append(r.Sets, keySetRecord{s.Period, s.DecryptionKey.Reveal(), s.SigningKey.Reveal(), s.ValidationToken})
	}
	i.guard.failed("saving to the vault", i.guard.save(ctx, "identity", r))
}

// keySet returns the zero value if there is none.
func (i *identity) keySet(at time.Time) keySet {
	if p := i.held.Load(); p != nil {
		return p.sets[p.domains[0].PeriodAt(at)]
	}
	return keySet{}
}

// domainOf returns a user's KMS: a partner's if its certificate lists her domain, and else
// our own. It needs a provision.
func (p *provision) domainOf(user mcptt.UserID) *mikey.Domain {
	return p.domains[max(0, slices.IndexFunc(p.certificates, func(c kms.Certificate) bool { return slices.Contains(c.Domains, user.Domain()) }))]
}

// wrap writes the message that brings a key to an identity.
func (i *identity) wrap(key mikey.Key, to mcptt.UserID, hide bool, parameters *mikey.Parameters) ([]byte, error) {
	now := time.Now()
	set := i.keySet(now)
	if set.KeySet == nil {
		return nil, errNoKeySet
	}
	return set.Seal(rand.Reader, mikey.Delivery{
		Key: key, To: string(to), Domain: i.held.Load().domainOf(to), Time: now, Hide: hide, Parameters: parameters,
	})
}

// signer is who signed a message, perhaps behind a UID.
type signer struct {
	KMS    string
	UID    mikey.UID
	Period mikey.Period
}

// verify checks a message's signature, and that there is a key set to open it with.
func (i *identity) verify(data []byte) (*mikey.Message, signer, error) {
	m, err := mikey.Parse(data)
	if err != nil {
		return nil, signer{}, err
	}
	if i.keySet(m.Time).KeySet == nil {
		return nil, signer{}, errNoKeySet
	}
	for _, domain := range i.held.Load().domains {
		if domain.KMS == m.Initiator.KMS || m.Initiator.KMS == "" {
			if err = m.Verify(domain); err != nil {
				i.guard.forged.Add(1)
			}
			return m, signer{domain.KMS, m.Initiator.UID(domain, m.Time), domain.PeriodAt(m.Time)}, err
		}
	}
	return nil, signer{}, errUnknownKMS
}

// is reports whether a signer is a user, by the word of that user's own KMS.
func (i *identity) is(s signer, user mcptt.UserID) bool {
	p := i.held.Load()
	if p == nil || user == "" {
		return false
	}
	domain := p.domainOf(user)
	return domain.KMS == s.KMS && domain.UID(string(user), s.Period) == s.UID
}

// derive returns a key that only this identity and the KMS can compute, and the same one
// on every node and after every restart.
func (s keySet) derive(purpose mikey.Purpose, context string) (mikey.Key, error) {
	stream, err := hkdf.Key(sha256.New, s.issued.DecryptionKey.Reveal(), []byte{byte(purpose)}, context, 4+2*mikey.KeySize)
	if err != nil {
		return mikey.Key{}, err
	}
	return mikey.GenerateKey(bytes.NewReader(stream), purpose)
}
