package group

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// ambientLimit is how long a microphone stays open if the service sets no limit on private calls.
const ambientLimit = 30 * time.Minute

// MayListen reports whether the user may begin that type of ambient listening
// (TS 24.379 11.1.6.3.1.1 step 4).
func (p *Profile) MayListen(how mcptt.OneWay) bool {
	return how == mcptt.RemoteAmbient && p.Has(AllowRemoteAmbient) || how == mcptt.LocalAmbient && p.Has(AllowLocalAmbient)
}

// RefuseAmbientListening returns the answer to ambient listening that the user may not begin with
// callee, or nil (TS 24.379 11.1.6.3.1.1 steps 4, 7 and 8).
func (p *Profile) RefuseAmbientListening(callee mcptt.UserID, how mcptt.OneWay) *mcptt.Response {
	if !p.MayListen(how) {
		return forbid(mcptt.WarningNoAmbientListening)
	}
	answered := *p
	answered.Rights |= AllowAutomaticCommencement // It is always answered so.
	return answered.RefusePrivateCall(callee, mcptt.AnswerAuto)
}
