package mcpgo

import (
	"context"
	"net/http"
	"reflect"
	"sync"

	"github.com/mark3labs/mcp-go/server"
)

// Origin is the kind of transport that a message came by.
type Origin int

// The origins.
const (
	// Unknown is a call of HandleMessage with no session, or with one of a type that the program defines.
	Unknown Origin = iota
	// Local is stdio or the in-process client.
	Local
	// Network is any other transport of mcp-go's, so one that it adds later counts as remote.
	Network
)

var serverPackage = reflect.TypeFor[server.MCPServer]().PkgPath()

// OriginOf tells which transport brought the message that ctx belongs to.
func OriginOf(ctx context.Context) Origin {
	session := server.ClientSessionFromContext(ctx)
	// This comes first, since another server's handler may call in with its own request's context.
	if _, inProcess := session.(*server.InProcessSession); inProcess {
		return Local
	}
	// A context function may drop the session, but mcp-go adds the headers after it.
	for _, key := range valueKeys() {
		if _, isHeader := ctx.Value(key).(http.Header); isHeader {
			return Network
		}
	}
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
	case sessionType.Name() == "stdioSession":
		return Local
	}
	return Network
}

// valueKeys returns the context keys that mcp-go looks up for a message. One of them holds the request's HTTP headers.
var valueKeys = sync.OnceValue(func() []any {
	recorder := &keyRecorder{Context: context.Background()}
	server.NewMCPServer("", "").HandleMessage(recorder, []byte(`{"jsonrpc":"2.0","id":1,"method":"ping"}`))
	return recorder.keys
})

type keyRecorder struct {
	context.Context
	keys []any
}

func (r *keyRecorder) Value(key any) any {
	if reflect.TypeOf(key).PkgPath() == serverPackage {
		r.keys = append(r.keys, key)
	}
	return nil
}
