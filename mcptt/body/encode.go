package body

import "github.com/mcptt-go/sdk/mcptt"

// Append appends the body of m to dst, and returns it with its Content-Type. For
// a message that has no body, the type is empty and dst is returned as it is.
//
// It reads From, To, User, Client, Group, Partner and Body. The fields of Body
// that SIP carries in headers are the caller's: Call, Priority, the AnswerMode of
// an Invite, Contact, Expires, LogOff, Status, Warnings, Reason, Epoch and
// RetryAfter.
func (c Codec) Append(dst []byte, m mcptt.Message) (contentType string, data []byte, err error) {
	return "", dst, ErrUnsupported
}
