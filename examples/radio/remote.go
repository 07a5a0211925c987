package main

import (
	"context"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// remote is what other users have asked of the radio.
type remote struct {
	// recommended waits for the key y.
	recommended *client.AffiliationRecommended
	// called is whom the radio is in a call with because another user has asked for it.
	called mcptt.Party
}

// followRemote does the application's share of such a request. The client does the rest.
func (r *radio) followRemote(event client.Event) {
	switch e := event.(type) {
	case *client.GroupSelected:
		if e.Err == nil {
			r.group, r.party = e.Group, client.Group(e.Group)
			r.turnTo(r.declared)
		}
	case *client.AffiliationRecommended:
		r.recommended = e
	case *client.CallStarted:
		if e.Caller == r.user && e.Party != r.party { // No key makes such a call.
			r.called = e.Party
		}
	case *client.CallEnded:
		if e.Party == r.called {
			r.called = mcptt.Party{}
		}
	}
}

// inHand returns the call that the space bar and h act in. Her own emergency comes first.
func (r *radio) inHand() mcptt.Party {
	if r.called != (mcptt.Party{}) && r.client.Priority() == mcptt.Normal {
		return r.called
	}
	return r.party
}

func (r *radio) acceptRecommendation(now context.Context) error {
	asked := r.recommended
	if r.recommended = nil; asked == nil {
		return nil
	}
	r.screen.log("accepted what " + name(asked.By) + " has asked")
	return r.client.AcceptRecommendation(now, asked.Join, asked.Leave)
}
