package body

import (
	"fmt"
	"strconv"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	elementAlertArea = "emergency-alert-area-ind"
	elementGroupArea = "group-geo-area-ind"
)

// areaInfo is the indicators of TS 24.379 6.3.2.4.
type areaInfo struct{ alert, group mcptt.Flag }

// append writes plain booleans, as the schema has these two.
func (a areaInfo) append(w writer) writer {
	if a.alert != mcptt.Absent {
		w = w.element(elementAlertArea, strconv.FormatBool(a.alert == mcptt.True))
	}
	if a.group != mcptt.Absent {
		w = w.element(elementGroupArea, strconv.FormatBool(a.group == mcptt.True))
	}
	return w
}

func (e *encoder) areaNotice(n *mcptt.AreaNotice) {
	i := info{requestURI: string(e.User), associatedGroup: n.Group}
	if n.Group == "" {
		i.area.alert = mcptt.FlagOf(n.Inside)
	} else {
		i.area.group = mcptt.FlagOf(n.Inside)
	}
	e.info(i)
}

func (d *decoder) areaNotice() (mcptt.Body, error) {
	notice := &mcptt.AreaNotice{Inside: d.info.area.alert == mcptt.True}
	if d.info.area.alert == mcptt.Absent {
		if notice.Group, notice.Inside = d.info.associatedGroup, d.info.area.group == mcptt.True; notice.Group == "" {
			return nil, fmt.Errorf("%w: %s needs associated-group-id", ErrMalformed, elementGroupArea)
		}
	}
	return notice, d.address(true)
}
