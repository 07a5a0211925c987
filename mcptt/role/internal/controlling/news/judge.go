package news

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Sender is what the server knows of who sent a request; see role.Received.
type Sender struct {
	Profile, Gateway *group.Profile
	Rights           group.Rights
	Unavailable      bool
}

// Verdict is a request that has been judged, and not yet carried out.
type Verdict struct {
	mcptt.Message
	Request  emergency.Request
	Decision emergency.Decision
	// NoRules is the refusal of any request that is not within a call, when the group cannot
	// be served here.
	NoRules *mcptt.Response
}

// Judge works out who is asking, with whose rights, and what they may have. A sender whose
// profile may yet be found is told to try again.
func (d *Desk) Judge(m mcptt.Message, sender Sender, r emergency.Request) Verdict {
	r.From, r.Caller, r.Profile, r.Rights = d.deviceOf(m, m.Client), m.User, sender.Profile, sender.Rights
	if d.IsAdHoc() {
		r.From.Client = ""
	}
	if gateway := d.Gateway(m.User); gateway != "" && m.Peer != "" {
		r.Profile = cmp.Or(sender.Profile, sender.Gateway)
		if !d.Private() && !d.IsAdHoc() && !d.state.Affiliated(r.From) {
			r.From = mcptt.Device{User: gateway}
		}
		if named := r.Indication.Caller; r.From.User == gateway && named != "" && named != m.User && d.Gateway(named) == gateway {
			r.Caller, r.Profile = named, sender.Gateway
		}
	} else if r.Profile != nil && r.Profile.User != r.From.User {
		r.Profile = nil
	}
	if profile := r.Profile; d.Private() && profile != nil {
		r.Profile, r.Rights, r.Indication.Organization = nil, profile.RightsTowards(d.OtherThan(m.User)), profile.Organization
		if invite, ok := m.Body.(*mcptt.Invite); ok && invite.Kind == mcptt.FirstToAnswer && invite.CalledAlias != "" {
			// The profile may name the alias as its recipient. This server has found the callee to hold it.
			r.Rights |= profile.RightsTowards(mcptt.UserID(invite.CalledAlias))
		}
	}
	if profile := r.Profile; d.IsAdHoc() && profile != nil {
		r.Profile, r.Rights, r.Indication.Organization = nil, profile.RightsInAdHoc(d.Group), profile.Organization
	}
	v := Verdict{Message: m, Request: r, Decision: d.state.Judge(r), NoRules: d.refuseWithoutRules()}
	if v.NoRules != nil && d.cancelsInDeleted(r) {
		v.NoRules = nil
	}
	if refusal := v.Decision.Refusal; refusal != nil && refusal.Status == mcptt.StatusForbidden && sender.Unavailable {
		v.Decision.Refusal = part.TryAgain()
	}
	return v
}

// Grant carries out a request that was not refused.
func (d *Desk) Grant(v Verdict) {
	if callee := (mcptt.Device{User: d.OtherThan(v.User)}); d.Private() && v.Request.Indication.HasIndicator() && !d.state.Affiliated(callee) {
		d.Enrol(callee, "")
	} else if v.Decision.Affiliates && !d.Private() && !d.IsAdHoc() {
		d.setPeer(v.Request.From, v.Peer)
	}
	if d.Step(v.Request); d.Watcher != nil {
		d.Watcher.Place(v.Request.Caller, v.Request.Indication.Location)
	}
}

// Receipt answers a granted notice, once the members have been sent its news (TS 24.379
// 6.3.3.1.20).
func (d *Desk) Receipt(v Verdict) {
	d.Flush()
	d.Confirm(v.Reply(mcptt.Respond(mcptt.StatusOK)))
	receipt := v.Reply(nil)
	receipt.Session, receipt.Body = "", &mcptt.Receipt{Indication: v.Decision.Outcome, ForAlert: v.Request.Indication.Alert != mcptt.Absent}
	d.Request(receipt)
}

// Merge replays the requests of another function, which served the group at the same time
// and had stored all that it had before since. Their activations keep it from repeating what
// stands here, and from reviving what was cancelled here.
func (d *Desk) Merge(theirs emergency.Standing, since time.Time) {
	ours := d.state.Standing()
	ended := func(user mcptt.UserID, raised mcptt.CallType, presses []mcptt.Activation) bool {
		return len(presses) > 0 && !slices.ContainsFunc(presses, func(a mcptt.Activation) bool {
			return !slices.Contains(theirs.Ended, emergency.Press{User: user, Activation: a, Type: raised})
		})
	}
	for _, alert := range ours.Alerts {
		if ended(alert.User, mcptt.Normal, alert.Presses) {
			cancel := mcptt.Indication{Alert: mcptt.False, OriginatedBy: alert.User, Activation: alert.Presses[len(alert.Presses)-1]}
			d.replayCancel(theirs, alert.User, cancel, func(told mcptt.Indication) bool {
				return told.Alert == mcptt.False && cmp.Or(told.OriginatedBy, told.Caller) == alert.User
			})
		}
	}
	if len(ours.Causes) > 0 && !slices.ContainsFunc(ours.Causes, func(c emergency.Cause) bool { return !ended(c.User, ours.Type, c.Presses) }) {
		d.replayCancel(theirs, ours.Causes[0].User, ours.Type.Indication(mcptt.False), func(told mcptt.Indication) bool {
			return ours.Type == mcptt.Emergency && told.Emergency == mcptt.False || ours.Type == mcptt.ImminentPeril && told.ImminentPeril == mcptt.False
		})
	}
	raise := func(user mcptt.UserID, at time.Time, presses []mcptt.Activation, asked mcptt.Indication) {
		if len(presses) == 0 && !at.Before(since) {
			presses = []mcptt.Activation{0}
		}
		for _, asked.Activation = range presses {
			d.replay(at, user, asked)
		}
	}
	for _, cause := range theirs.Causes {
		asked := theirs.Type.Indication(mcptt.True)
		asked.Alias = cause.Alias
		raise(cause.User, cause.Since, cause.Presses, asked)
	}
	for _, alert := range theirs.Alerts {
		raise(alert.User, alert.Since, alert.Presses, mcptt.Indication{Alert: mcptt.True, Alias: alert.Alias, Organization: alert.Organization, Location: alert.Location})
	}
}

// replayCancel replays a cancel in the name of whom the other function's news gives for it.
// Where later news has struck that out, or that user has no standing here, the raiser is named.
func (d *Desk) replayCancel(theirs emergency.Standing, raiser mcptt.UserID, cancel mcptt.Indication, tells func(mcptt.Indication) bool) {
	before := d.state.Standing().Latest
	for _, news := range slices.Backward(theirs.News) {
		if news.Caller != "" && tells(news.Indication) {
			d.replay(d.Now, news.Caller, cancel)
			break
		}
	}
	if d.state.Standing().Latest == before {
		d.replay(d.Now, raiser, cancel)
	}
}

// replay steps a request that another function has authorised and reported already.
func (d *Desk) replay(at time.Time, user mcptt.UserID, asked mcptt.Indication) {
	from := mcptt.Device{User: user}
	if _, member := d.Rules.Member(user); !member {
		from.User = cmp.Or(d.Gateway(user), user)
	}
	members := d.affiliated(from.User)
	if len(members) > 0 {
		from = members[0].Device
	}
	request := emergency.Request{From: from, Caller: user, Indication: asked, Rights: group.AllRights}
	var in emergency.GroupInput = request
	// What she has raised stands, even if the document has since taken her out or forbidden it.
	if raises := asked.Alert == mcptt.True || asked.CallType() != mcptt.Normal; raises && d.state.Judge(request).Refusal != nil &&
		!slices.Contains(d.state.Standing().Ended, emergency.Press{User: user, Activation: asked.Activation, Type: asked.CallType()}) {
		in = emergency.Order{User: user, Indication: asked}
	}
	d.apply(slices.DeleteFunc(d.state.Step(at, in), func(effect emergency.GroupEffect) bool {
		_, change := effect.(*emergency.Change)
		return change
	}))
	if len(members) == 0 {
		// Only the user's own server can say where the user is.
		d.Step(emergency.Withdraw{Device: from})
	}
}
