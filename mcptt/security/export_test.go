package security

import (
	"encoding/base64"
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
)

func GroupCipher(c *Client, id mcptt.GroupID) mcptt.Cipher { return &groupCipher{keys: c.keys, id: id} }

func KeyName(c *Client, id mcptt.GroupID) string { return fmt.Sprint(c.keys.current(id).key.ID) }

func Protects(c *Client, id mcptt.GroupID) bool {
	p, _, _ := c.keys.policy(id)
	return p.has(protectSpeech) && p.has(signXML)
}

// Secrets returns a client's keys, in each form in which they could be written.
func Secrets(c *Client) (forms [][]byte) {
	secrets := [][]byte{c.hop.key.Secret()}
	for _, keys := range c.keys.groups {
		secrets = append(secrets, keys[0].key.Secret())
	}
	for _, set := range c.identity.held.Load().sets {
		secrets = append(secrets, set.issued.SigningKey.Reveal(), set.issued.DecryptionKey.Reveal())
	}
	for _, s := range secrets {
		forms = append(forms, s, fmt.Appendf(nil, "%x", s), fmt.Append(nil, s), fmt.Appendf(nil, "%#v", s)[6:], base64.StdEncoding.AppendEncode(nil, s))
	}
	return forms
}

var ProtectedFloor = mcptt.Protection{Keys: floorRequired.ref("")}

func HasMuSiK(s *Server, user mcptt.UserID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.courier.multicastCipher(s.devices[label{user: user}][0]) != nil
}
