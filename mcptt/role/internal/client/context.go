// Package client is what the parts of role.Client share: the step that they are in, the
// commands that wait, and the way out for their effects. Each part is a package below this
// one, and owns all its other fields.
package client

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/offnet"
)

// The errors that package role exports.
var (
	ErrNoParty      = errors.New("mcptt: name one group or one other user")
	ErrOffline      = errors.New("mcptt: not registered with the server")
	ErrNoCall       = errors.New("mcptt: no such call")
	ErrCallEnded    = errors.New("mcptt: the call has ended")
	ErrCallLost     = errors.New("mcptt: the server has lost the call")
	ErrReplaced     = errors.New("mcptt: a new leg has replaced the call")
	ErrPreempted    = errors.New("mcptt: the call made room for one of higher priority")
	ErrNoAnswer     = errors.New("mcptt: the call was not answered")
	ErrTooManyCalls = errors.New("mcptt: the limit of simultaneous calls is reached")
	ErrNoMedia      = errors.New("mcptt: no media for the call")
	ErrFloorDenied  = errors.New("mcptt: the floor was not granted")
	ErrLimit        = fmt.Errorf("mcptt: %w: too many commands are waiting", mcptt.ErrLimit)
)

// BothWays is the server and the radio.
const BothWays = mcptt.ViaServer | mcptt.ViaDirect

// Forbidden returns the refusal of what the user has no right to.
func Forbidden(what string) error {
	return &mcptt.RefusedError{Status: mcptt.StatusForbidden, Reason: "the user's profile does not allow " + what}
}

// CallInfo is role.ClientCallInfo.
type CallInfo struct {
	mcptt.Party
	ID                                    mcptt.CallID
	Kind                                  mcptt.CallKind
	Type                                  mcptt.CallType
	Caller                                mcptt.UserID
	Alias, CalledAlias                    mcptt.AliasID
	Direct, Active, FloorControl, MayTalk bool
	Talker                                mcptt.UserID
	OneWay                                mcptt.OneWay
}

// Driver turns what only a client does into the effects of package role.
type Driver interface {
	NeedToken()
	Ping(wait time.Duration)
	// Done gives the outcome of a command that does not wait.
	Done(mcptt.CommandID, error)
	DoneVia(mcptt.CommandID, mcptt.Way, error)
	DoneWith(command mcptt.CommandID, callee mcptt.UserID, err error)
	Connect(media part.MediaID, party mcptt.Party, remote mcptt.Media, source mcptt.SSRC)
	Listen(bearer mcptt.TMGI, control netip.AddrPort)

	TellConnection(offline error)
	TellAffiliation(mcptt.GroupID, mcptt.AffiliationState)
	TellAlias(mcptt.AliasID, mcptt.AliasState)
	TellRegroup(*mcptt.Regroup)
	TellArea(*mcptt.AreaNotice)
	TellParticipants(_ mcptt.GroupID, _ []mcptt.Participant, refusal error)
	TellEmergency(emergency.ClientEffect)
	TellLapsed(emergency.ClientAlert)
	TellSeen(mcptt.Party, mcptt.UserID)
	TellRinging(CallInfo)
	TellStarted(CallInfo)
	TellEnded(CallInfo, error)
	TellDelivered(mcptt.GroupID, mcptt.Way)
	// TellFloor takes a cause if the news is the client's own, and not the floor's.
	TellFloor(party mcptt.Party, way mcptt.Way, news floor.Effect, cause error)
	// Radio takes those effects of the radio that need no judging.
	Radio(offnet.Effect)
}

// Context is the step that the client is in. Only the role writes to its exported fields.
type Context struct {
	*part.Context
	Driver
	Client     mcptt.ClientID
	Random     *rand.Rand
	AnswerMode mcptt.AnswerMode
	// Here is where the device is; nil if that is not known.
	Here *mcptt.Location
	// AdHoc is written by the part that has the calls too.
	AdHoc AdHocGroups
	// Alias is the functional alias under which the user acts, if any. Package groups sets it.
	Alias mcptt.AliasID

	commands    []*Command
	lastUnnamed mcptt.CommandID
}

// Position returns the position in Here, or nil.
func (c *Context) Position() *mcptt.Position { return cmp.Or(c.Here, &mcptt.Location{}).Position }

// Due reports whether a timer runs and has passed.
func (c *Context) Due(at time.Time) bool { return deadline.Due(at, c.Now) }

// Message addresses a request to the server.
func (c *Context) Message(party mcptt.Party, session mcptt.SessionID, body mcptt.Body) mcptt.Message {
	return mcptt.Message{
		From: mcptt.Client, To: mcptt.Participating, User: c.User, Client: c.Client,
		Group: c.AdHoc.Outward(party.Group), Partner: party.Partner, Session: session, Body: body,
	}
}

// ValidParty reports whether a party is one group, or one other user.
func (c *Context) ValidParty(party mcptt.Party) bool {
	return (party.Group == "") != (party.Partner == "") && party.Partner != c.User
}
