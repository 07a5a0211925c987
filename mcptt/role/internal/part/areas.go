package part

import "github.com/mcptt-go/sdk/mcptt"

// LeftAlertArea is among the triggers of a device's location reports while the last that it has heard is
// that it has left the alert areas. It is an extension to TS 24.379.
const LeftAlertArea mcptt.TriggerID = "left-alert-area"
