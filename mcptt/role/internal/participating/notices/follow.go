package notices

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// maxFollowers is how many are kept. The oldest go first.
const maxFollowers = 8

// Follower is a controlling function that is sent the user's positions, for something that
// package raised does not know of: what is private, an imminent peril, or what an operator
// has raised for her.
type Follower struct {
	mcptt.Party
	// Type is [mcptt.Normal] for an alert.
	Type mcptt.CallType `json:",omitzero"`
}

// Raised follows a request of the device that has been granted.
func (p *Post) Raised(device *signon.Device, party mcptt.Party, sent mcptt.Indication) {
	p.follow(party, sent)
	p.askForPosition(device, sent)
	if known := p.location.Get(p.Now, 0); sent.CallType() != mcptt.Normal && sent.Location == nil && known != nil {
		p.sendPosition(device, party)
	}
}

// Overhear takes what a controlling function says to the user.
func (p *Post) Overhear(m mcptt.Message, news mcptt.Indication) {
	party := part.PartyOf(m)
	if _, notice := m.Body.(*mcptt.Notice); notice && news.Caller == p.User {
		p.follow(party, news)
	}
	ownAlertEnds := news.Alert == mcptt.False && news.CallType() == mcptt.Normal && cmp.Or(news.OriginatedBy, news.Caller, p.User) == p.User
	p.unfollow(func(f Follower) bool {
		ends := [...]bool{mcptt.Normal: ownAlertEnds, mcptt.ImminentPeril: news.ImminentPeril == mcptt.False, mcptt.Emergency: news.Emergency == mcptt.False}
		return f.Party == party && ends[min(f.Type, mcptt.Emergency)]
	})
}

func (p *Post) follow(party mcptt.Party, raise mcptt.Indication) {
	add := func(f Follower) {
		if !slices.Contains(p.Followers, f) {
			p.Followers = append(p.Followers[max(0, len(p.Followers)+1-maxFollowers):], f)
			p.Changed()
		}
	}
	entry, _ := p.raised.In(party.Group)
	if raise.Alert == mcptt.True && !entry.Alert {
		add(Follower{Party: party})
	}
	if t := raise.CallType(); t == mcptt.ImminentPeril || t == mcptt.Emergency && !entry.Emergency {
		add(Follower{party, t})
	}
}

func (p *Post) unfollow(match func(Follower) bool) {
	if slices.ContainsFunc(p.Followers, match) {
		p.Followers = slices.DeleteFunc(p.Followers, match)
		p.Changed()
	}
}

// Report is TS 24.379 13.2.4. Wherever the user has something standing is told too.
func (p *Post) Report(m mcptt.Message, device *signon.Device, report *mcptt.LocationReport) {
	if p.Reply(m, mcptt.Respond(mcptt.StatusOK)); !p.location.Observe(p.Now, report.Location) {
		return
	}
	var parties []mcptt.Party
	for _, entry := range p.raised.Entries() {
		parties = append(parties, mcptt.Party{Group: entry.Group})
	}
	for _, f := range p.Followers {
		if !slices.Contains(parties, f.Party) {
			parties = append(parties, f.Party)
		}
	}
	for _, party := range parties {
		p.sendPosition(device, party)
	}
}

func (p *Post) sendPosition(device *signon.Device, party mcptt.Party) {
	p.Forward(device, party, &mcptt.LocationReport{Emergency: true, Location: p.location.Get(p.Now, 0)})
}
