package iwf

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/mcptt"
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

func (c *channel) receive(m mcptt.Message) {
	switch body := m.Body.(type) {
	case *mcptt.Invite:
		c.invited(m, body)
		return
	case *mcptt.Notice:
		if !c.hear(body.Indication, true) {
			c.reply(m, refusal(mcptt.StatusOverloaded, errChannelFull.Error()))
			return
		}
	case *mcptt.Receipt:
		// A repeated alert may turn out to have been cancelled.
		if body.Alert == mcptt.False && body.Activation != 0 && c.config.isRadio(m.User) {
			c.endRadioAlert(Identity{}, func(j *request) bool { return j.Asked.Activation == body.Activation })
		}
	case *mcptt.AffiliationStatus:
		if member := c.findMember(m.User); member != nil && len(body.Affiliations) == 0 {
			member.confirmed = false
			member.Want()
		}
	}
	c.reply(m, mcptt.Respond(mcptt.StatusOK))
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
		j.Crossed = j.Crossed || !j.IsRaise() && !j.unsent && !c.Private() && j.contradicts(news)
	}
	switch state := news.CallType(); {
	case state != mcptt.Normal:
		if state != c.State || byCaller {
			c.setState(state, news.Caller)
		}
	case c.State == mcptt.Emergency && news.Emergency == mcptt.False, c.State == mcptt.ImminentPeril && news.ImminentPeril == mcptt.False:
		c.setState(mcptt.Normal, news.Caller)
	case c.State == mcptt.Normal && !c.calm && !c.Private() && c.config.endsShown(news):
		c.tellState(news.Caller)
	}
	switch {
	case news.Alert == mcptt.True && !c.config.isRadio(news.Caller):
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
	c.unsaved = true
	if shown := c.config.shown; shown(state) != mcptt.Normal || shown(was) != mcptt.Normal {
		c.tellState(by)
	}
}

func (c *channel) tellState(by mcptt.UserID) {
	shown := c.config.shown(c.State)
	c.calm = shown == mcptt.Normal
	// The server names nobody to the leg that has asked.
	own := c.config.isRadio(by) || by == "" && c.State != mcptt.Normal && c.findJob(func(j *request) bool { return j.Raises() == c.State }) != nil
	c.air.tellState(&StateChanged{event: c.about(0), Type: shown, By: c.config.identify(by), ByRadio: own})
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
	c.unsaved = true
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
	c.air.tellAlert(&AlertRaised{event: c.about(0), By: c.config.identify(alert.User), Organization: alert.Organization, Location: alert.Location})
}

func (c *channel) endAlert(of, by mcptt.UserID, activation mcptt.Activation) {
	if c.config.isRadio(of) {
		if by != of { // The echo of a radio's own cancel must not end the alert that it has raised since.
			c.radioAlertCancelled(of, by, activation)
		}
		return
	}
	if ended := (press{of, activation}); activation != 0 && !slices.Contains(c.Ended, ended) {
		c.Ended = append(c.Ended[max(0, len(c.Ended)+1-maxEnded):], ended)
		c.unsaved = true
	}
	switch i := slices.IndexFunc(c.Alerts, func(a heardAlert) bool { return a.User == of }); {
	case i < 0 && (of == "" || slices.Contains(c.cleared, of)):
		return
	case i < 0:
	case activation != 0 && activation < c.Alerts[i].Activation:
		return // A late cancel does not end a newer press.
	default:
		c.Alerts = slices.Delete(c.Alerts, i, i+1)
		c.unsaved = true
	}
	c.cleared = append(c.cleared[max(0, len(c.cleared)+1-maxEnded):], of)
	c.air.withdrawAlert(of)
	c.emit(&AlertCancelled{event: c.about(0), Of: c.config.identify(of), By: c.config.identify(by)})
}

// radioAlertCancelled doubts a cancel that names no press from a server that names them:
// it may be older than the alert. The receipt for a repeat will tell.
func (c *channel) radioAlertCancelled(of, by mcptt.UserID, activation mcptt.Activation) {
	c.endRadioAlert(c.config.identify(by), func(j *request) bool {
		return j.User == of && (activation == 0 && !j.Tracked || j.Asked.Activation <= activation)
	})
	for _, j := range c.Jobs {
		if activation == 0 && j.User == of && j.RaisesAlert() && j.Stands && !j.dropped {
			j.Want()
		}
	}
}

func (c *channel) endRadioAlert(by Identity, match func(*request) bool) {
	c.dropJobs(func(j *request) bool {
		ended := j.RaisesAlert() && j.Stands && match(j)
		if ended {
			c.emit(&AlertCancelled{event: c.about(j.Radio), Of: Identity{Unit: j.Radio, User: j.User}, By: by})
		}
		return ended
	})
}

// announce tells the LMR system what was restored, which it may never have heard.
func (c *channel) announce() {
	if c.config.shown(c.State) != mcptt.Normal {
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
