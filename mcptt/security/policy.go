package security

import (
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/group"
)

// policy is what the documents ask to have protected.
//
// It travels with each group key, as the text of TS 33.180 E.6.5. A client thus learns it
// under the server's signature, and need not believe an SDP, which nobody signs.
type policy uint8

const (
	protectSpeech policy = 1 << iota
	protectFloor
	encryptXML
	signXML
	protectPrivate

	protectXML = encryptXML | signXML
)

const policyPrefix = "protected: "

var policyWords = []string{"speech", "floor control", "XML confidentiality", "XML integrity", "private calls"}

func (p policy) has(some policy) bool { return p&some != 0 }

func (p policy) when(condition bool) policy {
	if condition {
		return p
	}
	return 0
}

func (p policy) String() string {
	var words []string
	for i, word := range policyWords {
		if p.has(1 << i) {
			words = append(words, word)
		}
	}
	if len(words) == 0 {
		return policyPrefix + "nothing"
	}
	return policyPrefix + strings.Join(words, ", ")
}

// parsePolicy is false for the text of another vendor's key.
func parsePolicy(text string) (p policy, ok bool) {
	text, ok = strings.CutPrefix(text, policyPrefix)
	words := strings.Split(text, ", ")
	for i, word := range policyWords {
		p |= policy(1 << i).when(ok && slices.Contains(words, word))
	}
	return p, ok
}

func groupPolicy(g *group.Group) policy {
	return protectSpeech.when(g.ProtectMedia) | protectFloor.when(g.ProtectFloorControl)
}

// servicePolicy takes a missing document as one that asks for everything.
func servicePolicy(s *group.Service, betweenServers bool) policy {
	switch {
	case s == nil:
		return protectXML
	case !s.ProtectSignalling || betweenServers && s.ClearSignallingBetweenServers:
		return 0
	}
	return encryptXML.when(!s.NoConfidentiality) | signXML.when(!s.NoIntegrity)
}
