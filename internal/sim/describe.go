package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// words is a line of the trace. Empty words and values are left out.
type words []string

func (w words) add(word ...string) words { return append(w, word...) }

func (w words) set(key, value string) words {
	if value == "" {
		return w
	}
	return append(w, key+"="+value)
}

func (w words) when(condition bool, word string) words {
	if condition {
		return append(w, word)
	}
	return w
}

func (w words) String() string {
	return strings.Join(slices.DeleteFunc(w, func(word string) bool { return word == "" }), " ")
}

func typeName(t mcptt.CallType) string { return strings.TrimPrefix(t.String(), "imminent ") }

// list is sorted, and "none" when empty.
func list[T any](items []T, name func(T) string) string {
	names := make([]string, 0, len(items))
	for _, item := range items {
		names = append(names, name(item))
	}
	if slices.Sort(names); len(names) == 0 {
		return "none"
	}
	return strings.Join(names, ",")
}

func deviceName(d mcptt.Device) string { return Short(d.User) }

func place(l *mcptt.Location) string {
	if l == nil || l.Position == nil {
		return "unknown"
	}
	return fmt.Sprintf("%g,%g", l.Position.Latitude, l.Position.Longitude)
}

func (w words) indication(i mcptt.Indication) words {
	flag := func(f mcptt.Flag) string { return strings.TrimPrefix(f.String(), "absent") }
	w = w.set("emergency", flag(i.Emergency)).set("peril", flag(i.ImminentPeril)).set("alert", flag(i.Alert))
	w = w.set("by", Short(i.Caller)).set("of", Short(i.OriginatedBy)).set("org", i.Organization).set("seen", Short(i.SeenBy))
	if i.Location != nil {
		w = w.set("at", place(i.Location))
	}
	return w
}

func (w words) call(media *mcptt.Media, priority []mcptt.ResourcePriority) words {
	for _, value := range priority {
		w = w.set("rp", string(value))
	}
	if media == nil {
		return w
	}
	return w.when(media.Floor.ImplicitRequest, "implicit").when(media.Floor.Granted, "granted")
}

// method returns the SIP method that carries a body.
func method(body mcptt.Body) string {
	switch body.(type) {
	case *mcptt.Register:
		return "REGISTER"
	case *mcptt.Settings, *mcptt.Affiliate, *mcptt.GroupAffiliation, *mcptt.ActivateAliases, *mcptt.AliasClaim:
		return "PUBLISH"
	case *mcptt.Subscribe:
		return "SUBSCRIBE"
	case *mcptt.AffiliationStatus:
		return "NOTIFY"
	case *mcptt.Invite:
		return "INVITE"
	case *mcptt.Update:
		return "re-INVITE"
	case *mcptt.Confirm:
		return "ACK"
	case *mcptt.Abandon:
		return "CANCEL"
	case *mcptt.Info:
		return "INFO"
	case *mcptt.Bye:
		return "BYE"
	case *mcptt.Refer, *mcptt.ReferBye:
		return "REFER"
	}
	return "MESSAGE"
}

func describeMessage(m mcptt.Message, answered *transaction) string {
	if response, ok := m.Body.(*mcptt.Response); ok {
		w := words{fmt.Sprint(uint16(response.Status))}
		if answered != nil {
			w = w.add(method(answered.request.Body))
		}
		for _, warning := range response.Warnings {
			w = w.set("warning", fmt.Sprint(uint16(warning)))
		}
		return w.indication(response.Indication).call(response.Answer, response.Priority).featureMessage(m).String()
	}
	w := words{method(m.Body), Short(m.Group), Short(m.Partner)}
	if m.From != mcptt.Client && m.To != mcptt.Client {
		w = w.set("user", Short(m.User))
	}
	switch body := m.Body.(type) {
	case *mcptt.Affiliate:
		w = w.set("groups", list(body.Groups, Short))
	case *mcptt.GroupAffiliation:
		w = w.set("devices", fmt.Sprint(len(body.Clients)))
	case *mcptt.AffiliationStatus:
		for _, a := range body.Affiliations {
			w = w.set(Short(a.Group), a.State.String())
		}
	case *mcptt.Receipt:
		w = w.add("receipt").indication(body.Indication)
	case *mcptt.Info:
		w = w.indication(body.Indication)
	case *mcptt.Notice:
		w = w.indication(body.Indication)
	case *mcptt.Invite:
		w = w.indication(body.Indication).call(&body.Offer, body.Priority)
	case *mcptt.Update:
		w = w.indication(body.Indication).call(&body.Offer, body.Priority)
	case *mcptt.LocationRequest:
		w = w.add("location-request")
	case *mcptt.LocationConfiguration:
		w = w.add("location-configuration")
	case *mcptt.LocationReport:
		w = w.add("location-report").set("at", place(body.Location))
	}
	return w.featureMessage(m).String()
}

func describeFloor(packet []byte) string {
	var m floor.Message
	if err := m.Unmarshal(packet); err != nil {
		return describeCallControl(packet)
	}
	w := words{m.Type.String()}.set("talker", Short(m.GrantedParty))
	return w.when(m.Indicator != 0, typeName(m.Indicator.CallType())).String()
}

func describeTransition(t *role.Transition) string {
	w := words{t.Kind.String(), Short(t.Subject.Group), Short(t.Subject.User), Short(t.Subject.Partner)}
	if t.Alert.User == "" {
		return w.add(typeName(t.Type)).set("by", Short(t.By)).String()
	}
	w = w.set("user", Short(t.Alert.User)).set("by", Short(t.By)).set("at", place(t.Alert.Location))
	if t.Alert.Location != nil {
		w = w.set("source", strings.TrimPrefix(t.Alert.Location.Source.String(), "last "))
	}
	return w.String()
}

func describeError(err error) string {
	if refused := (*mcptt.RefusedError)(nil); errors.As(err, &refused) {
		return fmt.Sprint(uint16(refused.Status))
	}
	if err != nil {
		return "(" + err.Error() + ")"
	}
	return ""
}

func describeEvent(effect role.Effect) string {
	alert := func(verb string, a emergency.ClientAlert) words {
		return words{"alert", verb, Short(a.Group)}.set("user", Short(a.User)).set("org", a.Organization).set("at", place(a.Location))
	}
	var w words
	switch e := effect.(type) {
	case *role.ClientDone:
		w = w.when(e.Err == nil, "done").when(e.Err != nil, "failed").add(describeError(e.Err))
	case *role.ClientConnection:
		w = w.when(e.Online, "online").when(!e.Online, "offline")
	case *role.ClientAffiliation:
		w = words{e.State.String(), Short(e.Group)}
	case *role.ClientPriority:
		w = words{"user", "is", typeName(e.To)}
	case *role.ClientAlertRaised:
		w = alert("raised", e.ClientAlert)
	case *role.ClientAlertUpdated:
		w = alert("moved", e.ClientAlert)
	case *role.ClientAlertCancelled:
		w = alert("cancelled", e.ClientAlert).set("by", Short(e.By))
	case *role.ClientGroupState:
		w = words{"state", Short(e.Party.String()), typeName(e.State)}.set("by", Short(e.By))
	case *role.ClientCallRinging:
		w = words{"ringing", Short(e.Party.String())}
	case *role.ClientCallStarted:
		w = words{"call", "started", Short(e.Party.String()), typeName(e.Type)}
	case *role.ClientCallEnded:
		w = words{"call", "ended", Short(e.Party.String()), describeError(e.Err)}
	case *role.ClientFloorGranted:
		w = words{"may", "talk"}
	case *role.ClientFloorRevoked:
		w = words{"must", "stop"}
	case *role.ClientFloorTaken:
		w = words{"listens", "to", Short(e.Talker)}
	}
	return w.featureEvent(effect).String()
}

func describeGroup(status role.GroupStatus) string {
	var heard, waiting []mcptt.Device
	note := func(a emergency.Acknowledgements) { heard, waiting = a.Heard, a.Waiting }
	causes := list(status.Causes, func(c role.CauseStatus) string { note(c.Acknowledgements); return Short(c.User) })
	alerts := list(status.Alerts, func(a role.AlertStatus) string { note(a.Acknowledgements); return Short(a.User) })
	return words{typeName(status.Type)}.set("causes", causes).set("alerts", alerts).
		set("heard", list(heard, deviceName)).set("waiting", list(waiting, deviceName)).
		set("affiliated", list(status.Affiliated, deviceName)).
		set("call", list(status.Participants, deviceName)).set("talking", list(status.Talkers, Short)).String()
}
