package transport_test

import (
	"fmt"
	"testing"

	"github.com/mcpguard-go/mcpguard/internal/mcptest"
	"github.com/mcpguard-go/mcpguard/transport"
)

func TestIncompleteConfigIsRefused(t *testing.T) {
	_, err := transport.New(transport.Config{EndpointPath: "/{slug}/mcp", RateLimitPerCaller: -1, PublicURL: "nowhere"})
	mcptest.Contains(t, fmt.Sprint(err), "are required", "must be positive", "must not be negative", "EndpointTenant", "MCP_PUBLIC_URL")
}
