// Package transport is the gate: the HTTP layer that stands before an MCP
// server. It knows HTTP and JSON-RPC, and no MCP SDK.
//
// A request goes one way. The gate checks its Host and Origin, credential, size,
// rate and session, then asks a [Policy], and only then hands it to an [Adapter].
// It also serves the resource metadata and the health checks.
//
// Most programs get their gate from mcpguard.New or sdkguard.New, and use only
// two functions of this package: [EndpointFromContext] in handlers and rules, and
// [WriteError] in plain HTTP routes. The rest is for adapters.
package transport
