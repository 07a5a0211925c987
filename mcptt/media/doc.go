// Package media carries speech and floor control over UDP.
//
// Every server and handset that carries speech needs it, unless it brings its own
// [mcptt.Relay] or [mcptt.Voice].
//
// [Relay] is a server's media plane and [Voice] a client's. Both work over IPv4 and
// IPv6, through NAT, and on IP multicast, for which [StaticBearers] supplies the
// addresses. Speech is AMR-WB in either payload mode of RFC 4867. Package opencore,
// below this one, turns it into sound. [ReadAWB], [ReadWAV] and [ReadPCM], with their
// writers, are for recordings and pipes.
//
// A packet is attributed by its source address and its SSRC. Unless the driver has an
// mcptt.Guard, whose ciphers both planes use, whoever can forge a member's address can
// speak as that member.
package media
