package iwf

import (
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// remap checks the whole of a new mapping before it changes anything.
func (r *radios) remap(mapping *Mapping) error {
	next := r.config
	next.Mapping = mapping
	if err := next.complete(); err != nil {
		return fmt.Errorf("%w: %w", ErrBadMapping, err)
	}
	for _, c := range r.channels {
		if err := c.refuseMapping(&next); err != nil {
			return fmt.Errorf("%w: %w", ErrBadMapping, err)
		}
	}
	r.config = next
	for _, c := range r.channels {
		c.followMapping()
	}
	return nil
}

// moves reports whether the channel's numbers mean something else under a configuration.
func (c *channel) moves(config *Config) bool {
	if c.Private() {
		return config.identify(c.Callee).Unit != c.Partner || config.isRadio(c.Callee)
	}
	id, _ := config.Mapping.GroupID(c.Talkgroup)
	return id != c.Group
}

// refuseMapping keeps the names in an emergency, since its cancel must find it.
func (c *channel) refuseMapping(next *Config) error {
	switch moves := c.moves(next); {
	case moves && c.hosted != nil:
		return fmt.Errorf("it changes talkgroup %d, which Config.Groups defines", c.Talkgroup)
	case moves && (len(c.Jobs)+len(c.Alerts) > 0 || c.State != mcptt.Normal):
		return fmt.Errorf("it changes %s%s, where an emergency or an alert stands", c.Group, c.Callee)
	}
	for _, j := range c.Jobs {
		if j.User != next.Identity && (!next.isRadio(j.User) || next.identify(j.User).Unit != j.Radio) {
			return fmt.Errorf("it changes radio %d, whose emergency or alert stands", j.Radio)
		}
	}
	for _, alert := range c.Alerts {
		if next.isRadio(alert.User) || next.identify(alert.User) != c.config.identify(alert.User) {
			return fmt.Errorf("it changes %s, whose alert stands", alert.User)
		}
	}
	return nil
}

// followMapping ends the calls and affiliations of identities that have changed, and
// affiliates the new ones.
func (c *channel) followMapping() {
	moves := c.moves(&c.config)
	for _, l := range slices.Backward(c.legs) {
		if moves || !c.config.isRadio(l.To.User) {
			l.hangUp(declined(), fmt.Errorf("%w: the mapping has changed", ErrUnmapped))
		}
	}
	for _, b := range slices.Backward(c.bursts) {
		if moves || !c.config.isRadio(b.user) {
			c.silence(b, ErrUnmapped)
		}
	}
	var renamed []Unit
	c.Members = slices.DeleteFunc(c.Members, func(m *member) bool {
		if user, _ := c.userOf(m.Radio); !moves && user == m.User {
			return false
		}
		c.Request(c.envelope(m.User, &mcptt.GroupAffiliation{}))
		if c.unsaved = true; !m.Leaving {
			renamed = append(renamed, m.Radio)
		}
		return true
	})
	if moves && !c.Private() {
		c.Group, _ = c.config.Mapping.GroupID(c.Talkgroup)
		if c.Ended, c.air.turns = nil, nil; c.Group == "" {
			c.air.busy = false
			return
		}
	}
	for _, radio := range renamed {
		if user, err := c.userOf(radio); err == nil {
			c.enrol(radio, user).Want()
		}
	}
}
