// Command iwf shows emergencies crossing between MCPTT and land mobile radio, each way,
// over real SIP and RTP on loopback. It prints a timeline, and checks each step.
//
// The LMR system is SIMULATED: it prints what it is told, and grants the floor to
// whoever asks. No P25, TETRA or DMR is spoken.
package main

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/gateway"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

const (
	identity mcptt.UserID  = "sip:iwf@lmr.example"
	engine7  mcptt.UserID  = "sip:engine7@lmr.example"
	alice    mcptt.UserID  = "sip:alice@mcx.example"
	fire     mcptt.GroupID = "sip:fire@mcx.example"
	tac      mcptt.GroupID = "sip:tac@lmr.example"

	patience = 20 * time.Second
)

//go:embed fleet.csv
var fleet []byte

var (
	member       = group.Member{Rights: group.AllMemberRights}
	aliceProfile = &group.Profile{User: alice, Organization: "North Fire", Rights: group.AllRights}
)

func main() {
	if len(os.Args) > 1 {
		fmt.Fprintln(os.Stderr, "usage: iwf (it takes no arguments)")
		os.Exit(2)
	}
	if err := run(context.Background(), os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "iwf:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer) (err error) {
	s := &system{log: newTimeline(out)}
	defer func() {
		s.log.end()
		for _, part := range slices.Backward(s.parts) {
			err = errors.Join(err, part.Close())
		}
	}()
	if err := s.start(ctx); err != nil {
		return err
	}
	steps := s.incident()
	for i, step := range steps {
		s.log.heading("%d. %s", i+1, step.title)
		stepCtx, cancel := context.WithTimeout(ctx, patience)
		err := step.play(stepCtx)
		cancel()
		if err != nil {
			return fmt.Errorf("step %d (%s): %w", i+1, step.title, err)
		}
	}
	s.log.heading("All %d steps passed.", len(steps))
	return nil
}

// system is a server, Alice's handset, the gateway and the simulated LMR system.
type system struct {
	log     *timeline
	parts   []io.Closer
	alice   *client.Client
	gateway *gateway.Gateway
	relay   *media.Relay
	voice   *media.Voice
}

func (s *system) start(ctx context.Context) (err error) {
	if s.relay, err = media.NewRelay(media.Config{}); err != nil {
		return err
	}
	s.parts = append(s.parts, s.relay)
	if s.voice, err = media.NewVoice(media.Config{}); err != nil {
		return err
	}
	s.parts = append(s.parts, s.voice)
	serverSIP, serverURI, err := s.listen("sip:mcptt@mcx.example")
	if err != nil {
		return err
	}
	gatewaySIP, gatewayURI, err := s.listen(string(identity))
	if err != nil {
		return err
	}
	s.log.heading("MCPTT server at %s\nInterworking function at %s\nThe LMR system is SIMULATED; the SIP and RTP are real.", serverURI, gatewayURI)
	return errors.Join(
		serverSIP.AddPeer(siptransport.Peer{URI: gatewayURI}), gatewaySIP.AddPeer(siptransport.Peer{URI: serverURI}),
		s.startServer(ctx, serverSIP, gatewayURI), s.startGateway(ctx, gatewaySIP, serverURI), s.startAlice(serverURI))
}

func (s *system) listen(serviceIdentity string) (_ *siptransport.Transport, uri string, _ error) {
	sip, err := siptransport.Listen("127.0.0.1:0", siptransport.Config{Identity: serviceIdentity})
	if err != nil {
		return nil, "", err
	}
	s.parts = append(s.parts, sip)
	return sip, "sip:mcptt@" + sip.Addr().String(), nil
}

// startServer knows no radio: the function is one member, and lends them its rights.
func (s *system) startServer(ctx context.Context, sip mcptt.Transport, gatewayURI string) error {
	site, err := group.NewSite(
		&group.Group{ID: fire, Members: group.Members(member, alice, identity)},
		aliceProfile, &group.Profile{User: identity, Organization: "County Fire", Rights: group.AllRights})
	if err != nil {
		return err
	}
	routes, err := role.NewRoutes(role.Route{Match: "lmr.example", Peer: mcptt.Address(gatewayURI), Gateway: identity})
	if err != nil {
		return err
	}
	running, err := server.New(ctx, server.Config{Directory: site, Transport: sip, Relay: s.relay, Router: routes})
	if err == nil {
		s.parts = append(s.parts, running)
	}
	return err
}

func (s *system) startGateway(ctx context.Context, sip mcptt.Transport, serverURI string) error {
	mapping, err := iwf.ReadCSV(bytes.NewReader(fleet))
	if err != nil {
		return err
	}
	s.gateway, err = gateway.New(ctx, gateway.Config{
		Transport: sip, Relay: s.relay, Voice: s.voice, LMR: simulatedLMR{s},
		Function: iwf.Config{
			Identity: identity, Server: mcptt.Address(serverURI), Mapping: mapping, AffiliateOnce: true,
			Groups:   []*group.Group{{ID: tac, Members: group.Members(member, alice)}},
			Profiles: []*group.Profile{aliceProfile}, Organization: "County Fire",
		},
	})
	if err == nil {
		s.parts = append(s.parts, s.gateway)
	}
	return err
}

func (s *system) startAlice(serverURI string) error {
	sip, err := siptransport.NewClient(siptransport.ClientConfig{Server: serverURI})
	if err != nil {
		return err
	}
	if s.alice, err = client.New(client.Config{User: alice, Transport: sip, Voice: s.voice}); err != nil {
		return err
	}
	s.parts = append(s.parts, s.alice)
	go s.watchAlice()
	return nil
}
