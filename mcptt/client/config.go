package client

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/offnet"
)

// Config configures a [Client]. Only User and Transport are required.
type Config struct {
	User mcptt.UserID
	// Transport reaches the server. It is the client's from the call of [New], which
	// closes it on failure. Every other plug-in stays the caller's to close.
	Transport mcptt.Transport
	// Voice carries speech and floor control. Without it there are alerts, and no
	// calls through the server.
	Voice mcptt.Voice
	// Store keeps the emergency state, the groups and the client ID across a
	// restart. Nothing waits for it, and the client does not close it.
	Store mcptt.Store

	// Guard, if set, protects speech, floor control and signalling. Its warnings come as
	// [Fault] events. With none, everything is in the clear.
	Guard Guard

	// Link, if set, reaches other radios directly: alerts go out and are heard on it
	// at all times, and calls use it when the server is lost. Close it after the client.
	Link offnet.Link
	// Direct holds the documents and the address for Link, as direct.Documents returns
	// them. Either it or Profile must give the user's profile, unless DocumentsLater is set.
	Direct offnet.RadioConfig
	// DocumentsLater lets a client with a Link start without a profile. The link then works
	// once [Client.SetDocuments] has given one.
	DocumentsLater bool
	// ForwardAlerts passes an alert that is heard on Link on to the server, if the server has
	// not told of it within a second. Members then see it with this user as its Forwarder.
	// Anyone who can send on Link can then make the dispatcher see an alert.
	ForwardAlerts bool
	// QuietInAlertArea keeps the client from raising the user's own alert when she enters an emergency
	// alert area, as TS 24.379 12.1.1.6 has it do. She is still told, by the event [AlertArea].
	QuietInAlertArea bool
	// NetworkMode is the network mode to start in; see [Client.SetNetworkMode].
	NetworkMode mcptt.NetworkMode
	// KeepAlive is how long an idle client lets pass without a word from the server; 15 s by
	// default, and at least 1 s. A longer one saves power, but a NAT may close sooner than that.
	// With 1.5 s or less, a keep-alive is given 3 s for its answer in place of 5 s.
	// Over a transport that is no [mcptt.KeepAliveTransport], the client registers that often
	// instead, and by default once a minute.
	KeepAlive time.Duration

	// Codec turns sound into speech and back, for [Client.SendSound] and [Client.PlaySound].
	// With it, [Client.SendFrame] also converts a frame whose mode the call does not allow.
	Codec mcptt.Codec
	// SpeechModes limits the modes that Codec encodes in. By default it uses the best.
	SpeechModes mcptt.ModeSet
	// Microphone, if set, lets those with the right listen to this device unnoticed. Leave it nil in a
	// product that is not for public safety (TS 33.180 7.2.5).
	Microphone Microphone

	// Groups are affiliated to from the start.
	Groups []mcptt.GroupID
	// Profile gives the user's rights and emergency groups. Without one, the server
	// judges every request.
	Profile *group.Profile
	// Service gives the Resource-Priority values. Without one they are the defaults.
	Service *group.Service
	// Token returns an access token. It is called before each registration, so it
	// should cache. When it fails or is slow, the last token is used.
	Token func(context.Context) (string, error)
	// ClientID tells this device from the user's others. It defaults to a UUID that
	// is kept in Store.
	ClientID mcptt.ClientID

	// AnswerMode, if manual, makes ordinary calls ring until [Client.Answer].
	AnswerMode mcptt.AnswerMode
	// RingTimeout is how long a call rings; 30 s by default.
	RingTimeout time.Duration
	// MaxGroupCalls defaults to the profile's limit, and else to 16. MaxPrivateCalls
	// defaults to 1. At a limit, a priority call ends a lesser one.
	MaxGroupCalls, MaxPrivateCalls int
	// Preestablished keeps a session with the server ready for the next call, as many commercial
	// handsets do. A call that it cannot carry is made in the usual way. It needs Voice.
	Preestablished bool
	// Reporting says when to report the location until the server does. With neither,
	// there are no regular reports.
	Reporting *mcptt.LocationConfiguration

	// AcknowledgeMulticast makes the client acknowledge the alerts, calls and cancels
	// that an [mcptt.MulticastTransport] brings.
	AcknowledgeMulticast bool

	// Logger gets no identity, position or token. Nil logs nothing.
	Logger *slog.Logger
	// Observer sees each message that is sent or received, in order; a sent one is
	// From [mcptt.Client]. It must not block, change the message or wait for the client.
	Observer func(mcptt.Message)
}

// machine checks the configuration, and returns the machine's part of it.
func (c Config) machine() (role.ClientConfig, error) {
	user, err := mcptt.ParseUserID(string(c.User))
	if err != nil {
		return role.ClientConfig{}, fmt.Errorf("%w: User: %w", ErrBadConfig, err)
	}
	groups, err := parseGroups(c.Groups)
	if err != nil {
		return role.ClientConfig{}, fmt.Errorf("%w: Groups: %w", ErrBadConfig, err)
	}
	var direct *offnet.RadioConfig
	switch {
	case c.Link != nil:
		direct = &c.Direct
	case c.ForwardAlerts:
		return role.ClientConfig{}, fmt.Errorf("%w: Config.ForwardAlerts needs Config.Link", ErrBadConfig)
	case c.Direct.Profile != nil || len(c.Direct.Groups) > 0:
		return role.ClientConfig{}, fmt.Errorf("%w: Config.Direct needs Config.Link", ErrBadConfig)
	}
	return role.ClientConfig{
		User: user, Client: c.ClientID, Profile: c.Profile, Service: c.Service, Groups: groups, Reporting: c.Reporting,
		AnswerMode: c.AnswerMode, RingTimeout: c.RingTimeout, MaxGroupCalls: c.MaxGroupCalls, MaxPrivateCalls: c.MaxPrivateCalls,
		Preestablished: c.Preestablished,
		Tokens:         c.Token != nil, NoMedia: c.Voice == nil, Microphone: c.Microphone != nil, Direct: direct, Multicast: c.multicast(),
		DocumentsLater: c.DocumentsLater, ForwardAlerts: c.ForwardAlerts, NetworkMode: c.NetworkMode, KeepAlive: c.KeepAlive,
		QuietInAlertArea: c.QuietInAlertArea,
	}, nil
}

func parseGroups(groups []mcptt.GroupID) ([]mcptt.GroupID, error) {
	groups = slices.Clone(groups)
	for i, id := range groups {
		var err error
		if groups[i], err = mcptt.ParseGroupID(string(id)); err != nil {
			return nil, err
		}
	}
	return groups, nil
}

// parseParty puts a party in canonical form. An empty one stays empty.
func parseParty(party mcptt.Party) (_ mcptt.Party, err error) {
	if party.Group != "" {
		party.Group, err = mcptt.ParseGroupID(string(party.Group))
	}
	if party.Partner != "" && err == nil {
		party.Partner, err = mcptt.ParseUserID(string(party.Partner))
	}
	return party, err
}
