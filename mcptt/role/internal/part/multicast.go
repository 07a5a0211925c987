package part

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// MaxBearers is how many multicast bearers one device is told of, and keeps.
const MaxBearers = 8

// BearerPool is role.BearerPool.
type BearerPool interface {
	Bearers() []mcptt.MulticastBearer
	Take(mcptt.GroupID, mcptt.TMGI) (mcptt.Subchannel, bool)
	Give(mcptt.GroupID)
}

// BearerTimers are those of TS 24.380 11.1.4 and 11.2.4.
type BearerTimers struct {
	T15, T16, T17 time.Duration
	C17           int
}

// BearerTimersOf returns the service's timers, or the defaults. service may be nil.
func BearerTimersOf(service *group.Service) BearerTimers {
	var set group.FloorTimers
	if service != nil {
		set = service.Floor
	}
	return BearerTimers{cmp.Or(set.T15, 30*time.Second), cmp.Or(set.T16, 500*time.Millisecond), cmp.Or(set.T17, 200*time.Millisecond), cmp.Or(set.C17, 3)}
}

// LinesOf returns the media lines that announce a bearer, and the number of each
// subchannel's audio line. Subchannels of one form share their lines.
func LinesOf(bearer mcptt.MulticastBearer) (lines []mcptt.Speech, audio []int) {
	for i, subchannel := range bearer.Subchannels {
		same := slices.IndexFunc(bearer.Subchannels[:i], func(other mcptt.Subchannel) bool {
			return other.Speech == subchannel.Speech && HasFloorPort(other) == HasFloorPort(subchannel)
		})
		if same >= 0 {
			audio = append(audio, audio[same])
			continue
		}
		lines = append(lines, subchannel.Speech)
		audio = append(audio, len(lines))
		if HasFloorPort(subchannel) {
			lines = append(lines, mcptt.Speech{})
		}
	}
	return lines, audio
}

// HasFloorPort reports whether a subchannel's floor messages have a port of their own.
func HasFloorPort(subchannel mcptt.Subchannel) bool {
	return subchannel.Floor.IsValid() && subchannel.Floor != subchannel.Audio
}
