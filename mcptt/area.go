package mcptt

import (
	"errors"
	"fmt"
)

// AlertArea is an emergency alert area (TS 24.379 6.3.2.4.1). While it is in force, each device
// that is inside is sent an [AreaNotice], whether or not its user is a member of Group.
type AlertArea struct {
	// Name tells it from the other areas of its group.
	Name  string `json:"name"`
	Shape Area   `json:"shape"`
	// Group is whose alerts put the area in force: it is so while at least one stands there.
	Group GroupID `json:"group,omitzero"`
	// User, if set, ties the area to that user's standing alert, with which it ends for good.
	User UserID `json:"user,omitzero"`
	// Always keeps the area in force with no alert. It then needs no Group.
	Always bool `json:"always,omitzero"`
}

const maxAreaName = 128

// Validate says what is wrong with the area, if anything. The error never holds a position.
func (a AlertArea) Validate() error {
	group, _ := ParseGroupID(string(a.Group))
	user, _ := ParseUserID(string(a.User))
	switch {
	case a.Name == "" || len(a.Name) > maxAreaName:
		return fmt.Errorf("an area needs a name of 1 to %d bytes", maxAreaName)
	case !a.Shape.Valid():
		return errors.New("a shape needs 3 to 15 corners, or else a center, a radius above 0, and angles within 360 degrees")
	case group != a.Group || user != a.User:
		return fmt.Errorf("the group or user of an area is %w", ErrBadIdentity)
	case a.Always && a.User != "":
		return errors.New("an area cannot both be always in force and end with a user's alert")
	case !a.Always && a.Group == "":
		return errors.New("an area needs a group, unless it is always in force")
	}
	return nil
}

// ValidateAlertAreas says what is wrong with the areas of a server's configuration, if anything.
func ValidateAlertAreas(areas []AlertArea) error {
	named := map[[2]string]bool{}
	for i, area := range areas {
		id, err := [2]string{string(area.Group), area.Name}, area.Validate()
		if err == nil && (named[id] || area.User != "") {
			err = errors.New("a configured area names no user, and has a name of its own in its group")
		}
		if named[id] = true; err != nil {
			return fmt.Errorf("alert area %d (%.40q): %w", i+1, area.Name, err)
		}
	}
	return nil
}

// AreaNotice tells a device that it has entered or left an area (SIP MESSAGE, TS 24.379 6.3.2.4).
type AreaNotice struct {
	body
	// Group is set for that group's geographic area. It is empty for the emergency alert areas,
	// which a device is told of as one.
	Group  GroupID
	Inside bool
}
