// Package iwf is the interworking function of 3GPP TS 23.283, which joins a land
// mobile radio (LMR) system to an MCPTT server. It is a pure machine; package
// iwf/gateway runs it.
//
// You need it only to connect a radio system. A server or a handset does not.
//
// To the server a [Function] is another server: the participating function of the
// radios, and the controlling function of the groups that the LMR system defines.
// To the LMR system it is a handful of inputs, such as [Alert] and [Press], and the
// [Event] types, all in the LMR system's own numbers. A [Mapping] converts between
// the two kinds of identity.
//
// Nothing here speaks P25, TETRA or DMR, and frames are AMR-WB. Package iwf/pcm converts
// them to and from plain sound, and package iwf/roip is an adapter for radio over IP.
package iwf
