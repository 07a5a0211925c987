package role

import (
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/direct"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/offnet"
)

// clientOutbox is the [client.Driver].
type clientOutbox struct {
	outbox
	// outcomes come last, so that whoever waits for one has seen the changes that it brought.
	outcomes []Effect
}

func (o *clientOutbox) take() []Effect {
	o.effects, o.outcomes = append(o.effects, o.outcomes...), nil
	return o.outbox.take()
}

func (o *clientOutbox) NeedToken() { o.emit(&ClientNeedToken{}) }

func (o *clientOutbox) Ping(wait time.Duration) { o.emit(&ClientPing{Wait: wait}) }

func (o *clientOutbox) Done(command mcptt.CommandID, err error) { o.DoneVia(command, 0, err) }

func (o *clientOutbox) DoneVia(command mcptt.CommandID, way mcptt.Way, err error) {
	if command != 0 {
		o.outcomes = append(o.outcomes, &ClientDone{Command: command, Err: err, Way: way})
	}
}

func (o *clientOutbox) Connect(media part.MediaID, party mcptt.Party, remote mcptt.Media, source mcptt.SSRC) {
	o.emit(&ClientConnect{Media: MediaID(media), Party: party, Remote: remote, Source: source})
}

func (o *clientOutbox) Listen(bearer mcptt.TMGI, control netip.AddrPort) {
	o.emit(&ClientListen{Bearer: bearer, Control: control})
}

func (o *clientOutbox) TellConnection(offline error) {
	o.emit(&ClientConnection{Online: offline == nil, Err: offline})
}

func (o *clientOutbox) TellRegroup(told *mcptt.Regroup) {
	o.emit(&ClientRegrouped{ID: told.ID, Groups: told.Groups, Removed: told.Remove})
}

func (o *clientOutbox) TellAffiliation(id mcptt.GroupID, state mcptt.AffiliationState) {
	o.emit(&ClientAffiliation{Group: id, State: state})
}

func (o *clientOutbox) TellEmergency(e emergency.ClientEffect) {
	switch e := e.(type) {
	case *emergency.ClientFailure:
		o.emit(&ClientRequestFailed{Party: e.Party, Request: e.Indication, Err: e.Err, Retrying: e.Retrying})
	case *emergency.ClientPriority:
		o.emit(&ClientPriority{From: e.From, To: e.To})
	case *emergency.ClientGroupChange:
		o.emit(&ClientGroupState{Party: e.Party, State: e.State, By: e.By, Alias: e.Alias})
	case *emergency.ClientAlertCancelled:
		o.emit(&ClientAlertCancelled{ClientAlert: e.Alert, By: e.By})
	case *emergency.ClientAlertRaised:
		if e.Update {
			o.emit(&ClientAlertUpdated{ClientAlert: e.Alert})
		} else {
			o.emit(&ClientAlertRaised{ClientAlert: e.Alert})
		}
	}
}

func (o *clientOutbox) TellLapsed(alert emergency.ClientAlert) {
	o.emit(&ClientAlertLapsed{ClientAlert: alert})
}

func (o *clientOutbox) TellDelivered(id mcptt.GroupID, way mcptt.Way) {
	o.emit(&ClientAlertDelivered{Group: id, Way: way})
}

func (o *clientOutbox) TellSeen(party mcptt.Party, by mcptt.UserID) {
	o.emit(&ClientAlertSeen{Party: party, By: by})
}

func (o *clientOutbox) TellRinging(call client.CallInfo) {
	o.emit(&ClientCallRinging{ClientCallInfo: ClientCallInfo(call)})
}

func (o *clientOutbox) TellStarted(call client.CallInfo) {
	o.emit(&ClientCallStarted{ClientCallInfo: ClientCallInfo(call)})
}

func (o *clientOutbox) TellEnded(call client.CallInfo, err error) {
	o.emit(&ClientCallEnded{ClientCallInfo: ClientCallInfo(call), Err: err})
}

func (o *clientOutbox) TellFloor(party mcptt.Party, way mcptt.Way, e floor.Effect, cause error) {
	switch e := e.(type) {
	case *floor.Granted:
		o.emit(&ClientFloorGranted{Party: party, Duration: e.Duration, Direct: way == mcptt.ViaDirect})
	case *floor.Taken:
		taken := &ClientFloorTaken{Party: party, Talker: e.User, Source: e.AudioSSRC, Broadcast: e.Indicator.Has(floor.IndicatorBroadcast)}
		taken.Alias, _ = mcptt.ParseAliasID(string(e.Alias)) // What is no URI is no alias.
		if position, known := e.Location.Position(); known {
			taken.Position = &position
		}
		o.emit(taken)
	case *floor.Idle:
		o.emit(&ClientFloorIdle{Party: party})
	case *floor.Queued:
		o.emit(&ClientFloorQueued{Party: party, Position: e.Position})
	case *floor.Denied:
		o.emit(&ClientFloorDenied{Party: party, Cause: e.Cause, Err: cause})
	case *floor.TimedOut:
		o.emit(&ClientFloorDenied{Party: party, Err: mcptt.Respond(mcptt.StatusTimeout).Err()})
	case *floor.Revoked:
		o.emit(&ClientFloorRevoked{Party: party, Cause: e.Cause, Err: cause})
	}
}

func (o *clientOutbox) Radio(e offnet.Effect) {
	switch e := e.(type) {
	case *offnet.Join:
		o.emit(&ClientJoin{Channel: e.Channel})
	case *offnet.Leave:
		o.emit(&ClientLeave{Channel: e.Channel})
	case *offnet.Send:
		o.emit(&ClientTransmit{Packet: e.Packet})
	case *offnet.Speech:
		o.emit(&ClientSpeech{Party: direct.PartyOf(e.Call), Source: e.Source, Frames: e.Frames, Timing: mcptt.FrameTiming{Sequence: e.Sequence, Timestamp: e.Timestamp}})
	case *offnet.AlertAcknowledged:
		o.emit(&ClientAlertAcknowledged{Group: e.Group, By: e.By})
	}
}
