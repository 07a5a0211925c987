package kms

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

const defaultKeyPeriod = 28 * 24 * time.Hour

// ServerConfig configures a [Server]. URI, Vault and Directory are required.
type ServerConfig struct {
	// URI names the KMS, such as "kms.example.org".
	URI string
	// Vault keeps the master secrets, which the first start makes. Whoever reads them can
	// hear every call, past and future. If they are lost, every key must be issued anew.
	Vault vault.Vault
	// Directory says who is served: each user who has a profile and is not disabled.
	Directory group.Directory
	// Services are the identities that are served without a profile: the MCPTT server's
	// public service identity, and those of gateways.
	Services []mcptt.UserID
	// Authenticator judges the access tokens of HTTP requests, and each caller gets only
	// the keys of its token's identity. With none, anybody gets anybody's keys, so requests
	// are then taken from loopback only.
	Authenticator mcptt.Authenticator
	// KeyPeriod is how long a key set is in use, in whole seconds; 28 days by default. A
	// device that is cut off from the KMS goes on for one to two periods. It cannot be
	// changed after the first start.
	KeyPeriod time.Duration
	// Domains are the domains of the users, for partners to find this KMS by.
	Domains []string
	// Partners are the certificates of other systems' servers, for calls with their users.
	Partners []Certificate
}

// Server is a KMS. It is a [Source] within its process, and an [net/http.Handler] for the
// paths under /keymanagement/identity/v1/.
type Server struct {
	config    ServerConfig
	authority *mikey.Authority
	// turns bounds the key sets that are being computed.
	turns chan struct{}
}

type masterRecord struct {
	Format    int
	KeyPeriod uint64
	Masters   []byte
}

// NewServer reads the master secrets, or makes and saves them.
func NewServer(ctx context.Context, config ServerConfig) (*Server, error) {
	if config.URI == "" || config.Vault == nil || config.Directory == nil || config.KeyPeriod < 0 || config.KeyPeriod%time.Second != 0 {
		return nil, fmt.Errorf("%w: URI, Vault and Directory are required, and KeyPeriod is in whole seconds", ErrBadConfig)
	}
	record, err := loadMasters(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("kms: the master secrets: %w", err)
	}
	if stored := time.Duration(record.KeyPeriod) * time.Second; cmp.Or(config.KeyPeriod, stored) != stored {
		return nil, fmt.Errorf("%w: this KMS has issued keys with a period of %v", ErrBadConfig, stored)
	}
	authority, err := mikey.NewAuthority(mikey.Calendar{KMS: config.URI, Length: record.KeyPeriod}, record.Masters)
	if err != nil {
		return nil, fmt.Errorf("kms: %w", err)
	}
	return &Server{config, authority, make(chan struct{}, runtime.GOMAXPROCS(0))}, nil
}

func loadMasters(ctx context.Context, config ServerConfig) (record masterRecord, err error) {
	name := "kms " + config.URI
	stored, err := config.Vault.Load(ctx, name)
	if err != nil {
		return record, err
	}
	if data := stored.Reveal(); len(data) > 0 {
		if json.Unmarshal(data, &record) != nil || record.Format != 1 || record.KeyPeriod == 0 {
			return record, errors.New("the record is damaged, or from a newer release")
		}
		return record, nil
	}
	record = masterRecord{Format: 1, KeyPeriod: uint64(cmp.Or(config.KeyPeriod, defaultKeyPeriod) / time.Second)}
	if record.Masters, err = mikey.GenerateMasters(rand.Reader); err != nil {
		return record, err
	}
	data, err := json.Marshal(record)
	if err != nil {
		return record, err
	}
	return record, config.Vault.Save(ctx, name, vault.NewSecret(data))
}

func (s *Server) certificate() Certificate {
	a := s.authority
	return Certificate{
		URI: a.KMS, KeyPeriod: a.Length, Domains: slices.Clone(s.config.Domains),
		EncryptionKey: slices.Clone(a.EncryptionKey), AuthenticationKey: slices.Clone(a.AuthenticationKey),
	}
}

// Certificates implements [Source].
func (s *Server) Certificates(context.Context) ([]Certificate, error) {
	return append([]Certificate{s.certificate()}, s.config.Partners...), nil
}

// KeySet implements [Source]. It serves the last, the current and the next period only, so
// that a user who is disabled has not stocked up.
func (s *Server) KeySet(ctx context.Context, identity mcptt.UserID, at time.Time) (KeySet, error) {
	period, current := s.authority.PeriodAt(at), s.authority.PeriodAt(time.Now())
	if period+1 < current || period > current+1 {
		return KeySet{}, fmt.Errorf("%w: that time is more than a key period from now", ErrRefused)
	}
	if !slices.Contains(s.config.Services, identity) {
		profile, err := s.config.Directory.Profile(ctx, identity)
		if errors.Is(err, group.ErrNotFound) || err == nil && profile.Disabled {
			return KeySet{}, fmt.Errorf("%w: the user is unknown or disabled", ErrRefused)
		} else if err != nil {
			return KeySet{}, fmt.Errorf("kms: %w", err)
		}
	}
	select {
	case s.turns <- struct{}{}:
		defer func() { <-s.turns }()
	case <-ctx.Done():
		return KeySet{}, ctx.Err()
	}
	rsk, ssk, pvt, err := s.authority.Issue(rand.Reader, string(identity), period)
	if err != nil {
		return KeySet{}, fmt.Errorf("kms: %w", err)
	}
	return KeySet{uint64(period), vault.NewSecret(rsk), vault.NewSecret(ssk), pvt}, nil
}
