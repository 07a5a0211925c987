package iwf

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"

	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// heardAlert is an MCPTT user's standing alert.
type heardAlert struct {
	User         mcptt.UserID
	Organization string           `json:",omitzero"`
	Location     *mcptt.Location  `json:",omitzero"`
	Activation   mcptt.Activation `json:",omitzero"`
}

// maxEnded is how many cancelled alerts a channel remembers.
const maxEnded = 64

type press struct {
	User       mcptt.UserID
	Activation mcptt.Activation
}

// fromServer takes a message from the transport.
func (f *Function) fromServer(m mcptt.Message) {
	h := f.byGroup[m.Group]
	switch {
	case m.Peer != f.config.Server || m.From == mcptt.Client:
		// Not by reply, which would take a peer named radioSide at its word.
		if m.WantsResponse() {
			f.emit(&role.Send{Message: m.Reply(refusal(mcptt.StatusForbidden, "this peer is not the function's server"))})
		}
	case h != nil && m.To == mcptt.Controlling:
		h.post(role.Received{Message: m, Sender: f.profiles[m.User]})
	case h != nil:
		f.reply(m, refusal(mcptt.StatusForbidden, "this peer does not speak for the group"))
	case m.To == mcptt.Controlling:
		f.reply(m, refusal(mcptt.StatusNotFound, "the LMR system defines no such group", mcptt.WarningNoSuchGroup))
	default:
		f.toRadios(m)
	}
}

// toRadios takes a controlling function's message, the server's or a hosted group's.
func (f *Function) toRadios(m mcptt.Message) {
	switch body := m.Body.(type) {
	case *mcptt.Response:
		if answered := f.awaited[m.Transaction]; answered != nil && body.Status.Final() {
			delete(f.awaited, m.Transaction)
			answered(body)
		}
	case *mcptt.Update, *mcptt.Info, *mcptt.Confirm, *mcptt.Abandon, *mcptt.Bye:
		if l := f.sessions[sessionKey{m.Peer, m.Session}]; l != nil {
			l.receive(m)
		} else {
			f.reply(m, mcptt.Respond(mcptt.StatusNoSession))
		}
	case *mcptt.Notice, *mcptt.Receipt, *mcptt.Invite, *mcptt.AffiliationStatus:
		if c, refused := f.channelFor(m); refused != nil {
			f.reply(m, refused)
		} else {
			c.receive(m)
		}
	default:
		f.reply(m, mcptt.Respond(mcptt.StatusNotImplemented))
	}
}

func (f *Function) channelFor(m mcptt.Message) (*channel, *mcptt.Response) {
	if !f.isRadio(m.User) {
		return nil, refusal(mcptt.StatusNotFound, fmt.Sprintf("%v: %q", ErrUnmapped, m.User), mcptt.WarningUnknownUser)
	}
	state := channelState{Group: m.Group}
	var err error
	switch {
	case m.Group != "":
		if state.Talkgroup, err = f.config.Mapping.Talkgroup(m.Group); err != nil {
			return nil, refusal(mcptt.StatusNotFound, err.Error())
		}
	case m.Partner == "" || f.isRadio(m.Partner):
		return nil, refusal(mcptt.StatusBadRequest, "the request names no group and no MCPTT user")
	default:
		// An unmapped caller gets through in an emergency only.
		if _, err = f.config.Mapping.Unit(m.Partner); err != nil && !urgent(m) {
			return nil, refusal(mcptt.StatusForbidden, err.Error())
		}
		state.Radio, state.Partner, state.Callee = f.identify(m.User).Unit, f.identify(m.Partner).Unit, m.Partner
	}
	c := f.byParty[state.Party]
	if c == nil {
		if c, err = f.addChannel(state); err != nil {
			return nil, refusal(mcptt.StatusOverloaded, err.Error())
		}
	}
	if c.Callee != state.Callee && len(c.legs) == 0 {
		c.Callee = state.Callee
	}
	return c, nil
}

func urgent(m mcptt.Message) bool {
	switch body := m.Body.(type) {
	case *mcptt.Invite:
		return body.Alert == mcptt.True || body.CallType() != mcptt.Normal
	case *mcptt.Notice:
		return body.HasIndicator()
	}
	return false
}

func (c *channel) receive(m mcptt.Message) {
	switch body := m.Body.(type) {
	case *mcptt.Invite:
		c.invited(m, body)
		return
	case *mcptt.Notice:
		if !c.hear(body.Indication, true) {
			c.f.reply(m, refusal(mcptt.StatusOverloaded, errChannelFull.Error()))
			return
		}
	case *mcptt.Receipt:
		// A repeated alert may turn out to have been cancelled.
		if body.Alert == mcptt.False && body.Activation != 0 && c.f.isRadio(m.User) {
			c.endRadioAlert(Identity{}, func(j *request) bool { return j.Asked.Activation == body.Activation })
		}
	case *mcptt.AffiliationStatus:
		if member := c.findMember(m.User); member != nil && len(body.Affiliations) == 0 {
			member.confirmed, c.stirred = false, true
			member.Want()
		}
	}
	c.f.acknowledge(m, mcptt.Respond(mcptt.StatusOK))
}

// hear tells the LMR system what is new in an indication; each radio that is a member
// gets a copy. byCaller says that Caller has raised the state, and has not merely
// begun a call. It reports whether there was room for the news.
func (c *channel) hear(news mcptt.Indication, byCaller bool) bool {
	if c.Private() {
		news.Caller = cmp.Or(news.Caller, c.Callee)
	}
	for _, j := range c.Jobs {
		j.Overtaken = j.Overtaken || j.Phase == job.Sent && !c.Private() && j.contradicts(news)
	}
	switch state := news.CallType(); {
	case state != mcptt.Normal:
		if state != c.State || byCaller {
			c.setState(state, news.Caller)
		}
	case c.State == mcptt.Emergency && news.Emergency == mcptt.False, c.State == mcptt.ImminentPeril && news.ImminentPeril == mcptt.False:
		c.setState(mcptt.Normal, news.Caller)
	case c.State == mcptt.Normal && !c.calm && !c.Private() && c.f.config.endsShown(news):
		c.tellState(news.Caller)
	}
	switch {
	case news.Alert == mcptt.True && !c.f.isRadio(news.Caller):
		return c.raiseAlert(heardAlert{news.Caller, news.Organization, usable(news.Location), news.Activation})
	case news.Alert != mcptt.False:
	case news.CallType() == mcptt.Normal || news.OriginatedBy != "":
		// Beside a raised state, alert-ind false says only that no alert came with it.
		c.endAlert(cmp.Or(news.OriginatedBy, news.Caller), news.Caller, news.Activation)
	}
	return true
}

func (c *channel) setState(state mcptt.CallType, by mcptt.UserID) {
	was := c.State
	if state == was && (state == mcptt.Normal || by == "" || slices.Contains(c.Causes, by) || len(c.Causes) >= maxPerChannel) {
		return
	}
	if state != was {
		c.State, c.Causes = state, nil
		c.dropJobs(func(j *request) bool { return j.Stands && !j.isAlert() && j.Level() != state })
	}
	if state != mcptt.Normal && by != "" {
		c.Causes = append(c.Causes, by)
	}
	c.changed()
	if shown := c.f.config.shown; shown(state) != mcptt.Normal || shown(was) != mcptt.Normal {
		c.tellState(by)
	}
}

func (c *channel) tellState(by mcptt.UserID) {
	shown := c.f.config.shown(c.State)
	c.calm = shown == mcptt.Normal
	c.f.emit(&StateChanged{event: c.about(0), Type: shown, By: c.f.identify(by)})
}

func (c *channel) raiseAlert(alert heardAlert) bool {
	switch i := slices.IndexFunc(c.Alerts, func(a heardAlert) bool { return a.User == alert.User }); {
	case slices.Contains(c.Ended, press{alert.User, alert.Activation}):
		return true
	case i < 0 && len(c.Alerts) >= maxPerChannel:
		return false
	case i < 0:
		c.Alerts = append(c.Alerts, alert)
	case alert.Activation != 0 && alert.Activation < c.Alerts[i].Activation:
		c.tellAlert(c.Alerts[i]) // Most likely a late copy, but a device's clock may have been set back.
		return true
	case c.Alerts[i].Activation == alert.Activation && samePlace(c.Alerts[i].Location, alert.Location):
		return true
	default:
		c.Alerts[i] = alert
	}
	c.changed()
	c.tellAlert(alert)
	return true
}

func samePlace(a, b *mcptt.Location) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.Cell == b.Cell && reflect.DeepEqual(a.Position, b.Position)
}

func (c *channel) tellAlert(alert heardAlert) {
	c.cleared = slices.DeleteFunc(c.cleared, func(user mcptt.UserID) bool { return user == alert.User })
	c.f.emit(&AlertRaised{event: c.about(0), By: c.f.identify(alert.User), Organization: alert.Organization, Location: alert.Location})
}

func (c *channel) endAlert(of, by mcptt.UserID, activation mcptt.Activation) {
	if c.f.isRadio(of) {
		if by != of { // The echo of a radio's own cancel must not end the alert that it has raised since.
			c.radioAlertCancelled(of, by, activation)
		}
		return
	}
	if ended := (press{of, activation}); activation != 0 && !slices.Contains(c.Ended, ended) {
		c.Ended = append(c.Ended[max(0, len(c.Ended)+1-maxEnded):], ended)
		c.changed()
	}
	switch i := slices.IndexFunc(c.Alerts, func(a heardAlert) bool { return a.User == of }); {
	case i < 0 && (of == "" || slices.Contains(c.cleared, of)):
		return
	case i < 0:
	case activation != 0 && activation < c.Alerts[i].Activation:
		return // A late cancel does not end a newer press.
	default:
		c.Alerts = slices.Delete(c.Alerts, i, i+1)
		c.changed()
	}
	c.cleared = append(c.cleared[max(0, len(c.cleared)+1-maxEnded):], of)
	c.f.emit(&AlertCancelled{event: c.about(0), Of: c.f.identify(of), By: c.f.identify(by)})
}

// radioAlertCancelled doubts a cancel that names no press from a server that names them:
// it may be older than the alert. The receipt for a repeat will tell.
func (c *channel) radioAlertCancelled(of, by mcptt.UserID, activation mcptt.Activation) {
	c.endRadioAlert(c.f.identify(by), func(j *request) bool {
		return j.User == of && (activation == 0 && !j.Tracked || j.Asked.Activation <= activation)
	})
	for _, j := range c.Jobs {
		if activation == 0 && j.User == of && j.RaisesAlert() && j.Stands && !j.dropped {
			c.stirred = true
			j.Want()
		}
	}
}

func (c *channel) endRadioAlert(by Identity, match func(*request) bool) {
	c.dropJobs(func(j *request) bool {
		ended := j.RaisesAlert() && j.Stands && match(j)
		if ended {
			c.f.emit(&AlertCancelled{event: c.about(j.Radio), Of: Identity{Unit: j.Radio, User: j.User}, By: by})
		}
		return ended
	})
}

// announce tells the LMR system what was restored, which it may never have heard.
func (c *channel) announce() {
	if c.f.config.shown(c.State) != mcptt.Normal {
		var by mcptt.UserID
		if len(c.Causes) > 0 {
			by = c.Causes[0]
		}
		c.tellState(by)
	}
	for _, alert := range c.Alerts {
		c.tellAlert(alert)
	}
}
