package notices

import (
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// maxHanded is how many requests of any kind may be unanswered when another user's is let in.
const maxHanded = 256

// Hand gives devices what another user has sent, and answers m as [Post.Deliver] does. An
// operator's m has no Body. If it returns a refusal, it has sent nothing.
func (p *Post) Hand(m mcptt.Message, body mcptt.Body, devices []*signon.Device) *mcptt.Response {
	switch {
	case len(devices) == 0:
		return part.Refusal(mcptt.StatusNotFound, "the user is not signed on")
	case len(p.downward) >= maxHanded:
		return part.Busy(fmt.Sprintf("over the limit of %d unanswered requests to one user", maxHanded))
	}
	shared := &delivery{m, len(devices)}
	for _, device := range devices {
		p.downward.Ask(p.Context, p.devices.ToClient(device, mcptt.Party{Group: m.Group, Partner: m.Partner}, body), copyTo{delivery: shared, device: device})
	}
	return nil
}
