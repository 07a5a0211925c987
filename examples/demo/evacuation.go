package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/server"
)

// evacuation is the second act. Erin, of the ambulance service, joins the crew.
type evacuation struct {
	*crew
	erin   *radio
	all    radios
	server *server.Server
}

func (e *evacuation) steps() []step {
	return []step{
		{"Erin, of the ambulance service, comes on duty", e.comeOnDuty},
		{"Dispatch joins fire and ambulance into one group", e.regroup},
		{"Bob presses the red button, and the ambulance hears of it", e.alert},
		{"Bob does not answer. Carol may not open his microphone", e.refusedListening},
		{"Dispatch opens it, and his radio shows nothing", e.listen},
		{"Bob presses the red button again, which closes it", e.pressAgain},
		{"The control room's feed has both attempts", e.audit},
		{"Dispatch orders everybody out, and Carol cannot talk over it", e.broadcast},
		{"Bob's emergency call cuts into the broadcast", e.cutIn},
		{"Dispatch repeats the order, within the emergency call", e.broadcastAgain},
		{"All are out: dispatch ends the emergency, and the regroup", e.standDown},
	}
}

func (e *evacuation) comeOnDuty(ctx context.Context) error {
	if err := e.erin.joins(ctx); err != nil {
		return err
	}
	return e.all.each(func(r *radio) error { return r.getsKey(ctx, template) })
}

func (e *evacuation) regroup(ctx context.Context) error {
	if err := e.dispatch.RegroupGroups(ctx, joint, template, fire, ambulance); err != nil {
		return err
	}
	return e.all.show(ctx, "is in the regroup joint")
}

func (e *evacuation) alert(ctx context.Context) error {
	e.bob.SetLocation(mcptt.Location{Position: &mcptt.Position{Latitude: 51.5010, Longitude: -0.1250}})
	if err := e.bob.Alert(ctx, fire); err != nil {
		return err
	}
	return errors.Join(
		e.bob.shows(ctx, "own state: emergency"),
		e.all.but(e.bob).show(ctx, "ALERT from bob of North Fire, at 51.5010, -0.1250"))
}

func (e *evacuation) refusedListening(ctx context.Context) error {
	err := e.carol.ListenTo(ctx, bob)
	if !errors.Is(err, mcptt.ErrForbidden) {
		return errors.Join(errors.New("the server did not forbid it"), err)
	}
	e.carol.log.line(carol, err.Error())
	return nil
}

func (e *evacuation) listen(ctx context.Context) error {
	if err := e.dispatch.ListenTo(ctx, bob); err != nil {
		return err
	}
	if err := errors.Join(e.dispatch.shows(ctx, "listens to the microphone of bob"), e.dispatch.overhears(ctx, 25)); err != nil {
		return err
	}
	if shown := e.bob.hasShown(); len(shown) > 0 || len(e.bob.Calls()) > 0 {
		return fmt.Errorf("the radio of bob showed %q, and lists %d calls", shown, len(e.bob.Calls()))
	}
	e.bob.log.line(bob, "has been shown nothing")
	return nil
}

func (e *evacuation) pressAgain(ctx context.Context) error {
	if err := e.bob.Alert(ctx, fire); err != nil {
		return err
	}
	select {
	case <-e.bob.microphoneClosed:
	case <-ctx.Done():
		return fmt.Errorf("the microphone of bob stayed open: %w", ctx.Err())
	}
	return e.dispatch.shows(ctx, "listens no more: bob needs the radio")
}

func (e *evacuation) audit(ctx context.Context) error {
	var found []string
	for after := control.Number(0); len(found) < 3; {
		events, err := e.server.Events(ctx, after)
		if err != nil {
			return fmt.Errorf("the feed had only %q: %w", found, err)
		}
		for _, event := range events {
			if after = event.Number; strings.HasPrefix(string(event.Type), "ambient") {
				found = append(found, fmt.Sprintf("%s: %s to %s", event.Type, name(event.Partner), name(event.User)))
				e.bob.log.line("feed", found[len(found)-1])
			}
		}
	}
	if got := strings.Join(found, ", "); got != "ambient-refused: carol to bob, ambient-started: dispatch to bob, ambient-ended: dispatch to bob" {
		return fmt.Errorf("the feed has %s", got)
	}
	return nil
}

func (e *evacuation) broadcast(ctx context.Context) error {
	if err := e.orderOut(ctx); err != nil {
		return err
	}
	if err := e.carol.Press(ctx, client.Group(fire)); !errors.Is(err, client.ErrFloorDenied) {
		return errors.Join(errors.New("carol was not denied the floor"), err)
	}
	return e.carol.shows(ctx, "may not talk: receive only")
}

func (e *evacuation) orderOut(ctx context.Context) error {
	if err := e.dispatch.Broadcast(ctx, fire); err != nil {
		return err
	}
	if err := e.all.but(e.dispatch).show(ctx, "sees that dispatch broadcasts"); err != nil {
		return err
	}
	return e.all.hear(ctx, e.dispatch, speech(20))
}

func (e *evacuation) cutIn(ctx context.Context) error {
	if err := e.bob.EmergencyCall(ctx, client.Group(fire), client.WithFloor()); err != nil {
		return err
	}
	err := errors.Join(e.dispatch.shows(ctx, "must stop talking: pre-empted"), e.bob.shows(ctx, "may talk"),
		e.all.show(ctx, "group state: emergency"), e.all.but(e.bob).show(ctx, "sees that bob talks"))
	if err != nil {
		return err
	}
	return errors.Join(e.all.hear(ctx, e.bob, speech(15)), e.bob.Release(ctx, client.Group(fire)))
}

func (e *evacuation) broadcastAgain(ctx context.Context) error {
	if err := e.orderOut(ctx); err != nil {
		return err
	}
	e.all.forget()
	return errors.Join(e.dispatch.Release(ctx, client.Group(fire)), e.all.show(ctx, "sees that the floor is free"))
}

func (e *evacuation) standDown(ctx context.Context) error {
	if err := e.dispatch.CancelEmergency(ctx, client.Group(fire), client.WithAlertOf(bob)); err != nil {
		return err
	}
	if err := e.all.show(ctx, "group state: normal", "the alert of bob is over"); err != nil {
		return err
	}
	return errors.Join(e.dispatch.RemoveRegroup(ctx, joint), e.all.show(ctx, "is out of the regroup joint"))
}
