package role

import "github.com/mcptt-go/sdk/mcptt"

// ClientMicrophone opens the microphone for ambient listening, or with a zero Party closes it. Its
// speech goes to Party; see [Client.Speech]. It is no [ClientEvent]: show the user nothing.
type ClientMicrophone struct {
	effect
	Party mcptt.Party
}

// ClientMicrophoneFailed ends the call of the last [ClientMicrophone], lest the listener take
// silence for what is there.
type ClientMicrophoneFailed struct{ input }

func (c *Client) settleMicrophone() {
	if party := c.calls.Microphone(); party != c.microphone {
		c.microphone = party
		c.out.emit(&ClientMicrophone{Party: party})
	}
}
