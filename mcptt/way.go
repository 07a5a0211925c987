package mcptt

// Way says how something travels between users: through the server, from radio to radio, or
// both. The values are bits.
type Way uint8

// The ways.
const (
	ViaServer Way = 1 << iota
	ViaDirect
)

// Has reports whether w includes other.
func (w Way) Has(other Way) bool { return w&other != 0 }

func (w Way) String() string { return name(w, "none", "server", "direct", "server and direct") }

// NetworkMode says which ways a client may use.
type NetworkMode uint8

// The modes.
const (
	// AutomaticNetwork uses the server while it answers, and else goes from radio to radio. Alerts
	// go both ways at all times.
	AutomaticNetwork NetworkMode = iota
	// OnNetwork uses only the server. Nothing is sent or heard directly.
	OnNetwork
	// OffNetwork logs off from the server, and goes only from radio to radio.
	OffNetwork
)

func (m NetworkMode) String() string { return name(m, "automatic", "on-network", "off-network") }
