package preestablished

import (
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// outlet takes those effects of the other parts that concern the session, and passes on the rest.
type outlet struct {
	part.Role
	part *Part
}

func (o outlet) Send(m mcptt.Message) {
	p := o.part
	response, responds := m.Body.(*mcptt.Response)
	invite, invites := m.Body.(*mcptt.Invite)
	switch s := p.session; {
	case responds && isOwn(m.Transaction):
		p.callAnswered(m, response)
	case invites && p.Ready() && part.IsPlain(invite):
		p.refer(m, *invite)
	case !responds && s != nil && s.call != nil && s.call.from.Session == m.Session:
		p.fromCall(m)
	default:
		o.Role.Send(m)
	}
}

func (o outlet) SendFloor(media part.MediaID, to []mcptt.LegID, packet []byte, multicast bool) {
	o.Role.SendFloor(o.part.PortsOf(media), to, packet, multicast)
}

func (o outlet) SetSubchannel(media part.MediaID, subchannel mcptt.Subchannel) {
	ports := o.part.PortsOf(media)
	if ports != media {
		o.part.session.call.multicast = subchannel.Audio.IsValid()
	}
	o.Role.SetSubchannel(ports, subchannel)
}

// connector learns the name of the carried call's ports, which stay unused.
type connector struct {
	client.Driver
	part *Part
}

func (o connector) Connect(media part.MediaID, party mcptt.Party, remote mcptt.Media, source mcptt.SSRC) {
	p := o.part
	if p.session == nil || !p.session.call.is(connected) || p.session.call.party != party {
		o.Driver.Connect(media, party, remote, source)
		return
	}
	c := p.session.call
	if c.media, c.source = media, source; c.probeAt.IsZero() {
		c.probeAt = p.Now.Add(firstWord)
	}
	p.aim()
	for _, packet := range c.early {
		p.inbox = append(p.inbox, Delivery{Media: media, Packet: packet})
	}
	c.early = nil
}
