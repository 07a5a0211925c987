package group

import (
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// leastPriorityLevels applies where a document gives no number (TS 24.484 8.4.2.7).
const leastPriorityLevels = 4

// service reads a service-configuration-params (TS 24.484 8.4.2).
func (r *reader) service(top *element) *Service {
	s := &Service{Domain: r.share(strings.ToLower(top.Attr("domain")))}
	if !domainForm.MatchString(s.Domain) {
		r.fail(top, "the attribute domain is %.80q: write a domain name, such as mcx.example", s.Domain)
	}
	r.read(top, fields{
		"on-network":  func(e *element) { r.onNetworkService(e, s) },
		"off-network": func(e *element) { r.offNetworkService(e, &s.OffNetwork) },
	})
	return s
}

func (r *reader) onNetworkService(e *element, s *Service) {
	s.PriorityLevels = leastPriorityLevels
	confidentiality, integrity, serverSignalling, serverFloor := true, true, true, true
	f := &s.Floor
	r.read(e, fields{
		"emergency-call":                  r.emergencyTimers(&s.EmergencyTimeLimit, &s.PrivateCall),
		"private-call":                    r.privateCallTimers(&s.PrivateCall),
		"functional-alias-list":           r.aliasList(s),
		"num-levels-priority-hierarchy":   r.limit(&s.PriorityLevels),
		"num-levels-hierarchy":            r.limit(&s.PriorityLevels),
		"max-simultaneous-authorizations": r.limit(&s.MaxDevices),
		"adhoc-group-call":                r.adHocCalls(&s.AdHoc),

		"transmit-time":       r.nested(fields{"time-limit": r.duration(&f.T2), "time-warning": r.duration(&f.TalkWarning)}),
		"floor-control-queue": r.nested(fields{"depth": r.limit(&f.QueueDepth), "max-user-request-time": r.duration(&f.MaxQueueTime)}),
		"fc-timers-counters": r.nested(fields{
			"T1-end-of-rtp-media":       r.duration(&f.T1),
			"T3-stop-talking-grace":     r.duration(&f.T3),
			"T7-floor-idle":             r.duration(&f.T7),
			"T8-floor-revoke":           r.duration(&f.T8),
			"T11-end-of-RTP-dual":       r.duration(&f.T11),
			"T12-stop-talking-dual":     r.duration(&f.T12),
			"T15-conversation":          r.duration(&f.T15),
			"T16-map-group-to-bearer":   r.duration(&f.T16),
			"T17-unmap-group-to-bearer": r.duration(&f.T17),
			"T20-floor-granted":         r.duration(&f.T20),
			"T55-connect":               r.duration(&f.T55),
			"T56-disconnect":            r.duration(&f.T56),
			"C55-connect":               r.limit(&f.C55),
			"C56-disconnect":            r.limit(&f.C56),
			"C7-floor-idle":             r.limit(&f.C7),
			"C17-unmap-group-to-bearer": r.limit(&f.C17),
			"C20-floor-granted":         r.limit(&f.C20),
		}),
		"signalling-protection": r.nested(fields{
			"confidentiality-protection": r.flag(&confidentiality),
			"integrity-protection":       r.flag(&integrity),
		}),
		"protection-between-mcptt-servers": r.nested(fields{
			"allow-signalling-protection":    r.flag(&serverSignalling),
			"allow-floor-control-protection": r.flag(&serverFloor),
		}),
		"emergency-resource-priority":      r.resourcePriority(&s.EmergencyPriority),
		"imminent-peril-resource-priority": r.resourcePriority(&s.ImminentPerilPriority),
		"normal-resource-priority":         r.resourcePriority(&s.NormalPriority),
	})

	if s.NormalPriority == "" || s.ImminentPerilPriority == "" || s.EmergencyPriority == "" {
		r.note(e.Line, "a resource priority is missing, so normal, imminent peril and emergency are %s, %s and %s",
			s.ResourcePriority(mcptt.Normal), s.ResourcePriority(mcptt.ImminentPeril), s.ResourcePriority(mcptt.Emergency))
	}
	s.ClearSignallingBetweenServers, s.ClearFloorControlBetweenServers = !serverSignalling, !serverFloor
	if s.ProtectSignalling = confidentiality || integrity; s.ProtectSignalling {
		s.NoConfidentiality, s.NoIntegrity = !confidentiality, !integrity
		r.note(e.Line, "the service asks for protection (both parts of <signalling-protection> are true unless set "+
			"to false), but without keys from a KMS its XML is NOT protected, and encrypted XML is refused")
	}
}

func (r *reader) offNetworkService(e *element, off *OffNetworkService) {
	off.PriorityLevels = leastPriorityLevels
	r.read(e, fields{
		"emergency-call":                r.emergencyTimers(&off.EmergencyTimeLimit, &off.PrivateCall),
		"private-call":                  r.privateCallTimers(&off.PrivateCall),
		"num-levels-priority-hierarchy": r.limit(&off.PriorityLevels),
		"num-levels-hierarchy":          r.limit(&off.PriorityLevels),
		"transmit-time": r.nested(fields{
			"time-limit":   r.duration(&off.TalkLimit),
			"time-warning": r.duration(&off.TalkWarning),
		}),
		"default-prose-per-packet-priority": r.nested(fields{
			"mcptt-private-call-signalling":           r.packetPriority(&off.PrivateSignalling.Normal),
			"mcptt-emergency-private-call-signalling": r.packetPriority(&off.PrivateSignalling.Emergency),
			"mcptt-private-call-media":                r.packetPriority(&off.PrivateMedia.Normal),
			"mcptt-emergency-private-call-media":      r.packetPriority(&off.PrivateMedia.Emergency),
		}),
	})
	off.PrivateCall.MaxDurationWithoutFloor = 0 // ignored off the network (TS 24.484 8.4.2.6)
}

func (r *reader) emergencyTimers(groupLimit *time.Duration, private *PrivateCallTimers) func(*element) {
	return r.nested(fields{
		"group-time-limit":       r.duration(groupLimit),
		"private-cancel-timeout": r.duration(&private.EmergencyTimeout),
	})
}

func (r *reader) privateCallTimers(timers *PrivateCallTimers) func(*element) {
	return r.nested(fields{
		"hang-time":                          r.duration(&timers.HangTime),
		"max-duration-with-floor-control":    r.duration(&timers.MaxDuration),
		"max-duration-without-floor-control": r.duration(&timers.MaxDurationWithoutFloor),
	})
}

func (r *reader) resourcePriority(into *mcptt.ResourcePriority) func(*element) {
	return func(e *element) {
		var namespace, level string
		r.read(e, fields{"resource-priority-namespace": r.name(&namespace), "resource-priority-priority": r.name(&level)})
		value := strings.ToLower(namespace + "." + level)
		if *into = mcptt.ResourcePriority(value); !resourcePriorityForm.MatchString(value) {
			r.fail(e, "<%s> gives %.80q: it needs a namespace such as mcpttp, and a priority such as 15", e.Name, value)
		}
	}
}
