package emergency

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// The groups of a regroup are each other's members (see group.Rules.Links), and take each other's
// news as requests. A raise and a cancel that cross must end with the raise standing in both.

// crosses reports whether r is a linked group's cancel of something that it has yet to hear of.
func (g *Group) crosses(r Request) bool {
	link := g.listener(r.From)
	if link == nil || !g.rules.IsLink(r.From.User) || raises(r.Indication) {
		return false
	}
	asked := r.Indication
	return slices.ContainsFunc(g.standing.News, func(news News) bool {
		state := news.CallType() != mcptt.Normal && *flagOf(&asked, news.CallType()) == mcptt.False
		return (state || news.Alert == mcptt.True && alertUser(news.Indication) == alertUser(asked)) && link.lacks(&news)
	})
}

// judgeCrossing has the cancel sent again, since the raise may only have been slow to be
// acknowledged. But a raise that waits behind our own cancel has not been heard, and were both
// groups to put off each other's cancels, neither raise would ever be.
func (g *Group) judgeCrossing(r Request) Decision {
	link := g.listener(r.From)
	if touchesState(r.Indication) && slices.ContainsFunc(g.standing.News, func(news News) bool {
		return touchesState(news.Indication) && news.CallType() == mcptt.Normal && link.lacks(&news)
	}) {
		return forbid(g.standing.Type.Indication(mcptt.True))
	}
	return Decision{Refusal: mcptt.Respond(mcptt.StatusRequestPending)}
}
