package role

import (
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
)

// ClientAlertArea reports that the device has entered an emergency alert area, or is in none any more.
type ClientAlertArea struct {
	clientEvent
	Inside bool
}

// ClientGroupArea reports that the device has entered or left the geographic area of a Group. The
// client then affiliates to the group, or leaves it.
type ClientGroupArea struct {
	clientEvent
	Group  mcptt.GroupID
	Inside bool
}

func crossing(inside bool) string {
	if inside {
		return "entered"
	}
	return "left"
}

func (e ClientAlertArea) String() string { return crossing(e.Inside) + " an emergency alert area" }

func (e ClientGroupArea) String() string {
	return fmt.Sprintf("%s the area of %s", crossing(e.Inside), e.Group)
}

// InAlertArea reports whether the server has last said that the device is in an emergency alert area.
func (c *Client) InAlertArea() bool { return c.areas.InAlertArea() }

func (o *clientOutbox) TellArea(notice *mcptt.AreaNotice) {
	if notice.Group == "" {
		o.emit(&ClientAlertArea{Inside: notice.Inside})
	} else {
		o.emit(&ClientGroupArea{Group: notice.Group, Inside: notice.Inside})
	}
}
