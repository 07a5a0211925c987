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
	parts := []string{name(r.user), name(r.party.Group) + ": " + state}
	calls := r.client.Calls()
	switch i := slices.IndexFunc(calls, func(call client.Call) bool { return call.Party == r.party && call.Active }); {
	case i < 0:
		parts = append(parts, "no call")
	case calls[i].MayTalk:
		parts = append(parts, "you are talking")
	case calls[i].Talker != "":
		parts = append(parts, name(calls[i].Talker)+" is talking")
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
	case *client.AlertRaised:
		return "ALERT from " + describeAlert(event.ClientAlert)
	case *client.AlertUpdated:
		return "alert of " + describeAlert(event.ClientAlert)
	case *client.AffiliationRecommended:
		return event.String() + ": y accepts"
	case *client.Affiliation, *client.PriorityChanged, *client.FloorGranted, *client.FloorIdle:
		return "" // The status line shows these.
	}
	return event.String()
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

// name shortens an identity for the status line.
func name[ID ~string](id ID) string {
	_, rest, _ := strings.Cut(string(id), ":")
	user, _, _ := strings.Cut(rest, "@")
	return user
}
