package role

import (
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
)

// GroupStatus is what a controlling function knows of its group.
type GroupStatus struct {
	Type mcptt.CallType
	// Causes are the users who raised Type. The first began it.
	Causes []CauseStatus
	// Until is when Type ends by itself; zero for never.
	Until      time.Time
	Alerts     []AlertStatus
	Affiliated []mcptt.Device

	// Call is empty when no call runs.
	Call         mcptt.CallID
	Participants []mcptt.Device
	Talkers      []mcptt.UserID
}

// CauseStatus is a user's emergency or imminent peril, and who has heard of it.
type CauseStatus struct {
	emergency.Cause
	emergency.Acknowledgements
}

// AlertStatus is a standing alert, and who has heard of it.
type AlertStatus struct {
	emergency.Alert
	emergency.Acknowledgements
}

// Status returns a copy of what the function knows.
func (c *Controlling) Status() GroupStatus {
	state := c.desk.State()
	standing := state.Standing()
	status := GroupStatus{Type: standing.Type, Until: standing.Until, Affiliated: state.Devices()}
	for _, cause := range standing.Causes {
		_, heard := state.Acknowledgements(cause.User)
		status.Causes = append(status.Causes, CauseStatus{Cause: cause, Acknowledgements: heard})
	}
	for _, alert := range standing.Alerts {
		heard, _ := state.Acknowledgements(alert.User)
		status.Alerts = append(status.Alerts, AlertStatus{Alert: alert, Acknowledgements: heard})
	}
	status.Call, status.Participants = c.conference.Status()
	status.Talkers = c.conference.Talkers()
	return status
}
