package news

import (
	"cmp"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Mirror carries out the news in a linked group's message, which that group has authorised. It
// returns the verdict on the rest of the message, whose refusal asks for the news again.
func (d *Desk) Mirror(m mcptt.Message, news mcptt.Indication) Verdict {
	from := mcptt.Device{User: part.Sender(m)}
	request := emergency.Request{From: from, Caller: cmp.Or(news.Caller, from.User), Rights: group.AllRights}
	v := Verdict{Message: m, Request: request, NoRules: d.refuseWithoutRules()}
	if _, update := m.Body.(*mcptt.Update); v.NoRules != nil || update && news.Caller == "" && news.CallType() != mcptt.Normal {
		return v
	}
	_, invite := m.Body.(*mcptt.Invite)
	if _, notice := m.Body.(*mcptt.Notice); news.Alert == mcptt.False && (invite && news.Activation == 0 || !notice && news.Emergency == mcptt.True) {
		news.Alert = mcptt.Absent // An invitation or an upgrade says so when it brings no alert.
	}
	// One piece of news may say several things, of which one request can ask for only one.
	for _, asked := range []mcptt.Indication{
		{Emergency: news.Emergency}, {ImminentPeril: news.ImminentPeril},
		{Alert: news.Alert, OriginatedBy: news.OriginatedBy, Organization: news.Organization, Location: news.Location, Activation: news.Activation},
	} {
		if asked.Caller, asked.Alias = request.Caller, news.Alias; !asked.HasIndicator() {
			continue
		}
		request.Indication = asked
		if refusal := d.state.Judge(request).Refusal; refusal == nil {
			d.Grant(Verdict{Request: request})
		} else if refusal.Status.Transient() {
			v.Decision.Refusal = refusal
		}
	}
	return v
}
