package part

import "github.com/mcptt-go/sdk/mcptt"

// AmbientOf returns the type of ambient listening that m invites to, if it does. An invitation that
// raises an emergency is an emergency call, whatever else it says.
func AmbientOf(m mcptt.Message) mcptt.OneWay {
	invite, _ := m.Body.(*mcptt.Invite)
	if invite == nil || !invite.OneWay.Ambient() || m.Group != "" || invite.CallType() != mcptt.Normal || invite.Alert == mcptt.True {
		return mcptt.TwoWay
	}
	return invite.OneWay
}
