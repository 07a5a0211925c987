package main

import (
	"context"
	"fmt"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

type action func(context.Context) error

type step struct {
	title   string
	actions []action
}

func (s step) play(ctx context.Context) error {
	for _, do := range s.actions {
		if err := do(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (s *system) radio(in iwf.Input) action {
	return func(context.Context) error { return s.gateway.Do(in) }
}

func (s *system) incident() []step {
	steps := []step{{"Alice and radio 4711 come on duty", []action{
		func(ctx context.Context) error { return s.alice.Affiliate(ctx, fire, tac) },
		s.radio(iwf.Affiliate{Party: iwf.Party{Talkgroup: 101, Radio: 4711}}),
		s.log.shows(lmrSide, "the request is acknowledged"),
	}}}
	steps = append(steps, s.fromRadio(fire, 101, "MCPTT")...)
	steps = append(steps, s.fromAlice(fire, 101, "MCPTT")...)
	steps = append(steps, s.fromRadio(tac, 202, "the LMR system")...)
	steps = append(steps, s.fromAlice(tac, 202, "the LMR system")...)
	return append(steps, s.privateCall()...)
}

// fromRadio is an emergency that crosses from LMR to MCPTT.
func (s *system) fromRadio(id mcptt.GroupID, talkgroup iwf.Talkgroup, home string) []step {
	party, shows := iwf.Party{Talkgroup: talkgroup, Radio: 4711}, s.log.shows
	location := &mcptt.Location{Position: &mcptt.Position{Latitude: 51.501, Longitude: -0.125}}
	return []step{
		{fmt.Sprintf("Radio 4711 presses the red button in talkgroup %d, which %s defines", talkgroup, home), []action{
			s.radio(iwf.Alert{Party: party, Location: location}),
			shows(aliceSide, "ALERT from sip:engine7@lmr.example of County Fire, at 51.501, -0.125"),
			shows(lmrSide, "the request is acknowledged"),
		}},
		{"It makes an emergency call, and talks", []action{
			s.radio(iwf.Call{Party: party, Type: mcptt.Emergency}),
			shows(aliceSide, string(id)+": emergency", "emergency call is up"),
			s.radio(iwf.Press{Party: party}),
			shows(lmrSide, "radio 4711 may talk"),
			shows(aliceSide, "sip:engine7@lmr.example talks"),
			s.radio(iwf.Speak{Party: party, Frame: frame}),
			shows(aliceSide, "hears the speech"),
			s.radio(iwf.Release{Party: party}),
		}},
		{"It cancels the emergency and the alert", []action{
			s.radio(iwf.Cancel{Party: party, Type: mcptt.Emergency}),
			s.radio(iwf.CancelAlert{Party: party}),
			shows(aliceSide, string(id)+": normal", "the alert of sip:engine7@lmr.example is over"),
			shows(lmrSide, fmt.Sprintf("talkgroup %d: normal, by unit 4711", talkgroup)),
		}},
	}
}

// fromAlice is an emergency that crosses from MCPTT to LMR.
func (s *system) fromAlice(id mcptt.GroupID, talkgroup iwf.Talkgroup, home string) []step {
	party, shows := client.Group(id), s.log.shows
	return []step{
		{fmt.Sprintf("Alice calls an emergency, with an alert, in talkgroup %d, which %s defines", talkgroup, home), []action{
			func(ctx context.Context) error { return s.alice.EmergencyCall(ctx, party, client.WithAlert()) },
			shows(lmrSide, fmt.Sprintf("talkgroup %d: emergency, by unit 9001", talkgroup), "ALERT from unit 9001 of North Fire, location not available"),
		}},
		{"She talks", []action{
			func(ctx context.Context) error { return s.alice.Press(ctx, party) },
			func(context.Context) error { return s.alice.SendFrame(party, frame) },
			shows(lmrSide, "hears the speech"),
			func(ctx context.Context) error { return s.alice.Release(ctx, party) },
			shows(lmrSide, "the floor is free"),
		}},
		{"She cancels both, and the call ends", []action{
			func(ctx context.Context) error { return s.alice.CancelEmergency(ctx, party, client.WithAlert()) },
			shows(lmrSide, fmt.Sprintf("talkgroup %d: normal, by unit 9001", talkgroup), "the alert of unit 9001 is over"),
			func(ctx context.Context) error { return s.alice.Hangup(ctx, party) },
			s.radio(iwf.Hangup{Party: iwf.Party{Talkgroup: talkgroup}}),
			shows(lmrSide, "the call is over"),
		}},
	}
}

func (s *system) privateCall() []step {
	party, partner, shows := iwf.Party{Radio: 4711, Partner: 9001}, mcptt.Party{Partner: engine7}, s.log.shows
	called := make(chan error, 1)
	return []step{
		{"Radio 4711 calls Alice in private, and she releases the call", []action{
			s.radio(iwf.Call{Party: party}),
			shows(aliceSide, "normal call is up"), shows(lmrSide, "normal call is up"),
			func(ctx context.Context) error { return s.alice.Hangup(ctx, partner) },
			shows(lmrSide, "the call is over"),
		}},
		{"Alice calls it back, and the radio releases the call", []action{
			func(ctx context.Context) error {
				go func() { called <- s.alice.Call(ctx, partner, client.WithRinging()) }()
				return nil
			},
			shows(lmrSide, "radio 4711 rings for unit 9001"),
			s.radio(iwf.Answer{Party: party}),
			func(context.Context) error { return <-called },
			s.radio(iwf.Hangup{Party: party}),
			shows(aliceSide, "normal call is up", "the call is over"),
		}},
	}
}
