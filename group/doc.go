// Package group holds the documents that say who may do what: the [Group] of
// TS 24.481, and the user [Profile] and [Service] configuration of TS 24.484.
//
// Every server needs this package. A handset needs it only to hold its own documents.
//
// Build them as Go literals or read them from XML, and serve them from a [Site]
// or from a [Directory] of your own. A document must not change once it is
// shared: put a changed copy in its place.
//
// The authorisations are methods. Those of [Profile] are all that a client can
// check; those of [Group] add the group's own rules, as a server must. A nil
// document grants nothing.
package group
