package main

import (
	"bytes"
	"context"
	"fmt"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// frame stands for 20 ms of speech.
var frame = mcptt.Frame{Type: 2, Data: append(bytes.Repeat([]byte{0x5a}, 31), 0)}

func describeFrame(heard mcptt.Frame) string {
	if heard.Type != frame.Type || !bytes.Equal(heard.Data, frame.Data) {
		return "hears noise"
	}
	return "hears the speech"
}

func place(location *mcptt.Location) string {
	if location == nil || location.Position == nil {
		return "location not available"
	}
	return fmt.Sprintf("at %.3f, %.3f", location.Position.Latitude, location.Position.Longitude)
}

// simulatedLMR stands where a vendor's P25, TETRA or DMR adapter would.
type simulatedLMR struct{ *system }

func (l simulatedLMR) Deliver(_ context.Context, event iwf.Event) error {
	var text string
	switch e := event.(type) {
	case *iwf.AlertRaised:
		text = fmt.Sprintf("ALERT from unit %d of %s, %s", e.By.Unit, e.Organization, place(e.Location))
	case *iwf.AlertCancelled:
		text = fmt.Sprintf("the alert of unit %d is over", e.Of.Unit)
	case *iwf.StateChanged:
		text = fmt.Sprintf("talkgroup %d: %v, by unit %d", e.Talkgroup, e.Type, e.By.Unit)
	case *iwf.Outcome:
		if text = "the request is acknowledged"; e.Err != nil {
			text = "the request has failed: " + e.Err.Error()
		}
	case *iwf.Ringing:
		text = fmt.Sprintf("radio %d rings for unit %d", e.Radio, e.Partner)
	case *iwf.CallStarted:
		text = fmt.Sprintf("%v call is up", e.Type)
	case *iwf.CallEnded:
		text = "the call is over"
	case *iwf.FloorGranted:
		text = fmt.Sprintf("radio %d may talk", e.Radio)
	case *iwf.FloorRequested:
		l.log.line(lmrSide, fmt.Sprintf("grants the floor to unit %d", e.By.Unit))
		return l.gateway.Do(iwf.Decide{Talkgroup: e.Talkgroup, User: e.By.User, Granted: true})
	case *iwf.FloorIdle:
		text = "the floor is free"
	case *iwf.Speech:
		text = describeFrame(e.Frame)
	}
	l.log.line(lmrSide, text)
	return nil
}

func (s *system) watchAlice() {
	for {
		select {
		case event, open := <-s.alice.Events():
			if !open {
				return
			}
			s.log.line(aliceSide, describe(event))
		case heard, open := <-s.alice.Frames():
			if !open {
				return
			}
			s.log.line(aliceSide, describeFrame(heard.Frame))
		}
	}
}

func describe(event client.Event) string {
	switch e := event.(type) {
	case *client.AlertRaised:
		return fmt.Sprintf("ALERT from %s of %s, %s", e.User, e.Organization, place(e.Location))
	case *client.AlertCancelled:
		return fmt.Sprintf("the alert of %s is over", e.User)
	case *client.GroupState:
		return fmt.Sprintf("%s: %v", e.Party, e.State)
	case *client.CallStarted:
		return fmt.Sprintf("%v call is up", e.Type)
	case *client.CallEnded:
		return "the call is over"
	case *client.FloorTaken:
		return fmt.Sprintf("%s talks", e.Talker)
	}
	return ""
}
