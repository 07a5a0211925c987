package role_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	clientAnn mcptt.UserID = "sip:ann@mcx.example" // sorts before the user
	clientMe  mcptt.UserID = "sip:mia@mcx.example"
	clientTom mcptt.UserID = "sip:tom@mcx.example" // sorts after the user
)

var (
	clientFire   = mcptt.Party{Group: "sip:fire@mcx.example"}
	clientPolice = mcptt.Party{Group: "sip:police@mcx.example"}
	clientToAnn  = mcptt.Party{Partner: clientAnn}
	clientToTom  = mcptt.Party{Partner: clientTom}

	clientServerMedia = mcptt.Media{
		Endpoint: mcptt.Endpoint{Audio: netip.MustParseAddrPort("192.0.2.1:4000"), Floor: netip.MustParseAddrPort("192.0.2.1:4001")},
		Speech:   mcptt.Speech{PayloadType: 99},
	}
)

// clientRig plays the server to one client, by script, on virtual time.
type clientRig struct {
	t *testing.T
	*role.Client
	now time.Time
	// serving makes the rig answer registration and affiliation by itself.
	serving bool
	epoch   mcptt.Epoch
	noPorts bool

	subscription mcptt.SessionID
	served       []mcptt.Message
	sent         []mcptt.Message
	floor        []floor.MessageType
	events       []role.ClientEvent
	outcomes     map[mcptt.CommandID]error
	record       mcptt.Record
	open         map[role.MediaID]bool
	listensAt    netip.AddrPort
	serial       int
}

func newClientRig(t *testing.T, config role.ClientConfig) *clientRig {
	t.Helper()
	config.User = clientMe
	if config.Random == nil {
		config.Random = rand.NewPCG(1, 2)
	}
	client, err := role.NewClient(config)
	require.NoError(t, err)
	return &clientRig{
		t: t, Client: client, now: time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC), epoch: "first",
		outcomes: map[mcptt.CommandID]error{}, open: map[role.MediaID]bool{},
	}
}

func onlineClient(t *testing.T, config role.ClientConfig) *clientRig {
	t.Helper()
	r := newClientRig(t, config)
	r.serving = true
	r.step(role.ClientStart{})
	require.True(t, r.Online())
	r.wait(2 * time.Second)
	r.events, r.served = nil, nil
	return r
}

func (r *clientRig) step(in role.Input) { r.apply(r.Step(r.now, in)) }

func (r *clientRig) apply(effects []role.Effect) {
	var next []role.Input
	for _, effect := range effects {
		switch e := effect.(type) {
		case *role.Send:
			if answers := r.serve(e.Message); answers != nil {
				r.served, next = append(r.served, e.Message), append(next, answers...)
			} else {
				r.sent = append(r.sent, e.Message)
			}
		case *role.OpenMedia:
			opened := role.MediaOpened{Media: e.Media}
			if !r.noPorts {
				r.open[e.Media] = true
				opened.Endpoint = mcptt.Endpoint{Audio: netip.MustParseAddrPort("192.0.2.2:5000"), Floor: netip.MustParseAddrPort("192.0.2.2:5001")}
			}
			next = slices.Insert(next, 0, role.Input(opened))
		case *role.CloseMedia:
			delete(r.open, e.Media)
		case *role.ClientListen:
			r.listensAt = e.Control
		case *role.SendFloor:
			var m floor.Message
			require.NoError(r.t, m.Unmarshal(e.Packet))
			r.floor = append(r.floor, m.Type)
		case *role.Save:
			r.record = e.Record
		case *role.ClientDone:
			require.NotContains(r.t, r.outcomes, e.Command, "a command ends once")
			r.outcomes[e.Command] = e.Err
		case role.ClientEvent:
			r.events = append(r.events, e)
		}
	}
	for _, in := range next {
		r.step(in)
	}
}

func (r *clientRig) serve(m mcptt.Message) []role.Input {
	if !r.serving {
		return nil
	}
	ok := role.Received{Message: m.Reply(&mcptt.Response{Status: mcptt.StatusOK, Epoch: r.epoch})}
	status := &mcptt.AffiliationStatus{Expires: mcptt.Forever}
	switch body := m.Body.(type) {
	case *mcptt.Register, *mcptt.Settings:
		return []role.Input{ok}
	case *mcptt.Subscribe:
		r.subscription = m.Session
	case *mcptt.Affiliate:
		status.ID = body.ID
		for _, id := range body.Groups {
			status.Affiliations = append(status.Affiliations, mcptt.Affiliation{Client: m.Client, Group: id, State: mcptt.Affiliated})
		}
	case *mcptt.Response:
		if m.Session != "" && m.Session == r.subscription {
			return []role.Input{}
		}
		return nil
	default:
		return nil
	}
	return []role.Input{ok, role.Received{Message: r.request(mcptt.Party{}, r.subscription, status)}}
}

func (r *clientRig) wait(length time.Duration) {
	end := r.now.Add(length)
	for turns := 0; ; turns++ {
		require.Less(r.t, turns, 10_000, "a timer does not advance")
		due := r.Deadline()
		if due.IsZero() || due.After(end) {
			break
		}
		if due.After(r.now) {
			r.now = due
		}
		r.apply(r.Expire(r.now))
	}
	r.now = end
}

func (r *clientRig) request(party mcptt.Party, session mcptt.SessionID, body mcptt.Body) mcptt.Message {
	r.serial++
	return mcptt.Message{
		From: mcptt.Participating, To: mcptt.Client, User: clientMe, Group: party.Group, Partner: party.Partner,
		Session: session, Transaction: mcptt.TransactionID(fmt.Sprint("server-", r.serial)), Body: body,
	}
}

func (r *clientRig) deliver(party mcptt.Party, session mcptt.SessionID, body mcptt.Body) {
	r.step(role.Received{Message: r.request(party, session, body)})
}

// tell delivers a request that the client must accept.
func (r *clientRig) tell(party mcptt.Party, session mcptt.SessionID, body mcptt.Body) *mcptt.Response {
	r.t.Helper()
	r.deliver(party, session, body)
	return r.replied(mcptt.StatusOK)
}

func (r *clientRig) replied(status mcptt.Status) *mcptt.Response {
	r.t.Helper()
	_, response := clientSent[*mcptt.Response](r)
	require.Equal(r.t, status, response.Status)
	return response
}

func (r *clientRig) answer(m mcptt.Message, response *mcptt.Response) {
	r.step(role.Received{Message: m.Reply(response)})
}

func (r *clientRig) respond(m mcptt.Message, status mcptt.Status, warnings ...mcptt.Warning) {
	r.answer(m, mcptt.Respond(status, warnings...))
}

// accept answers an Invite or Update, and takes the Confirm.
func (r *clientRig) accept(m mcptt.Message, said mcptt.Indication, warnings ...mcptt.Warning) {
	r.t.Helper()
	r.answer(m, &mcptt.Response{Status: mcptt.StatusOK, Answer: new(clientServerMedia), Call: "call-1", Indication: said, Warnings: warnings})
	confirm, _ := clientSent[*mcptt.Confirm](r)
	require.Equal(r.t, m.Session, confirm.Session)
}

// call sets up a call, and returns its Invite.
func (r *clientRig) call(in role.ClientCall) (mcptt.Message, *mcptt.Invite) {
	r.t.Helper()
	r.step(in)
	m, invite := clientSent[*mcptt.Invite](r)
	r.accept(m, mcptt.Indication{Emergency: invite.Emergency, ImminentPeril: invite.ImminentPeril})
	return m, invite
}

func (r *clientRig) alert() mcptt.Activation {
	r.t.Helper()
	r.step(role.ClientAlert{Group: clientFire.Group})
	m, notice := clientSent[*mcptt.Notice](r)
	r.respond(m, mcptt.StatusOK)
	return notice.Activation
}

func (r *clientRig) floorSays(party mcptt.Party, m floor.Message) {
	r.t.Helper()
	packet, err := m.Marshal()
	require.NoError(r.t, err)
	media, _ := r.Speech(party)
	r.step(role.FloorPacket{Media: media, Data: packet})
}

func (r *clientRig) outcome(command mcptt.CommandID) error {
	r.t.Helper()
	require.Contains(r.t, r.outcomes, command, "the command has not ended")
	return r.outcomes[command]
}

func (r *clientRig) mayTalk(party mcptt.Party) bool {
	_, may := r.Speech(party)
	return may
}

// clientSent takes the first unread message with a body of that type.
func clientSent[B mcptt.Body](r *clientRig) (mcptt.Message, B) {
	r.t.Helper()
	i := slices.IndexFunc(r.sent, func(m mcptt.Message) bool { _, is := m.Body.(B); return is })
	require.GreaterOrEqual(r.t, i, 0, "no %T was sent", *new(B))
	m := r.sent[i]
	r.sent = slices.Delete(r.sent, i, i+1)
	body, _ := m.Body.(B)
	return m, body
}

func clientCount[B mcptt.Body](messages []mcptt.Message) (count int) {
	for _, m := range messages {
		if _, is := m.Body.(B); is {
			count++
		}
	}
	return count
}

func clientEvents[E role.ClientEvent](r *clientRig) (events []E) {
	for _, event := range r.events {
		if e, is := event.(E); is {
			events = append(events, e)
		}
	}
	return events
}

func clientOnly[E role.ClientEvent](r *clientRig) E {
	r.t.Helper()
	events := clientEvents[E](r)
	require.Len(r.t, events, 1)
	return events[0]
}

func clientInvite(said mcptt.Indication) *mcptt.Invite {
	return &mcptt.Invite{Indication: said, Offer: clientServerMedia, Call: "call-2"}
}
