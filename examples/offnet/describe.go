package main

import (
	"fmt"

	"github.com/mcptt-go/sdk/offnet"
)

func describe(event offnet.Event) string {
	switch e := event.(type) {
	case *offnet.EmergencyChanged:
		if e.Active {
			return fmt.Sprintf("emergency: on, alerting %v", e.Alerts)
		}
		return "emergency: off"
	case *offnet.AlertHeard:
		if e.Moved {
			return "moved: " + describeAlert(e.Alert)
		}
		return describeAlert(e.Alert)
	case *offnet.AlertEnded:
		return fmt.Sprintf("alert %v: %s on %s", e.Cause, e.User, e.Group)
	case *offnet.AlertAcknowledged:
		if e.Cancel {
			return fmt.Sprintf("cancel acknowledged by %s", e.By)
		}
		return fmt.Sprintf("alert acknowledged by %s", e.By)
	case *offnet.CallChanged:
		if e.State == offnet.CallEnded {
			return fmt.Sprintf("%v: ended, %v", e.Call, e.Cause)
		}
		return describeCall(e.CallStatus) + describeLocation(e.Location)
	case *offnet.CallAccepted:
		return fmt.Sprintf("%v: accepted by %s", e.Call, e.By)
	case *offnet.FloorChanged:
		switch {
		case e.State == offnet.FloorQueued:
			return fmt.Sprintf("floor: queued at %d (%v)", e.Position, e.Call)
		case e.State == offnet.FloorTaken && e.Talker != "":
			return fmt.Sprintf("floor: taken by %q (%v)", e.Talker, e.Call)
		}
		return fmt.Sprintf("floor: %v (%v)", e.State, e.Call)
	case *offnet.FloorDenied:
		return fmt.Sprintf("floor: denied, %v (%v)", e.Cause, e.Call)
	case *offnet.FloorEnding:
		return fmt.Sprintf("floor: ends in %v (%v)", e.Left, e.Call)
	}
	return fmt.Sprintf("%T", event)
}

// describeAlert quotes the organization, which is a stranger's text.
func describeAlert(a offnet.Alert) string {
	return fmt.Sprintf("ALERT from %s (%q) on %s%s", a.User, a.Organization, a.Group, describeLocation(a.Location))
}

func describeLocation(l offnet.Location) string {
	switch {
	case l.Position != nil:
		return fmt.Sprintf(" at %.6f,%.6f", l.Position.Latitude, l.Position.Longitude)
	case l.Raw != nil:
		return fmt.Sprintf(" with a location of %d bytes in another format", len(l.Raw))
	}
	return ""
}

func describeCall(c offnet.CallStatus) string {
	text := fmt.Sprintf("%v: %v, %v", c.Call, c.State, c.Type)
	if c.Originator != "" {
		text += ", started by " + string(c.Originator)
	}
	return text
}
