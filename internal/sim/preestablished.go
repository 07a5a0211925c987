package sim

import (
	"fmt"

	"github.com/mcptt-go/sdk/floor"
)

func describeCallControl(packet []byte) string {
	var m floor.CallControl
	if err := m.Unmarshal(packet); err != nil {
		return "Floor unreadable"
	}
	w := words{m.Type.String(), Short(m.Group)}.set("by", Short(m.Caller))
	return w.when(m.Warning != 0, fmt.Sprint("warning=", uint16(m.Warning))).when(m.Reason != 0, fmt.Sprint("reason=", m.Reason)).String()
}
