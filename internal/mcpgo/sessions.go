package mcpgo

import (
	"reflect"

	"github.com/mark3labs/mcp-go/server"
)

// Session returns the session that mcp-go holds under id, or nil.
func (s *Server) Session(id string) server.ClientSession {
	found, _ := s.sessions.Load(id)
	session, _ := found.(server.ClientSession)
	return session
}

// EditSessionTools stores the session's tools again if edit reports that it changed them.
// No tool that AddSessionTools adds meanwhile is lost.
func (s *Server) EditSessionTools(session server.SessionWithTools, edit func(map[string]server.ServerTool) bool) {
	if !edit(session.GetSessionTools()) {
		return
	}
	s.sessionToolsMu.Lock()
	defer s.sessionToolsMu.Unlock()
	if tools := session.GetSessionTools(); edit(tools) {
		session.SetSessionTools(tools)
	}
}

// Origin is the kind of transport that a session belongs to.
type Origin int

// The origins.
const (
	// Unknown is no session, or one of a type that the program defines.
	Unknown Origin = iota
	// Local is stdio or the in-process client.
	Local
	// Network is any other transport of mcp-go's, so one that it adds later counts as remote.
	Network
)

var serverPackage = reflect.TypeFor[server.MCPServer]().PkgPath()

// OriginOf tells which transport made session, which may be nil.
func OriginOf(session server.ClientSession) Origin {
	if _, streamable := session.(server.SessionWithStreamableHTTPConfig); streamable {
		return Network
	}
	sessionType := reflect.TypeOf(session)
	if sessionType != nil && sessionType.Kind() == reflect.Pointer {
		sessionType = sessionType.Elem()
	}
	switch {
	case sessionType == nil || sessionType.PkgPath() != serverPackage:
		return Unknown
	case sessionType == reflect.TypeFor[server.InProcessSession]() || sessionType.Name() == "stdioSession":
		return Local
	}
	return Network
}
