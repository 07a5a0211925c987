// Package location is the location reporting of TS 24.379 clause 13, and the geometry of areas.
//
// Packages mcptt/server and mcptt/client run it for you. Import it only to report or keep
// locations without them, or to read the coded forms.
//
// [Reporter] is the client's machine: it takes the device's fixes and decides
// when to report. [LastKnown] is what a server keeps for each user. [Encode] and
// its kin convert to and from the coded forms of TS 23.032. A [Map] finds the emergency alert areas and
// group geographic areas that a device is in.
package location
