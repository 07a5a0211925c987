package role

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/offnet"
)

// ClientConfig configures a [Client]. User and Random are required.
type ClientConfig struct {
	User mcptt.UserID
	// Client defaults to the one in State, and else to a new UUID (TS 24.379 4.10).
	Client mcptt.ClientID
	// Random must be seeded anew for each run: it makes the client's names unique.
	Random rand.Source

	// Profile gives the user's rights and emergency groups. Without one, every
	// request goes to the server to be judged.
	Profile *group.Profile
	// Service gives the Resource-Priority values. Without one they are the defaults.
	Service *group.Service
	// Groups are affiliated to from the start.
	Groups []mcptt.GroupID
	// Reporting says when to report the location until the server does.
	Reporting *mcptt.LocationConfiguration

	// AnswerMode, if manual, makes ordinary calls ring. Priority calls ring only when
	// a private caller asks for that.
	AnswerMode mcptt.AnswerMode
	// RingTimeout is how long a call rings; 30 s by default. A private caller waits
	// twice as long.
	RingTimeout time.Duration
	// MaxGroupCalls defaults to the profile's N6, and else to 16.
	MaxGroupCalls int
	// MaxPrivateCalls defaults to 1.
	MaxPrivateCalls int
	// Preestablished keeps a pre-established session (TS 24.379 8), which carries one call at a time.
	Preestablished bool

	// Tokens makes the client ask for an access token before it registers.
	Tokens bool
	// NoMedia says that [OpenMedia] can never succeed, so that no call is retried.
	NoMedia bool
	// Microphone says that [ClientMicrophone] is carried out. Without it nobody can listen to the device.
	Microphone bool
	// KeepAlive is how long an idle client lets pass without a word from the server. With
	// Pings it is 15 s by default. Without, the client registers that often, and by default
	// once a minute.
	KeepAlive time.Duration
	// Pings says that [ClientPing] is carried out, by an [mcptt.KeepAliveTransport].
	Pings bool
	// Multicast says what the client takes from the bearers that are announced to it.
	Multicast ClientMulticast

	// Direct, if set, lets the client work off the network too. It needs a profile,
	// its own or the one above. Its Random, AskFirst and State are not used.
	Direct *offnet.RadioConfig
	// DocumentsLater lets Direct have no profile. It then works once [ClientDocuments] gives one.
	DocumentsLater bool
	// ForwardAlerts passes the alerts that are heard directly on to the server.
	ForwardAlerts bool
	// QuietInAlertArea keeps the client from raising its user's own alert when it is told that it has
	// entered an emergency alert area, as TS 24.379 12.1.1.6 has it do.
	QuietInAlertArea bool
	// NetworkMode is the network mode to start in. [mcptt.OffNetwork] needs Direct.
	NetworkMode mcptt.NetworkMode

	State ClientState
}

// complete checks the configuration, and fills in its defaults.
func (c *ClientConfig) complete() error {
	if c.Direct != nil {
		c.Profile = cmp.Or(c.Profile, c.Direct.Profile)
	}
	switch {
	case c.User == "" || c.Random == nil:
		return fmt.Errorf("%w: User and Random are required", ErrBadConfig)
	case c.Profile != nil && c.Profile.User != c.User:
		return fmt.Errorf("%w: the profile is of %q, not of %q", ErrBadConfig, c.Profile.User, c.User)
	case c.RingTimeout < 0 || c.MaxGroupCalls < 0 || c.MaxPrivateCalls < 0 || c.KeepAlive < 0:
		return fmt.Errorf("%w: a limit is negative", ErrBadConfig)
	case c.KeepAlive > 0 && c.KeepAlive < time.Second:
		return fmt.Errorf("%w: KeepAlive is below a second", ErrBadConfig)
	case c.Profile != nil:
		c.MaxGroupCalls = cmp.Or(c.MaxGroupCalls, c.Profile.MaxCalls)
	}
	c.RingTimeout, c.MaxGroupCalls, c.MaxPrivateCalls = cmp.Or(c.RingTimeout, 30*time.Second), cmp.Or(c.MaxGroupCalls, 16), cmp.Or(c.MaxPrivateCalls, 1)
	if c.Pings {
		c.KeepAlive = cmp.Or(c.KeepAlive, 15*time.Second)
	}
	groups := slices.Clone(c.State.Affiliation.Groups)
	for _, id := range c.Groups {
		if !slices.Contains(groups, id) {
			groups = append(groups, id)
		}
	}
	c.Groups = groups
	return nil
}

// ClientState is what a [Client] keeps across a restart.
type ClientState struct {
	Client      mcptt.ClientID
	Emergency   emergency.ClientState
	Affiliation affiliation.ClientState
	Reporting   *mcptt.LocationConfiguration `json:",omitzero"`
	// Refused are the groups that are alerted directly although the server said no.
	Refused []mcptt.GroupID `json:",omitzero"`
	// Aliases are the functional aliases that the user holds or has asked for.
	Aliases []mcptt.AliasID `json:",omitzero"`
	// AdHoc are the ad hoc groups in which the user has raised something.
	AdHoc []ClientAdHocGroup `json:",omitzero"`
}

func (s ClientState) equal(other ClientState) bool {
	return s.Client == other.Client && s.Reporting == other.Reporting && s.Emergency.Equal(other.Emergency) &&
		slices.Equal(s.Affiliation.Groups, other.Affiliation.Groups) && slices.Equal(s.Refused, other.Refused) &&
		slices.EqualFunc(s.AdHoc, other.AdHoc, ClientAdHocGroup.equal) && slices.Equal(s.Aliases, other.Aliases)
}

// ClientKey returns the key under which a client saves its state. device.Client is
// that of its configuration, so it may be empty.
func ClientKey(device mcptt.Device) mcptt.Key {
	return mcptt.Key("client/" + string(device.User) + "|" + string(device.Client))
}

// ReadClientState decodes what a client has saved. Its errors wrap [ErrBadRecord].
func ReadClientState(record mcptt.Record) (ClientState, error) {
	state, err := part.Read[ClientState](record)
	if err != nil {
		return ClientState{}, err
	}
	if _, err := NewClient(ClientConfig{User: "sip:check", Random: rand.NewPCG(0, 0), State: state}); err != nil {
		return ClientState{}, fmt.Errorf("%w %q: %w", ErrBadRecord, record.Key, err)
	}
	return state, nil
}

// newUUID returns a random UUID (RFC 9562 5.4).
func newUUID(random *rand.Rand) mcptt.ClientID {
	high, low := random.Uint64(), random.Uint64()
	return mcptt.ClientID(fmt.Sprintf("urn:uuid:%08x-%04x-4%03x-%04x-%012x",
		high>>32, high>>16&0xffff, high&0xfff, low>>48&0x3fff|0x8000, low&(1<<48-1)))
}

// ClientMulticast says what a [Client] can take from a multicast bearer.
type ClientMulticast struct {
	// Listen is true if [ClientListen] and [SetSubchannel] are carried out.
	Listen bool
	// Signalling is true if the transport is an [mcptt.MulticastTransport].
	Signalling bool
	// Acknowledge makes the client acknowledge what such a transport brings.
	Acknowledge bool
}
