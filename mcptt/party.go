package mcptt

// Party is the far end of a client's call or alert: a group, or one other user.
type Party struct {
	Group   GroupID `json:",omitzero"`
	Partner UserID  `json:",omitzero"`
}

// Private reports whether p is a user.
func (p Party) Private() bool { return p.Partner != "" }

func (p Party) String() string { return string(p.Group) + string(p.Partner) }

// CommandID pairs what a user asks of a client's machine with its outcome. The
// caller picks it. Zero asks for no outcome.
type CommandID uint64
