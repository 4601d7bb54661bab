package sdkguard

// HeldSessions counts the sessions that the adapter remembers.
func (g *Guard) HeldSessions() (n int) {
	for range g.adapter.sessions.Range {
		n++
	}
	return n
}
