package client

import "github.com/mcptt-go/sdk/mcptt/role"

// Preestablished reports whether the session that Config.Preestablished asks for is ready to
// carry the next call. When it is not, a call is made in the usual way.
func (c *Client) Preestablished() bool { return read(c, (*role.Client).Preestablished) }
