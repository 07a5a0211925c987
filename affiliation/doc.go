// Package affiliation keeps track of which device is affiliated to which group
// (TS 24.379 clause 9), as pure machines.
//
// Packages mcptt/server and mcptt/client run these machines for you. Import this one only
// to put affiliation into a server or client of your own design.
//
// [User] is the participating function's side, for one user with any number of
// devices. [Client] is the device's side. The controlling function's list of
// affiliated devices is part of emergency.Group, which has to reach them.
package affiliation
