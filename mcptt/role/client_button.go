package role

import (
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

var errClientReleased = fmt.Errorf("%w: released first", ErrClientFloorDenied)

// clientOpener is a press that has started a call. The call is placed like any other,
// so it may become an emergency call or a direct one.
type clientOpener struct {
	call mcptt.CommandID
	// press is zero once the button has been let go.
	press ClientPress
}

// stepButton reports whether the input needs nothing more.
func (c *Client) stepButton(in Input) bool {
	switch in := in.(type) {
	case ClientPress:
		if in.Call && c.callWith(in.Party) == nil && c.direct.call(in.Party) == nil {
			command := c.ownCommand()
			c.openers = append(c.openers, clientOpener{call: command, press: in})
			c.place(ClientCall{Command: command, Party: in.Party, Talk: true})
			return true
		}
	case ClientRelease:
		for i, opener := range c.openers {
			if opener.press.Party == in.Party {
				c.done(opener.press.Command, errClientReleased)
				c.openers[i].press = ClientPress{}
			}
		}
		// A call that falls back to an ordinary one must not open the microphone again.
		for command, asked := range c.implied {
			asked.Talk = asked.Talk && asked.Party != in.Party
			c.implied[command] = asked
		}
	}
	return false
}

// resumeOpeners goes on with a press whose call has started or failed in this step, and
// reports whether there was one.
func (c *Client) resumeOpeners() bool {
	for i, opener := range c.openers {
		at := slices.IndexFunc(c.effects, func(e Effect) bool {
			done, ok := e.(*ClientDone)
			return ok && done.Command == opener.call
		})
		if at < 0 {
			continue
		}
		err := c.effects[at].(*ClientDone).Err
		c.effects, c.openers = slices.Delete(c.effects, at, at+1), slices.Delete(c.openers, i, i+1)
		switch {
		case err != nil || !opener.press.Call:
			c.done(opener.press.Command, err)
		case c.direct == nil || !c.pressDirect(opener.press):
			c.press(opener.press)
		}
		return true
	}
	return false
}
