// Package body maps an [mcptt.Message] to the body of its SIP message and back:
// the XML documents of TS 24.379, SDP, and the multipart that joins them. A SIP
// stack that uses it handles only methods and headers.
//
// You need it only to write an [mcptt.Transport] on a SIP stack of your own. Package
// mcptt/siptransport already uses it.
//
// [Codec.Append] writes what Release 18 prescribes for the message's hop.
// [Codec.Decode] also reads the dialects of real peers, and never lets a broken
// location or session description sink the emergency that carries it.
package body
