package mikey

import (
	"errors"
	"io"

	"github.com/mcptt-go/sdk/internal/eccsi"
	"github.com/mcptt-go/sdk/internal/sakke"
)

// Authority holds the two master secrets of a KMS.
type Authority struct {
	Calendar
	// EncryptionKey and AuthenticationKey are the public keys of its certificate.
	EncryptionKey, AuthenticationKey []byte

	encryption     *sakke.Master
	authentication *eccsi.Master
}

// GenerateMasters returns the secret for [NewAuthority].
func GenerateMasters(random io.Reader) ([]byte, error) {
	ksak, err := eccsi.GenerateMaster(random)
	if err != nil {
		return nil, err
	}
	z, err := sakke.GenerateMaster(random)
	return append(ksak, z...), err
}

// NewAuthority reads what [GenerateMasters] returned.
func NewAuthority(calendar Calendar, masters []byte) (*Authority, error) {
	if len(masters) != eccsi.ScalarSize+sakke.ScalarSize {
		return nil, errors.New("mikey: the master secrets have the wrong size")
	}
	authentication, err := eccsi.ParseMaster(masters[:eccsi.ScalarSize])
	if err != nil {
		return nil, err
	}
	encryption, err := sakke.ParseMaster(masters[eccsi.ScalarSize:])
	if err != nil {
		return nil, err
	}
	return &Authority{calendar, encryption.PublicKey(), authentication.Public.Bytes(), encryption, authentication}, nil
}

// Issue returns the arguments of [NewKeySet].
func (a *Authority) Issue(random io.Reader, uri string, period Period) (decryptionKey, signingKey, validationToken []byte, err error) {
	uid := a.UID(uri, period)
	if decryptionKey, err = a.encryption.Issue(uid[:]); err != nil {
		return nil, nil, nil, err
	}
	signingKey, validationToken, err = a.authentication.Issue(random, uid[:])
	return decryptionKey, signingKey, validationToken, err
}
