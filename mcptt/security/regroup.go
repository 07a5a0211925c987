package security

import (
	"maps"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// A regroup speaks under the key of its preconfigured group, the template, of which all its
// members must be members (TS 33.180 7.3.11, 7.3.12).

const maxRegroups = 256

// refuseRegroup says why the members of a regroup could not all hear each other, if so. What is
// another server's is for that server to judge.
func (s *Server) refuseRegroup(r *mcptt.Regroup) *mcptt.Response {
	p, known := s.documents.policy(r.Template)
	if r.Remove || !known {
		return nil
	}
	template, _ := s.documents.cached(r.Template)
	users := slices.Clone(r.Users)
	for _, id := range r.Groups {
		if own, known := s.documents.policy(id); known && own.has(protectSpeech) != p.has(protectSpeech) {
			return &mcptt.Response{Status: mcptt.StatusForbidden, Reason: "a regroup cannot mix protected and clear groups"}
		} else if constituent, _ := s.documents.cached(id); constituent != nil {
			users = slices.AppendSeq(users, maps.Keys(constituent.members))
		}
	}
	for _, user := range users {
		if template == nil || template.digest == "" || !p.has(protectSpeech) {
			break
		} else if _, member := template.members[user]; !member {
			return &mcptt.Response{Status: mcptt.StatusForbidden, Reason: "each member of a protected regroup must be a member of the preconfigured group"}
		}
	}
	return nil
}

// regrouped takes the news that a regroup has begun or ended.
func (k *keyring) regrouped(r *mcptt.Regroup) {
	k.mu.Lock()
	defer k.mu.Unlock()
	maps.DeleteFunc(k.regroups, func(_ mcptt.GroupID, old *mcptt.Regroup) bool { return old.ID == r.ID })
	through := r.Groups
	if len(through) == 0 {
		through = []mcptt.GroupID{r.ID}
	}
	for _, id := range through {
		if !r.Remove && len(k.regroups) < maxRegroups {
			k.regroups[id] = r
		}
	}
}

// templateOf returns the template of an ad hoc group, or of the regroup that a group is or is in.
func (k *keyring) templateOf(id mcptt.GroupID) mcptt.GroupID {
	k.mu.Lock()
	defer k.mu.Unlock()
	if r := k.regroups[id]; r != nil {
		return r.Template
	}
	template, _ := k.adHoc.get(id)
	return template
}

// callPolicy is that of the group itself, or of its template if nothing is known of the group.
func (k *keyring) callPolicy(id mcptt.GroupID) (p policy, known, stated bool) {
	if p, known, stated = k.policy(id); known {
		return p, known, stated
	}
	return k.policy(k.templateOf(id))
}
