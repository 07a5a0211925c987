package main

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

func (o *options) addStep(list string) error {
	var step []mcptt.UserID
	for text := range strings.SplitSeq(list, ",") {
		id, err := mcptt.ParseUserID(strings.TrimSpace(text))
		if err != nil {
			return err
		}
		step = append(step, id)
	}
	o.escalate = append(o.escalate, step)
	return nil
}

// planEscalation has the site say which targets are groups, and which users.
func (w *wiring) planEscalation(context.Context) error {
	if len(w.escalate) == 0 {
		return nil
	}
	plan, groups, users := control.Plan{After: w.escalateAfter}, w.site.Groups(), w.site.Users()
	for _, step := range w.escalate {
		var targets []control.Target
		for _, id := range step {
			switch {
			case slices.Contains(groups, mcptt.GroupID(id)):
				targets = append(targets, control.Target{Group: mcptt.GroupID(id)})
			case slices.Contains(users, id):
				targets = append(targets, control.Target{User: id})
			default:
				return fmt.Errorf("-escalate: the site has no group or user %s", id)
			}
		}
		plan.Steps = append(plan.Steps, targets)
	}
	w.config.Escalation = func(control.Incident) control.Plan { return plan }
	return nil
}
