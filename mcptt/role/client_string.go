package role

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

func clientBy(user mcptt.UserID) string {
	if user == "" {
		return ""
	}
	return " by " + string(user)
}

func clientBecause(err error) string {
	if err == nil {
		return ""
	}
	return ": " + err.Error()
}

func (e ClientConnection) String() string {
	if e.Online {
		return "online"
	}
	return "offline" + clientBecause(e.Err)
}

func (e ClientAffiliation) String() string { return fmt.Sprintf("%s: %v", e.Group, e.State) }

func (e ClientRegrouped) String() string {
	if e.Removed {
		return fmt.Sprintf("regroup %s removed", e.ID)
	}
	return fmt.Sprintf("regrouped into %s", e.ID)
}

func (e ClientPriority) String() string { return fmt.Sprintf("own state: %v", e.To) }

func (e ClientAlertRaised) String() string { return e.ClientAlert.String() + " raised" }

func (e ClientAlertUpdated) String() string { return e.ClientAlert.String() + " has a new location" }

func (e ClientAlertCancelled) String() string {
	return e.ClientAlert.String() + " cancelled" + clientBy(e.By)
}

func (e ClientAlertLapsed) String() string { return e.ClientAlert.String() + " is no longer heard" }

func (e ClientAlertAcknowledged) String() string {
	return fmt.Sprintf("own alert in %s heard%s", e.Group, clientBy(e.By))
}

func (e ClientAlertDelivered) String() string {
	return fmt.Sprintf("own alert in %s delivered: %v", e.Group, e.Way)
}

func (e ClientAlertSeen) String() string {
	return fmt.Sprintf("own emergency in %v seen%s", e.Party, clientBy(e.By))
}

func (e ClientGroupState) String() string {
	return fmt.Sprintf("%v: %v%s", e.Party, e.State, clientBy(e.By))
}

func (e ClientRequestFailed) String() string {
	raises := e.Request.Alert == mcptt.True || e.Request.CallType() != mcptt.Normal
	var parts []string
	add := func(flag mcptt.Flag, raise, cancel string) {
		if flag == mcptt.True {
			parts = append(parts, raise)
		} else if flag == mcptt.False && !raises {
			parts = append(parts, cancel)
		}
	}
	add(e.Request.Emergency, "emergency call", "emergency cancel")
	add(e.Request.ImminentPeril, "imminent peril call", "imminent peril cancel")
	add(e.Request.Alert, "alert", "alert cancel")
	outcome := "failed"
	if e.Retrying {
		outcome = "not through yet, trying again"
	}
	return fmt.Sprintf("%s to %s %s%s", strings.Join(parts, " and "), cmp.Or(e.Party.String(), "nobody"), outcome, clientBecause(e.Err))
}

func (i ClientCallInfo) String() string {
	if i.Direct {
		return fmt.Sprintf("direct %v call with %s", i.Type, cmp.Or(string(i.Group), string(i.Partner)))
	}
	if i.OneWay.Ambient() {
		return fmt.Sprintf("ambient listening to %v", i.Party)
	} else if i.OneWay == mcptt.Broadcast {
		return fmt.Sprintf("%v broadcast call with %v", i.Type, i.Party)
	}
	return fmt.Sprintf("%v call with %v", i.Type, i.Party)
}

func (e ClientCallRinging) String() string { return e.ClientCallInfo.String() + " is ringing" }

func (e ClientCallStarted) String() string {
	return e.ClientCallInfo.String() + " started" + clientBy(e.Caller)
}

func (e ClientCallEnded) String() string {
	return e.ClientCallInfo.String() + " ended" + clientBecause(e.Err)
}

func (e ClientFloorGranted) String() string { return fmt.Sprintf("%v: floor granted", e.Party) }

func (e ClientFloorTaken) String() string {
	if e.Broadcast {
		return fmt.Sprintf("%v: %s has the floor, for a broadcast", e.Party, cmp.Or(e.Talker, "someone"))
	}
	return fmt.Sprintf("%v: %s has the floor", e.Party, cmp.Or(e.Talker, "someone"))
}

func (e ClientFloorIdle) String() string { return fmt.Sprintf("%v: floor idle", e.Party) }

func (e ClientFloorQueued) String() string { return fmt.Sprintf("%v: waiting for the floor", e.Party) }

func (e ClientFloorDenied) String() string {
	if e.Err != nil && !errors.Is(e.Err, mcptt.ErrTimeout) {
		return fmt.Sprintf("%v: floor denied: %s", e.Party, strings.ReplaceAll(e.Err.Error(), "\n", ": "))
	}
	if e.Cause == 0 {
		return fmt.Sprintf("%v: floor denied: no answer", e.Party)
	}
	return fmt.Sprintf("%v: floor denied: %v", e.Party, e.Cause)
}

func (e ClientFloorRevoked) String() string {
	if e.Cause == 0 {
		return fmt.Sprintf("%v: floor revoked%s", e.Party, clientBecause(e.Err))
	}
	return fmt.Sprintf("%v: floor revoked: %v", e.Party, e.Cause)
}

func (e ClientFault) String() string { return "fault" + clientBecause(e.Err) }
