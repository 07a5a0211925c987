package floor

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

// ParticipantTimers are the timers and counters of a participant (11.1.1,
// 11.2.1). Zero selects the default.
type ParticipantTimers struct {
	T100 time.Duration // Floor Release; 500 ms
	T101 time.Duration // Floor Request; 500 ms
	T103 time.Duration // end of RTP media; 4 s
	T104 time.Duration // Floor Queue Position Request; 500 ms
	T132 time.Duration // queued granted user action; 2 s
	T134 time.Duration // Queued Floor Requests; 2 s

	C100, C101, C104 int // how often each of the three messages is sent; 3
}

// ParticipantConfig configures a [Participant].
type ParticipantConfig struct {
	Timers ParticipantTimers
	// User lets the participant know a Floor Taken about itself, as multicast brings.
	User  mcptt.UserID
	Alias FunctionalAlias
	// SSRC goes in the header of its messages, unless Options has mc_floor_ssrc.
	SSRC mcptt.SSRC
	// Options is the server's SDP offer or answer, if known; see [Answered].
	Options mcptt.FloorOptions
	// CallType is the type that the call begins with.
	CallType mcptt.CallType
	// ConfirmQueuedGrant makes the user press again when a queued request is
	// granted (6.2.4.9.12). Otherwise the button, which is still held, accepts it.
	ConfirmQueuedGrant bool
	// RequestAcks asks for a Floor Ack to each Floor Release, and stops repeating
	// the release when it comes.
	RequestAcks bool
	Dialect     Dialect
	// Reference, unless zero, goes in a Track Info field of the requests and releases. It
	// makes all the users of a gateway's leg one participant, so that [Restate] can give
	// a request or a burst another user's name.
	Reference ParticipantRef
	// State, unless nil, restores a snapshot.
	State *ParticipantState
}

// Status is the state of a participant in 6.2.4.
type Status uint8

// The states.
const (
	StatusNoPermission Status = iota
	StatusPendingRequest
	StatusHasPermission
	StatusPendingRelease
	StatusQueued
	StatusReleasing
)

func (s Status) String() string {
	names := [...]string{"U: has no permission", "U: pending Request", "U: has permission", "U: pending Release", "U: queued", "Releasing"}
	if int(s) < len(names) {
		return names[s]
	}
	return fmt.Sprintf("unknown(%d)", uint8(s))
}

// ParticipantState is a snapshot of a [Participant]. It can be stored as JSON;
// all but Status is the participant's own business.
type ParticipantState struct {
	Status  Status
	Details participantDetails
}

type participantDetails struct {
	Options        mcptt.FloorOptions
	CallType, Rank mcptt.CallType
	Location       Location
	Legacy         bool
	Speaker        mcptt.UserID `json:",omitzero"`

	// Unanswered is set from a press until its grant, its denial or the release.
	// The server may still act on a request that this side has stopped repeating.
	Unanswered bool
	Offer      offerState
	// Overriding is set while this is the second talker of a dual floor.
	Overriding bool
	AudioSSRC  mcptt.SSRC
	// Settled is when a Floor Idle or Taken can no longer be older than the grant.
	Settled time.Time
	// Position is the last one that the user was told.
	Position QueuePosition

	// Retry is T100, T101 or T104, as the status has it, and Count is its counter.
	Retry            time.Time
	Count            int
	T103, T132, T134 time.Time

	View floorView
}

// offerState follows an implicit request until its SDP answer.
type offerState uint8

const (
	noOffer offerState = iota
	offerOpen
	offerWithdrawn
)

// Participant is a client's floor participant in one call (6.2.4). It begins in
// 'U: has no permission'.
type Participant struct {
	config ParticipantConfig
	status Status
	state  participantDetails

	// The rest serves one step.
	now     time.Time
	decoder Decoder
	out     output
	notices notices
}

// NewParticipant returns the participant of a call that is established, or whose
// offer is about to be sent.
func NewParticipant(config ParticipantConfig) (*Participant, error) {
	t := &config.Timers
	if err := errors.Join(
		orDefault("T100", &t.T100, 500*time.Millisecond),
		orDefault("T101", &t.T101, 500*time.Millisecond),
		orDefault("T103", &t.T103, 4*time.Second),
		orDefault("T104", &t.T104, 500*time.Millisecond),
		orDefault("T132", &t.T132, 2*time.Second),
		orDefault("T134", &t.T134, 2*time.Second),
		orDefault("C100", &t.C100, 3),
		orDefault("C101", &t.C101, 3),
		orDefault("C104", &t.C104, 3),
	); err != nil {
		return nil, err
	}
	if len(config.Alias) > math.MaxUint8 {
		return nil, fmt.Errorf("%w: Alias is longer than %d bytes", ErrBadConfig, math.MaxUint8)
	}
	p := &Participant{config: config}
	p.state.Options, p.state.CallType = config.Options, config.CallType
	if state := config.State; state != nil {
		if state.Status > StatusReleasing {
			return nil, fmt.Errorf("%w: State has the status %s", ErrBadConfig, state.Status)
		}
		p.status, p.state, p.config.State = state.Status, state.Details, nil
	}
	return p, nil
}

// MayTalk reports whether the user's speech may be sent.
func (p *Participant) MayTalk() bool { return p.status == StatusHasPermission }

// Status returns the state that the participant is in.
func (p *Participant) Status() Status { return p.status }

// Snapshot returns the participant's state.
func (p *Participant) Snapshot() ParticipantState {
	return ParticipantState{Status: p.status, Details: p.state}
}

// Step takes one input.
func (p *Participant) Step(now time.Time, in Input) []Effect {
	p.begin(now)
	if p.status == StatusReleasing {
		return nil
	}
	switch in := in.(type) {
	case Packet:
		p.receive(in.Data)
	case Speech: // 6.2.4.3.4 and its like in every state
		p.state.T103 = now.Add(p.config.Timers.T103)
	case Press:
		p.state.Speaker = in.User
		p.press(in.Location)
	case Restate:
		if p.state.Speaker = in.User; p.status == StatusHasPermission {
			p.state.Count = 0
			p.sendAndRetry()
		} else if p.state.Unanswered {
			p.startRequest()
		}
	case Release:
		p.release()
	case ImplicitRequest:
		p.state.Offer, p.state.Unanswered = offerOpen, true
		if !p.MayTalk() {
			p.enter(StatusPendingRequest)
		}
	case Answered:
		p.answered(in)
	case AskPosition: // 6.2.4.9.9
		if p.status == StatusQueued && p.state.T132.IsZero() {
			p.state.Count, p.state.Position = 0, 0
			p.sendAndRetry()
		}
	case SetCallType:
		p.state.CallType = in.Type
	case SetAlias:
		if len(in.Alias) <= math.MaxUint8 {
			p.config.Alias = in.Alias
		}
	case SetRank:
		p.state.Rank = in.Rank
	case CancelQueued:
		p.cancelQueued(in.Users)
	case SetMediaFlow:
		p.send(&Message{Type: TypeMediaFlowControl, MediaFlow: Some(!in.Stopped)})
	case Leave: // 6.2.4.7.2
		p.status, p.state = StatusReleasing, participantDetails{}
	}
	return p.out.effects
}

// Deadline returns when Expire is next due, or zero.
func (p *Participant) Deadline() time.Time {
	return deadline.Earliest(p.state.Retry, p.state.T103, p.state.T132, p.state.T134)
}

// Expire fires the timers that are due.
func (p *Participant) Expire(now time.Time) []Effect {
	p.begin(now)
	if deadline.Due(p.state.Retry, now) {
		p.retry()
	}
	if deadline.Due(p.state.T132, now) { // 6.2.4.9.13
		p.sendRelease()
		p.enter(StatusNoPermission)
		p.tellTimedOut(TypeGranted)
	}
	if deadline.Due(p.state.T134, now) { // 6.2.4.7.5
		p.state.T134 = stopped
		p.tellTimedOut(TypeQueuedRequests)
	}
	if deadline.Due(p.state.T103, now) { // 6.2.4.3.6
		if p.state.T103 = stopped; p.status == StatusNoPermission {
			p.tellIdle(p.state.View.Indicator)
		}
	}
	return p.out.effects
}

func (p *Participant) begin(now time.Time) {
	p.now = now
	p.out.reset()
	p.notices.reset()
}

// enter changes the state, and stops the timers of the one before.
func (p *Participant) enter(status Status) {
	p.status, p.state.Retry, p.state.Count, p.state.T132, p.state.Position = status, stopped, 0, stopped, 0
}

// press follows 6.2.4.3.5 and 6.2.4.9.12.
func (p *Participant) press(location Location) {
	if p.state.Location = location; !location.known() {
		p.state.Location = Location{}
	}
	switch {
	case p.status == StatusNoPermission, p.status == StatusPendingRelease:
		p.startRequest()
	case !p.state.T132.IsZero():
		p.enter(StatusHasPermission)
	}
}

func (p *Participant) startRequest() {
	p.enter(StatusPendingRequest)
	p.state.Unanswered = true
	if p.state.Offer == offerWithdrawn {
		p.state.Offer = offerOpen
	}
	p.sendAndRetry()
}

// release follows 6.2.4.4.8, 6.2.4.5.3 and 6.2.4.9.6.
func (p *Participant) release() {
	if p.state.Offer == offerOpen {
		p.state.Offer = offerWithdrawn
	}
	if p.state.Unanswered || p.status != StatusNoPermission && p.status != StatusPendingRelease {
		p.state.Unanswered = false
		p.startRelease()
	}
}

func (p *Participant) startRelease() {
	p.enter(StatusPendingRelease)
	p.sendAndRetry()
}

// answered follows 6.2.4.2.2 and 6.2.4.4.2.
func (p *Participant) answered(in Answered) {
	offer := p.state.Offer
	p.state.Offer = noOffer
	if !in.Refused {
		p.state.Options = in.Options
	}
	takenUp := !in.Refused && (in.Options.ImplicitRequest || in.Options.Granted)
	switch {
	case offer == offerWithdrawn && takenUp:
		p.startRelease() // the first release may have overtaken the request
	case offer != offerOpen || !p.state.Unanswered:
	case p.MayTalk():
		p.state.Unanswered = false
	case in.Refused:
		p.state.Unanswered = false
		p.startRelease() // in case an earlier request is still queued
	case in.Options.Granted:
		p.granted(&Message{AudioSSRC: in.Options.AudioSSRC, Indicator: p.indicator()})
	case p.status == StatusQueued:
	case takenUp:
		p.enter(StatusPendingRequest)
		p.state.Retry, p.state.Count = p.now.Add(p.config.Timers.T101), 1
	default:
		p.startRequest()
	}
}

// retry follows 6.2.4.4.5, 6.2.4.4.6, 6.2.4.6.2, 6.2.4.6.3, 6.2.4.9.10 and 6.2.4.9.11.
func (p *Participant) retry() {
	switch t := &p.config.Timers; {
	case p.status == StatusPendingRequest && p.state.Count >= t.C101:
		p.enter(StatusNoPermission)
		p.tellTimedOut(TypeRequest)
	case p.status == StatusPendingRelease && p.state.Count >= t.C100:
		p.enter(StatusNoPermission)
	case p.status == StatusHasPermission && p.state.Count >= t.C101:
		p.state.Retry = stopped // The burst goes on under its old name.
	case p.status == StatusQueued && p.state.Count >= t.C104:
		p.tellTimedOut(TypeQueuePositionRequest)
		p.release()
	default:
		p.sendAndRetry()
	}
}

// sendAndRetry sends the message whose answer the state waits for.
func (p *Participant) sendAndRetry() {
	p.state.Count++
	switch t := &p.config.Timers; p.status {
	case StatusPendingRequest, StatusHasPermission:
		p.sendRequest()
		p.state.Retry = p.now.Add(t.T101)
	case StatusPendingRelease:
		p.sendRelease()
		p.state.Retry = p.now.Add(t.T100)
	case StatusQueued:
		p.send(&Message{Type: TypeQueuePositionRequest})
		p.state.Retry = p.now.Add(t.T104)
	default:
		p.state.Retry = stopped
	}
}

func (p *Participant) urgency() mcptt.CallType { return max(p.state.CallType, p.state.Rank) }

func (p *Participant) indicator() Indicator {
	bits := IndicatorOf(p.urgency())
	if p.state.Options.Queueing {
		bits |= IndicatorQueueing
	}
	return bits
}

func (p *Participant) sendRequest() {
	p.send(&Message{
		Type:      TypeRequest,
		User:      p.state.Speaker,
		Priority:  Optional[mcptt.FloorPriority]{Value: p.state.Options.Priority, Present: p.state.Options.Priority != 0},
		Indicator: p.indicator(),
		Alias:     p.config.Alias,
		Location:  Some(p.state.Location),
	})
}

func (p *Participant) sendRelease() {
	message := Message{Type: TypeRelease, AckRequired: p.config.RequestAcks, Indicator: p.indicator()}
	if p.state.Overriding {
		message.Indicator |= IndicatorDualFloor
	}
	p.send(&message)
}

// cancelQueued follows 6.2.4.7.4.
func (p *Participant) cancelQueued(users []mcptt.UserID) {
	message := Message{Type: TypeQueuedRequests, Purpose: Some(PurposeCancel), QueuedUsers: users, User: p.config.User, Alias: p.config.Alias}
	if p.send(&message) {
		p.state.T134 = p.now.Add(p.config.Timers.T134)
	} else {
		tell(p, &p.notices.cancel, CancelAnswered{Result: CancelUnknown})
	}
}

func (p *Participant) send(message *Message) bool {
	message.SSRC, message.Legacy = p.config.SSRC, p.state.Legacy
	if p.state.Options.SSRC != 0 {
		message.SSRC = p.state.Options.SSRC
	}
	if t := message.Type; p.config.Reference != 0 && (t == TypeRequest || t == TypeRelease || t == TypeQueuePositionRequest) {
		message.Track = Some(TrackInfo{Queueing: p.state.Options.Queueing, References: []ParticipantRef{p.config.Reference}})
	}
	return p.out.send(&p.config.Dialect, message) != nil
}
