package authserver

import (
	"github.com/mcpguard-go/mcpguard/internal/cache"
	"github.com/mcpguard-go/mcpguard/internal/httpclient"
)

// UseNetwork has the server fetch client documents through a fake network.
func (s *Server) UseNetwork(network httpclient.Network) {
	s.documents = newDocuments(network, s.config.RedirectSchemes)
}

// Accepts reports whether registered can be registered, and requested then be used.
func Accepts(registered, requested string) bool {
	return checkRedirect(registered, []string{"cursor"}) == nil && sameRedirect(registered, requested)
}

// FlowSignature signs a consent form, as the owner of a browser could.
func (s *Server) FlowSignature(body, browser string, user User) string {
	return s.flowSignature(body, browser, user)
}

// EvictDocuments empties the cache, as a flood of anonymous requests for documents would.
func (s *Server) EvictDocuments() { s.documents.known = cache.New[*client](documentCacheBytes) }

// Checksum completes a made-up client ID, as anyone could.
func (s *Server) Checksum(body string) string { return s.checksum(body) }
