package cluster

// Relayed counts the sessions and requests that the node's relay remembers.
func (n *Node) Relayed() int {
	r := n.link.relay
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.twins) + len(r.passed) + len(r.sessions) + len(r.requests)
}
