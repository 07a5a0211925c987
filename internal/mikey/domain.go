package mikey

import (
	"crypto/sha256"
	"errors"
	"math/big"
	"time"

	"github.com/mcptt-go/sdk/internal/eccsi"
	"github.com/mcptt-go/sdk/internal/sakke"
)

// secondsTo1970 is from the start of NTP's time, in 1900.
const secondsTo1970 = 2208988800

// UID is an identity's public key for one key period (F.2.1).
type UID [sha256.Size]byte

// Period is the number of a key period.
type Period uint64

// Calendar is how one KMS divides time. Length and Offset are in seconds.
type Calendar struct {
	KMS            string
	Length, Offset uint64
}

// PeriodAt returns the period that holds an instant. Length must not be zero.
func (c Calendar) PeriodAt(t time.Time) Period {
	seconds := uint64(max(0, t.Unix()+secondsTo1970))
	return Period((seconds - min(seconds, c.Offset)) / c.Length)
}

// Start returns the first instant of a period.
func (c Calendar) Start(p Period) time.Time {
	return time.Unix(int64(uint64(p)*c.Length+c.Offset)-secondsTo1970, 0)
}

// UID hashes an identity (F.2.1.1).
func (c Calendar) UID(uri string, p Period) UID {
	return sha256.Sum256(kdfInput(0, []byte("MIKEY-SAKKE-UID"), []byte(uri), []byte(c.KMS),
		shortest(c.Length), shortest(c.Offset), shortest(uint64(p))))
}

func shortest(n uint64) []byte {
	if n == 0 {
		return []byte{0}
	}
	return new(big.Int).SetUint64(n).Bytes()
}

// Timestamp returns the 64 bits of NTP-UTC.
func Timestamp(t time.Time) uint64 {
	return uint64(t.Unix()+secondsTo1970)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second)
}

// TimeOf reads a timestamp as an instant from 1968 to 2104 (RFC 4330 3).
func TimeOf(stamp uint64) time.Time {
	seconds := int64(stamp >> 32)
	if seconds < 1<<31 {
		seconds += 1 << 32
	}
	return time.Unix(seconds-secondsTo1970, int64((uint64(uint32(stamp))*uint64(time.Second)+1<<31)>>32))
}

// Domain is a KMS's checked certificate: all that is needed to write to its users and to
// verify what they sign.
type Domain struct {
	Calendar
	encryption     *sakke.PublicKey
	authentication *eccsi.PublicKey
}

// NewDomain checks the two public keys of a KMS.
func NewDomain(calendar Calendar, encryptionKey, authenticationKey []byte) (*Domain, error) {
	if calendar.KMS == "" || calendar.Length == 0 || calendar.Length > 1<<32 {
		return nil, errors.New("mikey: the certificate needs a KMS URI and a key period")
	}
	authentication, err := eccsi.ParsePublicKey(authenticationKey)
	if err != nil {
		return nil, err
	}
	encryption, err := sakke.ParsePublicKey(encryptionKey)
	if err != nil {
		return nil, err
	}
	return &Domain{calendar, encryption, authentication}, nil
}

// KeySet is one identity's checked secrets for one period.
type KeySet struct {
	Domain   *Domain
	URI      string
	Period   Period
	uid      UID
	signer   *eccsi.Signer
	receiver *sakke.Receiver
}

// NewKeySet checks that the KMS issued these keys to this identity. It costs a pairing.
func NewKeySet(domain *Domain, uri string, period Period, decryptionKey, signingKey, validationToken []byte) (*KeySet, error) {
	uid := domain.UID(uri, period)
	signer, err := eccsi.NewSigner(domain.authentication, uid[:], signingKey, validationToken)
	if err != nil {
		return nil, err
	}
	receiver, err := sakke.NewReceiver(domain.encryption, uid[:], decryptionKey)
	if err != nil {
		return nil, err
	}
	return &KeySet{domain, uri, period, uid, signer, receiver}, nil
}
