package group

import (
	"cmp"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/group/internal/markup"
	"github.com/mcptt-go/sdk/mcptt"
)

// mostPriorityLevels is the schema's limit, which is every priority that there is.
const mostPriorityLevels = 256

// FormatService is [FormatGroup] for a service configuration (TS 24.484 8.4), which needs a
// Domain. Where the schema demands a value that s does not set, the default is written.
func FormatService(s *Service) []byte {
	f, off := s.Floor, s.OffNetwork
	on := markup.Element("on-network",
		emergencyNode(s.EmergencyTimeLimit, s.PrivateCall), privateCallNode(s.PrivateCall), levelsNode(s.PriorityLevels),
		transmitNode(f.T2, f.TalkWarning),
		markup.Optional("floor-control-queue", numberNode("depth", f.QueueDepth), durationNode("max-user-request-time", f.MaxQueueTime)),
		floorNode(f),
		markup.Element("signalling-protection",
			flagNode("confidentiality-protection", s.ProtectSignalling && !s.NoConfidentiality),
			flagNode("integrity-protection", s.ProtectSignalling && !s.NoIntegrity)),
		markup.Element("protection-between-mcptt-servers",
			flagNode("allow-signalling-protection", !s.ClearSignallingBetweenServers),
			flagNode("allow-floor-control-protection", !s.ClearFloorControlBetweenServers)),
		priorityNode("emergency", s.ResourcePriority(mcptt.Emergency)),
		priorityNode("imminent-peril", s.ResourcePriority(mcptt.ImminentPeril)),
		priorityNode("normal", s.ResourcePriority(mcptt.Normal)),
		markup.Optional("anyExt", numberNode("max-simultaneous-authorizations", s.MaxDevices), s.AdHoc.node(), s.Aliases.node()))
	direct := markup.Element("off-network",
		emergencyNode(off.EmergencyTimeLimit, off.PrivateCall), privateCallNode(off.PrivateCall), levelsNode(off.PriorityLevels),
		transmitNode(off.TalkLimit, off.TalkWarning),
		markup.Optional("default-prose-per-packet-priority",
			numberNode("mcptt-private-call-signalling", off.PrivateSignalling.Normal),
			numberNode("mcptt-private-call-media", off.PrivateMedia.Normal),
			numberNode("mcptt-emergency-private-call-signalling", off.PrivateSignalling.Emergency),
			numberNode("mcptt-emergency-private-call-media", off.PrivateMedia.Emergency)))
	params := markup.Element("service-configuration-params", on, markup.If(off != OffNetworkService{}, direct)).With("domain", s.Domain)
	return markup.Element("service-configuration-info", params).With("xmlns", "urn:3gpp:ns:mcpttServiceConfig:1.0").Document()
}

func emergencyNode(groupLimit time.Duration, private PrivateCallTimers) *markup.Node {
	return markup.Optional("emergency-call", durationNode("private-cancel-timeout", private.EmergencyTimeout), durationNode("group-time-limit", groupLimit))
}

func privateCallNode(t PrivateCallTimers) *markup.Node {
	return markup.Optional("private-call", durationNode("hang-time", t.HangTime),
		durationNode("max-duration-with-floor-control", t.MaxDuration), durationNode("max-duration-without-floor-control", t.MaxDurationWithoutFloor))
}

// levelsNode writes no limit as the highest, since an absent element means the lowest.
func levelsNode(levels int) *markup.Node {
	return numberNode("num-levels-priority-hierarchy", cmp.Or(levels, mostPriorityLevels))
}

func transmitNode(limit, warning time.Duration) *markup.Node {
	return markup.Optional("transmit-time", durationNode("time-limit", limit), durationNode("time-warning", warning))
}

func priorityNode(callType string, value mcptt.ResourcePriority) *markup.Node {
	namespace, level, _ := strings.Cut(string(value), ".")
	return markup.Element(callType+"-resource-priority",
		markup.Text("resource-priority-namespace", namespace), markup.Text("resource-priority-priority", level))
}

// floorNode has the defaults of TS 24.380 11, which the machines have too.
func floorNode(f FloorTimers) *markup.Node {
	const mapping, unmapping, conversation, tries = 500 * time.Millisecond, 200 * time.Millisecond, 30 * time.Second, 3
	return markup.Element("fc-timers-counters",
		durationNode("T1-end-of-rtp-media", cmp.Or(f.T1, 4*time.Second)),
		durationNode("T3-stop-talking-grace", cmp.Or(f.T3, 3*time.Second)),
		durationNode("T7-floor-idle", cmp.Or(f.T7, 2*time.Second)),
		durationNode("T8-floor-revoke", cmp.Or(f.T8, time.Second)),
		durationNode("T11-end-of-RTP-dual", cmp.Or(f.T11, 4*time.Second)),
		durationNode("T12-stop-talking-dual", cmp.Or(f.T12, 30*time.Second)),
		durationNode("T15-conversation", cmp.Or(f.T15, conversation)),
		durationNode("T16-map-group-to-bearer", cmp.Or(f.T16, mapping)),
		durationNode("T17-unmap-group-to-bearer", cmp.Or(f.T17, unmapping)),
		durationNode("T20-floor-granted", cmp.Or(f.T20, time.Second)),
		durationNode("T25-mbs-conversation", conversation),
		durationNode("T26-map-group-to-session-stream", mapping),
		durationNode("T27-unmap-group-from-session-stream", unmapping),
		durationNode("T55-connect", cmp.Or(f.T55, 2*time.Second)),
		durationNode("T56-disconnect", cmp.Or(f.T56, 2*time.Second)),
		numberNode("C7-floor-idle", cmp.Or(f.C7, 10)),
		numberNode("C17-unmap-group-to-bearer", cmp.Or(f.C17, tries)),
		numberNode("C20-floor-granted", cmp.Or(f.C20, tries)),
		numberNode("C27-unmap-group-from-session-stream", tries),
		numberNode("C55-connect", cmp.Or(f.C55, tries)),
		numberNode("C56-disconnect", cmp.Or(f.C56, tries)))
}
