package sdkguard

import (
	"context"
	"net/http"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/mcpguard-go/mcpguard/internal/httpserver"
	"github.com/mcpguard-go/mcpguard/internal/rpc"
)

// versionValues tells a session's transport the request's protocol version, without which its streams cannot
// be resumed. The transport reads it from the context, under a key that only the SDK's own HTTP handler sets.
func versionValues(version string) context.Context {
	if values, ok := versionContexts()[version]; ok {
		return values
	}
	return context.Background()
}

// versionContexts holds the context that the SDK's handler makes for each protocol version.
var versionContexts = sync.OnceValue(func() map[string]context.Context {
	contexts := map[string]context.Context{}
	record := func(r *http.Request) *mcp.Server {
		contexts[r.Header.Get(rpc.VersionHeader)] = r.Context()
		return nil
	}
	handler := mcp.NewStreamableHTTPHandler(record, &mcp.StreamableHTTPOptions{Stateless: true})
	for _, version := range allVersions {
		header := http.Header{rpc.VersionHeader: {version}, "Content-Type": {"application/json"}, "Accept": acceptBoth}
		handler.ServeHTTP(httpserver.Discard{}, &http.Request{Method: http.MethodPost, Header: header})
	}
	return contexts
})

// joinedContext is a context with the values of another behind its own.
type joinedContext struct {
	context.Context
	behind context.Context
}

func (c joinedContext) Value(key any) any {
	if value := c.Context.Value(key); value != nil {
		return value
	}
	return c.behind.Value(key)
}
