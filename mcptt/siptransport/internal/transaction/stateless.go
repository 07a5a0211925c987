package transaction

// RespondOnce sends the final response to a request other than INVITE, and keeps nothing:
// the request's next copy counts as the first (RFC 3261 8.2.7).
func (l *Layer) RespondOnce(s *Server, status int, data []byte) {
	s.status = status
	_, _ = l.network.Send(s.to(), data) // the peer repeats its request or gives up
	l.Forget(s)
}
