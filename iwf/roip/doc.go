// Package roip joins radio channels to MCPTT groups through radio-over-IP boxes. Such a box
// is wired to a donor radio: it sends G.711 over RTP while the channel is busy, and keys the
// radio while it receives RTP. An [Adapter] is the LMR system of a gateway.Gateway, with one
// [Channel] for each box.
//
// You need it for a radio system that offers only a radio's sound, and no network
// interface.
//
// Radios give their unit IDs and press the emergency button by DTMF. An emergency or alert
// from MCPTT is a warning tone on the channel.
//
// This is not P25 ISSI, TETRA ISI or DMR AIS, and it has met no real box: its tests use
// ffmpeg as one.
package roip
