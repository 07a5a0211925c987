// Package call decides who is in a call: who is invited, when the caller is
// answered, who may join late, and when the call ends. Its machines are pure, and
// know nothing of sessions, media or the floor; package mcptt/role adds those.
//
// Package mcptt/server runs them for you. Import this one only to build a controlling
// function of your own design.
package call
