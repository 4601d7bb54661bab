// Package mcpguard makes an MCP server written with mcp-go safe to put on a network.
//
// A [Guard] wraps your own *server.MCPServer. Each tool, resource and prompt
// declares the scopes it needs; the guard authenticates the caller, enforces
// that before the handler runs, and gives the handler state that belongs to
// the caller's tenant alone.
//
// Make a guard with [FromEnv] or [New], add definitions such as [Tool], and
// call [Core.Run] or mount [Core.Handler]. Inside a handler, see
// auth.FromContext, scopes.Check and state.For. Package guardtest helps to test
// handlers and servers. For the official Go SDK, use package sdkguard.
package mcpguard
