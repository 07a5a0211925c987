package sim

import (
	"context"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// First-to-answer calls add these to a transcript, with the options of "call":
//
//	CLIENT: ring A,B,...
//	CLIENT: call-alias NAME [all]
//	recipient USER NAME [optional]                   the target of her emergency private calls
//	callees USER A,B,...                             the only users whom she may call
//	restrict USER ALIAS [calls=A,B] [callers=A,B]    lists an alias in her profile
func init() {
	features["first-to-answer"] = feature{
		commands: map[string]command{
			"recipient": editingProfile(func(p *group.Profile, o options) {
				p.PrivateEmergencyTarget = group.Recipient{User: ID[mcptt.UserID](o[1]), Dedicated: !o.has("optional")}
			}),
			"callees": editingProfile(func(p *group.Profile, o options) {
				p.PrivateCallees, p.Rights = idsIn[mcptt.UserID](o[1]), p.Rights&^group.AllowPrivateCallToAnyone
			}),
			"restrict": editingProfile(func(p *group.Profile, o options) {
				use := group.AliasUse{ID: ID[mcptt.AliasID](o[1]), Callees: idsIn[mcptt.AliasID](o.value("calls")), Callers: idsIn[mcptt.AliasID](o.value("callers"))}
				p.Aliases = append(slices.Clip(p.Aliases), use)
			}),
		},
		buttons: map[string]button{
			"ring": func(_ *Script, _ *Client, command mcptt.CommandID, o options) role.Input {
				callees := idsIn[mcptt.UserID](o[0])
				call := role.ClientCallAny{ClientCall: callCommand(command, mcptt.Party{Partner: callees[0]}, o), Callees: callees}
				call.Kind = mcptt.FirstToAnswer
				return call
			},
			"call-alias": func(_ *Script, _ *Client, command mcptt.CommandID, o options) role.Input {
				call := role.ClientCallAny{ClientCall: callCommand(command, mcptt.Party{Partner: ID[mcptt.UserID](o[0])}, o), CalledAlias: ID[mcptt.AliasID](o[0])}
				if o.has("all") {
					call.Kind = mcptt.FirstToAnswer
				}
				return call
			},
		},
		rights: map[string]group.Rights{"first-to-answer": group.AllowFirstToAnswer},
		message: func(w words, m mcptt.Message) words {
			switch body := m.Body.(type) {
			case *mcptt.Invite:
				return w.when(body.Kind == mcptt.FirstToAnswer, "first-to-answer").set("called", Short(body.CalledAlias))
			case *mcptt.Response:
				return w.set("callee", Short(body.Callee))
			case *mcptt.Bye:
				return w.when(body.Reason == mcptt.ReleasedNotSelected, "not-selected")
			}
			return w
		},
		chaos: firstToAnswerMischief,
	}
}

// editingProfile returns the command that changes the profile of the user whom it names first.
func editingProfile(edit func(*group.Profile, options)) command {
	return func(s *Script, o options) error {
		profile, err := s.Site.Profile(context.Background(), ID[mcptt.UserID](o[0]))
		if err != nil {
			return err
		}
		profile = new(*profile)
		edit(profile, o)
		defer s.reload()
		return s.Site.Put(profile)
	}
}

// firstToAnswerMischief has users ring several others, who answer at random. No request is ever
// answered for two callees, and the promises about private calls hold for the one that is chosen.
func firstToAnswerMischief(c *Chaos) mischief {
	c.do("profile alice allow=first-to-answer")
	c.do("profile bob allow=first-to-answer")
	chosen := map[mcptt.SessionID]mcptt.UserID{}
	return mischief{
		step: func() string {
			caller, callee := c.pick("alice", "bob"), c.pick("dispatch", "carol", "pat")
			return c.pick(caller+": ring "+c.pick("dispatch,carol,pat@partner", "pat@partner,dispatch", "erin,carol")+" "+c.pick("", "talk", "emergency", "emergency alert"),
				callee+": answer "+caller, callee+": answer "+caller, callee+": hangup "+caller)
		},
		served: func(_ *Server, _ *Process, _ role.Input, effects []role.Effect) {
			for _, effect := range effects {
				send, _ := effect.(*role.Send)
				if send == nil || send.Message.To != mcptt.Client {
					continue
				}
				if answer, ok := send.Message.Body.(*mcptt.Response); ok && answer.Status.OK() && answer.Callee != "" {
					if first, answered := chosen[send.Message.Session]; answered {
						c.fail("a first-to-answer call went to %s and to %s", first, answer.Callee)
					}
					chosen[send.Message.Session] = answer.Callee
				}
			}
		},
	}
}
