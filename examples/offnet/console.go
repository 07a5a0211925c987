package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/offnet"
	"github.com/mcptt-go/sdk/offnet/direct"
)

const help = `alert                    raise an emergency alert
cancel [all]             cancel it; with "all", end the group's emergency too
location LAT LON         set the position that alerts carry
call [emergency|peril]   start or join the group call
broadcast                start a broadcast
private USER [ADDRESS]   call one user
type emergency|peril|normal   upgrade the call, or end its priority
accept, leave            answer the call; reject or leave it
press, release           the talk button
say FILE.awb             take the floor, send the file, release the floor
status, help, quit`

var callTypes = map[string]mcptt.CallType{"normal": mcptt.Normal, "peril": mcptt.ImminentPeril, "emergency": mcptt.Emergency}

type console struct {
	radio *direct.Radio
	user  mcptt.UserID
	group mcptt.GroupID
	// call is what commands apply to: the last one started, or the private call that came in.
	call offnet.Call
	// unsaid is what remains of a "say", for the call saying.
	unsaid    []mcptt.Frame
	saying    offnet.Call
	recording *media.AWBWriter
}

func (c *console) serve(ctx context.Context, lines <-chan string) {
	pace := time.NewTicker(mcptt.FrameDuration)
	defer pace.Stop()
	for open := true; open || len(c.unsaid) > 0 || len(c.radio.Events()) > 0; {
		var frameDue <-chan time.Time
		if len(c.unsaid) > 0 {
			frameDue = pace.C
		}
		var err error
		select {
		case <-ctx.Done():
			return
		case event := <-c.radio.Events():
			err = c.hear(event)
		case <-frameDue:
			err = c.speak()
		case line, more := <-lines:
			words := strings.Fields(strings.TrimPrefix(line, "\ufeff"))
			if !more || len(words) == 1 && words[0] == "quit" {
				open, lines = false, nil
			} else if len(words) > 0 {
				err = c.command(strings.ToLower(words[0]), words[1:])
			}
		}
		if err != nil {
			fmt.Println("error:", err)
		}
	}
}

func (c *console) command(verb string, arguments []string) error {
	rest := strings.Join(arguments, " ")
	callType, isType := callTypes[rest]
	plain := map[string]offnet.Input{
		"alert": offnet.RaiseAlert{Group: c.group}, "cancel": offnet.CancelAlert{},
		"accept": offnet.Answer{Call: c.call}, "leave": offnet.Hangup{Call: c.call},
		"press": offnet.Press{Call: c.call}, "release": offnet.Release{Call: c.call, Withdraw: true},
	}
	switch {
	case plain[verb] != nil && rest == "":
		return c.radio.Submit(plain[verb])
	case verb == "cancel" && rest == "all":
		return c.radio.Submit(offnet.CancelAlert{EndGroupEmergency: true})
	case verb == "location" && len(arguments) == 2:
		latitude, latitudeErr := strconv.ParseFloat(arguments[0], 64)
		longitude, longitudeErr := strconv.ParseFloat(arguments[1], 64)
		if latitudeErr != nil || longitudeErr != nil {
			return errors.New("a location is two numbers, in degrees")
		}
		position := mcptt.Position{Latitude: latitude, Longitude: longitude}
		return c.radio.Submit(offnet.SetLocation{Location: offnet.Location{Position: &position}})
	case verb == "call" && (isType || rest == ""):
		return c.start(offnet.StartCall{Call: offnet.Call{Group: c.group}, Type: callType})
	case verb == "broadcast" && rest == "":
		return c.start(offnet.StartCall{Call: offnet.Call{Group: c.group, User: c.user}})
	case verb == "private" && (len(arguments) == 1 || len(arguments) == 2):
		return c.startPrivate(arguments)
	case verb == "type" && isType:
		return c.radio.Submit(offnet.SetCallType{Call: c.call, Type: callType})
	case verb == "say" && rest != "":
		return c.say(rest)
	case verb == "status":
		c.status()
	case verb == "help":
		fmt.Println(help)
	default:
		return fmt.Errorf("not understood: %q; try help", strings.TrimSpace(verb+" "+rest))
	}
	return nil
}

func (c *console) start(start offnet.StartCall) error {
	err := c.radio.Submit(start)
	if err == nil {
		c.call = start.Call
	}
	return err
}

func (c *console) startPrivate(arguments []string) (err error) {
	var start offnet.StartCall
	if start.Call.User, err = mcptt.ParseUserID(arguments[0]); err != nil {
		return err
	}
	if len(arguments) == 2 {
		if start.Address, err = netip.ParseAddr(arguments[1]); err != nil {
			return err
		}
	}
	return c.start(start)
}

func (c *console) say(path string) error {
	if len(c.unsaid) > 0 {
		return errors.New("still speaking")
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	frames, err := media.ReadAWB(file)
	if err != nil || len(frames) == 0 {
		return err
	}
	if err := c.radio.Submit(offnet.Press{Call: c.call}); err != nil {
		return err
	}
	c.unsaid, c.saying = frames, c.call
	return nil
}

// speak sends the next frame, or waits while the call or the floor is on its way.
func (c *console) speak() error {
	for _, call := range c.radio.Calls() {
		state := c.radio.Floor(call.Call).State
		coming := call.State != offnet.CallActive || state == offnet.FloorRequested || state == offnet.FloorQueued
		if call.Call == c.saying && coming {
			return nil
		}
	}
	err := c.radio.Submit(offnet.Speak{Call: c.saying, Frame: c.unsaid[0]})
	if c.unsaid = c.unsaid[1:]; err != nil {
		c.unsaid = nil
	}
	if len(c.unsaid) == 0 && !errors.Is(err, offnet.ErrWrongState) {
		err = errors.Join(err, c.radio.Submit(offnet.Release{Call: c.saying}))
	}
	return err
}

func (c *console) status() {
	state, stats := c.radio.Snapshot(), c.radio.Stats()
	for _, alert := range state.Raised {
		fmt.Printf("status: alerting %s, acknowledged by %v\n", alert.Group, alert.AcknowledgedBy)
	}
	for _, alert := range state.Heard {
		fmt.Println("status:", describeAlert(alert))
	}
	for _, call := range c.radio.Calls() {
		fmt.Println("status:", describeCall(call))
	}
	fmt.Printf("status: dropped %d damaged and %d foreign datagrams\n", stats.Damaged, stats.Foreign)
}

func (c *console) hear(event offnet.Event) error {
	switch event := event.(type) {
	case *offnet.Speech:
		return c.record(event.Frames)
	case *offnet.CallChanged:
		if event.State == offnet.CallEnded && event.Call == c.call {
			c.call = offnet.Call{Group: c.group}
		} else if event.State != offnet.CallEnded && event.Call.Group == "" {
			c.call = event.Call
		}
	}
	fmt.Println(describe(event))
	return nil
}

func (c *console) record(frames []mcptt.Frame) error {
	for i := 0; i < len(frames) && c.recording != nil; i++ {
		if err := c.recording.WriteFrame(frames[i]); err != nil {
			c.recording = nil
			return fmt.Errorf("recording stopped: %w", err)
		}
	}
	return nil
}
