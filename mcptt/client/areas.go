package client

import "github.com/mcptt-go/sdk/mcptt/role"

// AlertArea says that the device has entered an emergency alert area, or is in none any more. On
// entering, the client raises the user's own alert, unless Config.QuietInAlertArea is set. Leaving
// cancels nothing. It is never dropped.
//
//	Inside bool
type AlertArea = role.ClientAlertArea

// GroupArea says that the device has entered or left the geographic area of a group. The client
// affiliates to the group or leaves it, and an [Affiliation] follows.
//
//	Group  mcptt.GroupID
//	Inside bool
type GroupArea = role.ClientGroupArea

// InAlertArea reports whether the server has last said that the device is in an emergency alert area.
func (c *Client) InAlertArea() bool { return read(c, (*role.Client).InAlertArea) }
