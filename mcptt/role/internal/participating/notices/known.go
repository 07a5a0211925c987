package notices

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// LastKnown returns where the user was last, however long ago; nil if that is not known.
func (p *Post) LastKnown(now time.Time) *mcptt.Location { return p.location.Get(now, 0) }
