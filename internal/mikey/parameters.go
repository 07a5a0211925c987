package mikey

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

// ErrPayload is a protected payload that the key does not open.
var ErrPayload = errors.New("mikey: the protected payload does not open")

// Parameters are what a message says of its key (E.6).
type Parameters struct {
	Revoked bool
	// Activation is zero for a key that is in use at once, and Expiry for one that lasts.
	Activation, Expiry time.Time
	Text               string
	Groups             []string
}

const (
	notRevoked = 1 // E.6.9
	timeSize   = 5
	// groupElement is the IEI that we write before a group ID. Any is read.
	groupElement = 0x7b
)

func appendTime(data []byte, t time.Time) []byte {
	var seconds uint64
	if !t.IsZero() {
		seconds = uint64(t.Unix())
	}
	return append(data, binary.BigEndian.AppendUint64(nil, seconds)[8-timeSize:]...)
}

func (c *cursor) time() time.Time {
	if seconds := c.number(timeSize); seconds != 0 {
		return time.Unix(int64(seconds), 0)
	}
	return time.Time{}
}

func (p *Parameters) encode(purpose Purpose) []byte {
	data := []byte{byte(purpose), 0, 0, 0, notRevoked}
	if p.Revoked {
		data[4] = 0
	}
	data = append(appendTime(appendTime(data, p.Activation), p.Expiry), counted([]byte(p.Text))...)
	if purpose != GMK && purpose != MuSiK {
		return data
	}
	groups := []byte{byte(len(p.Groups))}
	for _, group := range p.Groups {
		groups = slices.Concat(groups, []byte{groupElement}, counted([]byte(group)))
	}
	return append(data, counted(groups)...)
}

// openParameters takes a key whose ID is the message's CSB ID.
func openParameters(key Key, data []byte) (p Parameters, err error) {
	// Before E.6 wrapped them, parameters had a shorter form, which says nothing we use.
	if len(data) < payloadHeaderSize {
		return p, nil
	}
	if data, err = key.OpenPayload(data); err != nil {
		return p, err
	}
	c := &cursor{data: data}
	// E.6.1 puts an IEI and a length first, and products leave them out.
	if len(data) > 3 && int(binary.BigEndian.Uint16(data[1:])) == len(data)-3 {
		c.take(3)
	}
	c.take(1)
	p.Revoked = c.number(4)&notRevoked == 0
	p.Activation, p.Expiry, p.Text = c.time(), c.time(), string(c.counted(2))
	groups := &cursor{data: []byte{0}}
	if purpose := key.ID.Purpose(); len(c.data) > 0 && (purpose == GMK || purpose == MuSiK) {
		groups.data = c.counted(2)
	}
	for range groups.number(1) {
		groups.take(1)
		p.Groups = append(p.Groups, string(groups.counted(2)))
	}
	if c.short || groups.short {
		return Parameters{}, fmt.Errorf("%w: the key parameters are cut short", ErrMalformed)
	}
	return p, nil
}

// The protected payload of 8.5.4.1:
//
//	type 1 | time 5 | payload ID 4 | sequence 1 | algorithm 1 | IV 16 | key ID 4 | IEI 1 | length 2 | ciphertext
const (
	protectedData     = 0x43
	algorithmGCM128   = 1
	ivSize            = 16
	ivAt              = 1 + timeSize + 4 + 1 + 1
	payloadHeaderSize = ivAt + ivSize + 4
)

// payloadCipher uses the DPCK of F.1.5. With these sizes neither call fails.
func (k Key) payloadCipher() cipher.AEAD {
	block, _ := aes.NewCipher(k.derive(0x53, k.ID.Bytes()))
	aead, _ := cipher.NewGCMWithNonceSize(block, ivSize)
	return aead
}

// SealPayload returns a protected payload (8.5.4).
func (k Key) SealPayload(random io.Reader, now time.Time, plain []byte) ([]byte, error) {
	iv := make([]byte, ivSize)
	if _, err := io.ReadFull(random, iv); err != nil {
		return nil, fmt.Errorf("mikey: %w", err)
	}
	header := slices.Concat(appendTime([]byte{protectedData}, now), []byte{0, 0, 0, 0, 0, algorithmGCM128}, iv, k.ID.Bytes())
	return slices.Concat(header, []byte{0}, counted(k.payloadCipher().Seal(nil, iv, plain, header))), nil
}

// PayloadKey returns the ID of the key that a protected payload names, and false for
// data of another kind.
func PayloadKey(data []byte) (KeyID, bool) {
	if len(data) < payloadHeaderSize || data[0] != protectedData {
		return 0, false
	}
	return KeyID(binary.BigEndian.Uint32(data[ivAt+ivSize:])), true
}

// OpenPayload is the inverse of SealPayload.
func (k Key) OpenPayload(data []byte) ([]byte, error) {
	c := &cursor{data: data}
	header, _, sealed := c.take(payloadHeaderSize), c.take(1), c.counted(2)
	if c.short {
		return nil, ErrPayload
	}
	plain, err := k.payloadCipher().Open(nil, header[ivAt:ivAt+ivSize], sealed, header)
	if err != nil {
		return nil, ErrPayload
	}
	return plain, nil
}
