package role

import "github.com/mcptt-go/sdk/mcptt/role/internal/part"

// ErrBadRecord is wrapped by the error for a stored record that is damaged, or
// was written by a newer release.
var ErrBadRecord = part.ErrBadRecord
