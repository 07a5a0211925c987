package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// crew is the radios of the group.
type crew struct {
	radios
	alice, bob, carol, dispatch *radio
}

func newCrew(ctx context.Context, o options, log *timeline) (*crew, error) {
	var all radios
	for _, user := range []mcptt.UserID{alice, bob, carol, dispatch} {
		r, err := newRadio(ctx, user, fire, o, log)
		if err != nil {
			return nil, errors.Join(err, all.close())
		}
		all = append(all, r)
	}
	return &crew{radios: all, alice: all[0], bob: all[1], carol: all[2], dispatch: all[3]}, nil
}

// step does something, and waits until every radio shows what it should.
type step struct {
	title string
	play  func(context.Context) error
}

func (c *crew) incident() []step {
	return []step{
		{"The crew comes on duty", c.comeOnDuty},
		{"Alice presses the red button", c.alert},
		{"Alice makes an emergency call", c.emergencyCall},
		{"Dispatch talks", c.dispatchTalks},
		{"Alice overrides dispatch, whose rank is higher", c.override},
		{"Everyone hears Alice", c.speak},
		{"Carol, a trainee, may not cancel the emergency", c.refusedCancel},
		{"Dispatch cancels the emergency and the alert", c.cancelEmergency},
		{"Everyone hangs up", c.hangUp},
		{"Bob makes an imminent peril call", c.perilCall},
		{"Dispatch cancels the imminent peril", c.cancelPeril},
		{"Bob upgrades the running call to imminent peril", c.upgradeToPeril},
		{"Alice upgrades it to an emergency", c.upgradeToEmergency},
		{"Alice cancels, and the group is normal", c.cancelOwnEmergency},
		{"Everyone hangs up", c.hangUp},
	}
}

func (c *crew) comeOnDuty(ctx context.Context) error {
	return c.each(func(r *radio) error { return r.joins(ctx) })
}

func (c *crew) alert(ctx context.Context) error {
	c.alice.SetLocation(mcptt.Location{Position: &mcptt.Position{Latitude: 51.5007, Longitude: -0.1246}})
	if err := c.alice.Alert(ctx, fire); err != nil {
		return err
	}
	return errors.Join(
		c.alice.shows(ctx, "own state: emergency"),
		c.but(c.alice).show(ctx, "ALERT from alice of North Fire, at 51.5007, -0.1246"))
}

func (c *crew) emergencyCall(ctx context.Context) error {
	if err := c.alice.EmergencyCall(ctx, client.Group(fire)); err != nil {
		return err
	}
	return c.show(ctx, "group state: emergency", "is in the emergency call of alice")
}

func (c *crew) dispatchTalks(ctx context.Context) error {
	if err := c.dispatch.Press(ctx, client.Group(fire)); err != nil {
		return err
	}
	return errors.Join(c.dispatch.shows(ctx, "may talk"), c.but(c.dispatch).show(ctx, "sees that dispatch talks"))
}

func (c *crew) override(ctx context.Context) error {
	if err := c.alice.Press(ctx, client.Group(fire)); err != nil {
		return err
	}
	return errors.Join(
		c.dispatch.shows(ctx, "must stop talking: pre-empted"),
		c.alice.shows(ctx, "may talk"),
		c.but(c.alice).show(ctx, "sees that alice talks"),
		c.dispatch.Release(ctx, client.Group(fire)))
}

func (c *crew) speak(ctx context.Context) error {
	if err := c.hear(ctx, c.alice, speech(50)); err != nil {
		return err
	}
	if err := c.alice.Release(ctx, client.Group(fire)); err != nil {
		return err
	}
	// Nobody can cancel an emergency while the server takes her to be talking (TS 24.379 10.1.1.4.7).
	return c.dispatch.shows(ctx, "sees that the floor is free")
}

func (c *crew) refusedCancel(ctx context.Context) error {
	err := c.carol.CancelEmergency(ctx, client.Group(fire))
	if !errors.Is(err, mcptt.ErrForbidden) {
		return errors.Join(errors.New("the server did not forbid it"), err)
	}
	c.carol.log.line(carol, err.Error())
	return c.each(func(r *radio) error {
		if state := r.Status(client.Group(fire)).State; state != mcptt.Emergency {
			return fmt.Errorf("%s takes the group's state to be %s", name(r.user), state)
		}
		return nil
	})
}

func (c *crew) cancelEmergency(ctx context.Context) error {
	if err := c.dispatch.CancelEmergency(ctx, client.Group(fire), client.WithAlertOf(alice)); err != nil {
		return err
	}
	return errors.Join(
		c.show(ctx, "group state: normal", "the alert of alice is over"),
		c.alice.shows(ctx, "own state: normal"))
}

func (c *crew) hangUp(ctx context.Context) error {
	return c.each(func(r *radio) error {
		// A server may end the call when only one is left in it.
		if err := r.Hangup(ctx, client.Group(fire)); err != nil && !errors.Is(err, client.ErrNoCall) {
			return err
		}
		return r.shows(ctx, "is out of the call")
	})
}

func (c *crew) perilCall(ctx context.Context) error {
	if err := c.bob.ImminentPerilCall(ctx, client.Group(fire)); err != nil {
		return err
	}
	return c.show(ctx, "group state: imminent peril", "is in the imminent peril call of bob")
}

func (c *crew) cancelPeril(ctx context.Context) error {
	if err := c.dispatch.CancelImminentPeril(ctx, client.Group(fire)); err != nil {
		return err
	}
	return errors.Join(c.show(ctx, "group state: normal"), c.bob.shows(ctx, "own state: normal"))
}

func (c *crew) upgradeToPeril(ctx context.Context) error {
	if err := c.bob.ImminentPerilCall(ctx, client.Group(fire)); err != nil {
		return err
	}
	return c.show(ctx, "group state: imminent peril")
}

func (c *crew) upgradeToEmergency(ctx context.Context) error {
	if err := c.alice.EmergencyCall(ctx, client.Group(fire)); err != nil {
		return err
	}
	return c.show(ctx, "group state: emergency")
}

func (c *crew) cancelOwnEmergency(ctx context.Context) error {
	if err := c.alice.CancelEmergency(ctx, client.Group(fire)); err != nil {
		return err
	}
	return errors.Join(c.show(ctx, "group state: normal"), c.alice.shows(ctx, "own state: normal"))
}
