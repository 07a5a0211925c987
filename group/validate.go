package group

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// ErrInvalid is matched by the error for a document that cannot be used.
var ErrInvalid = errors.New("invalid document")

var errNilDocument = fmt.Errorf("group: %w: it is nil", ErrInvalid)

// MaxMembers is the most members that a group may have.
const MaxMembers = 100_000

var (
	// RFC 4412 3.1: two tokens without a dot.
	resourcePriorityForm = regexp.MustCompile("^[a-z0-9!%*_+`'~-]{1,32}\\.[a-z0-9!%*_+`'~-]{1,32}$")
	domainForm           = regexp.MustCompile(`^[A-Za-z0-9._:\[\]-]{1,253}$`)
)

// Validate implements [Document].
func (g *Group) Validate() error {
	if g == nil {
		return errNilDocument
	}
	faults := []error{canonical(g.ID), checkArea(g.PermittedArea), checkArea(g.MandatoryArea), nonNegative(
		[]int{g.MaxParticipants, g.MinimumToStart, g.MinimumAffiliated, g.MaxTalkers},
		g.MaxDuration, g.HangTime, g.RequiredTimeout, g.EmergencyTimeout, g.ImminentPerilTimeout,
		g.OffNetwork.HangTime, g.OffNetwork.MaxDuration,
		g.OffNetwork.EmergencyTimeout, g.OffNetwork.ImminentPerilTimeout)}
	if g.Kind > mcptt.Chat {
		faults = append(faults, fmt.Errorf("its kind is %v, not prearranged or chat", g.Kind))
	}
	if len(g.Members) > MaxMembers {
		faults = append(faults, errTooManyMembers)
	}
	if address := g.OffNetwork.Multicast; address.IsValid() && !address.IsMulticast() {
		faults = append(faults, fmt.Errorf("%v is not a multicast address", address))
	}
	for user := range g.Members {
		if err := canonical(user); err != nil {
			faults = append(faults, err)
			break
		}
	}
	return invalid(fmt.Sprintf("group %q", g.ID), faults)
}

var errTooManyMembers = fmt.Errorf("more members than the limit of %d", MaxMembers)

// Validate implements [Document].
func (p *Profile) Validate() error {
	if p == nil {
		return errNilDocument
	}
	groups := slices.Concat(p.Groups, p.OffNetworkGroups, p.ImplicitAffiliations)
	users := slices.Concat([]mcptt.UserID{p.User}, p.PrivateCallees, p.PrivateCallers)
	for _, target := range []Target{p.AlertTarget, p.EmergencyTarget, p.ImminentPerilTarget} {
		if target != (Target{}) {
			groups = append(groups, target.Group)
		}
	}
	for _, recipient := range []Recipient{p.PrivateAlertTarget, p.PrivateEmergencyTarget} {
		if recipient != (Recipient{}) {
			users = append(users, recipient.User)
		}
	}
	return invalid(fmt.Sprintf("profile %q", p.User), []error{
		canonical(users...), canonical(groups...), validateAliasUses(p.Aliases), checkAffiliationRules(p.AffiliationRules), nonNegative([]int{p.MaxAffiliations, p.MaxCalls, p.MaxDevices}),
	})
}

// Validate implements [Document].
func (s *Service) Validate() error {
	if s == nil {
		return errNilDocument
	}
	f, off := s.Floor, s.OffNetwork
	faults := []error{s.Aliases.validate(), nonNegative(
		[]int{s.PriorityLevels, s.MaxDevices, f.C7, f.C17, f.C20, f.C55, f.C56, f.QueueDepth, off.PriorityLevels},
		s.EmergencyTimeLimit, off.EmergencyTimeLimit, off.TalkLimit, off.TalkWarning,
		f.T1, f.T2, f.T3, f.T7, f.T8, f.T11, f.T12, f.T15, f.T16, f.T17, f.T20, f.T55, f.T56, f.TalkWarning, f.MaxQueueTime)}
	for _, t := range []PrivateCallTimers{s.PrivateCall, off.PrivateCall} {
		faults = append(faults, nonNegative(nil, t.HangTime, t.MaxDuration, t.MaxDurationWithoutFloor, t.EmergencyTimeout))
	}
	if s.Domain != "" && !domainForm.MatchString(s.Domain) {
		faults = append(faults, fmt.Errorf("%q is not a domain name", s.Domain))
	}
	for callType := mcptt.Normal; callType <= mcptt.Emergency; callType++ {
		if value := s.ResourcePriority(callType); !resourcePriorityForm.MatchString(string(value)) {
			faults = append(faults, fmt.Errorf("%q is not a lower-case Resource-Priority value", value))
		}
	}
	return invalid("service configuration", faults)
}

func invalid(document string, faults []error) error {
	for _, fault := range faults {
		if fault != nil {
			return fmt.Errorf("%s: %w: %w", document, ErrInvalid, fault)
		}
	}
	return nil
}

// canonical guards against a literal that == would never match with the same
// identity from the wire. It reorders ids.
func canonical[ID ~string](ids ...ID) error {
	slices.Sort(ids)
	for _, id := range slices.Compact(ids) {
		parsed, err := mcptt.ParseUserID(string(id))
		if err != nil {
			return err
		}
		if string(parsed) != string(id) {
			return fmt.Errorf("write %q in its canonical form, %q", id, parsed)
		}
	}
	return nil
}

func nonNegative(numbers []int, durations ...time.Duration) error {
	if slices.ContainsFunc(numbers, func(n int) bool { return n < 0 }) ||
		slices.ContainsFunc(durations, func(d time.Duration) bool { return d < 0 }) {
		return errors.New("a limit or a timer is negative")
	}
	return nil
}
