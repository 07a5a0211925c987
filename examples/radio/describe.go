package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// status is the radio's one-line display.
func (r *radio) status() string {
	state := r.client.Status(r.party).State.String()
	if !r.client.Online() {
		state = "OFFLINE"
	} else if !slices.Contains(r.client.Groups(), r.group) {
		state = "NOT AFFILIATED"
	}
	parts := []string{name(r.user), name(r.group) + ": " + state}
	switch call, in := r.call(); {
	case !in:
		parts = append(parts, "no call")
	case call.MayTalk:
		parts = append(parts, "you are talking")
	case call.Talker != "":
		parts = append(parts, name(call.Talker)+" is talking")
	default:
		parts = append(parts, "floor idle")
	}
	if own := r.client.Priority(); own != mcptt.Normal {
		parts = append(parts, "YOU: "+strings.ToUpper(own.String()))
	}
	if alerts := len(r.client.Alerts()); alerts > 0 {
		parts = append(parts, fmt.Sprint("alerts: ", alerts))
	}
	return strings.Join(parts, " | ")
}

// describe returns an event's line in the log, if it has one.
func describe(event client.Event) string {
	switch event := event.(type) {
	case *client.Connection:
		if !event.Online {
			return fmt.Sprint("offline: ", event.Err)
		}
	case *client.AlertRaised:
		return "ALERT from " + describeAlert(event.ClientAlert)
	case *client.AlertUpdated:
		return "alert of " + describeAlert(event.ClientAlert)
	case *client.AlertCancelled:
		return fmt.Sprintf("alert of %s cancelled%s", event.User, by(event.By))
	case *client.GroupState:
		return fmt.Sprintf("%v: %v%s", event.Party, event.State, by(event.By))
	case *client.RequestFailed:
		if event.Retrying {
			return fmt.Sprint("not through yet, trying again: ", event.Err)
		}
		return fmt.Sprint("failed: ", event.Err)
	case *client.CallStarted:
		return fmt.Sprintf("%v call with %v", event.Type, event.Party)
	case *client.CallEnded:
		if event.Err != nil {
			return fmt.Sprint("call ended: ", event.Err)
		}
		return "call ended"
	case *client.FloorTaken:
		if event.Talker == "" {
			return "someone has the floor"
		}
		return fmt.Sprint(event.Talker, " has the floor")
	case *client.FloorQueued:
		return "waiting for the floor"
	case *client.FloorDenied:
		return fmt.Sprint("floor denied: ", event.Cause)
	case *client.FloorRevoked:
		return fmt.Sprint("floor revoked: ", event.Cause)
	case *client.Fault:
		return fmt.Sprint("fault: ", event.Err)
	}
	return ""
}

func describeAlert(alert client.Alert) string {
	who := string(alert.User)
	if alert.Organization != "" {
		who += " (" + alert.Organization + ")"
	}
	if alert.Location == nil || alert.Location.Position == nil {
		return who + ", position not available"
	}
	return fmt.Sprintf("%s at %.4f, %.4f", who, alert.Location.Position.Latitude, alert.Location.Position.Longitude)
}

func by(user mcptt.UserID) string {
	if user == "" {
		return ""
	}
	return " by " + string(user)
}

// name shortens an identity for the status line.
func name[ID ~string](id ID) string {
	_, rest, _ := strings.Cut(string(id), ":")
	user, _, _ := strings.Cut(rest, "@")
	return user
}
