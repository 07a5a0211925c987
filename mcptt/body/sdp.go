package body

// Negotiation is what offer and answer must remember within one call leg
// (RFC 3264 6, 8): the version of our description, and the order of the streams,
// those that we decline included. Keep one for each SIP dialog, and give it to
// the [Codec] of each message in that dialog. The zero value is ready for use.
type Negotiation struct{}
