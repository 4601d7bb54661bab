// Package rpc reads and writes the parts of MCP's JSON-RPC messages that
// authorization depends on, without an MCP SDK.
//
// Authorization rests on the body, never on the Mcp-Method and Mcp-Name headers,
// which clients before 2026-07-28 may fill with anything. A message that two JSON
// decoders could read differently is refused.
package rpc

import "time"

// The requests of MCP that a client sends.
const (
	MethodInitialize    = "initialize"
	MethodPing          = "ping"
	MethodDiscover      = "server/discover"
	MethodListTools     = "tools/list"
	MethodCallTool      = "tools/call"
	MethodListPrompts   = "prompts/list"
	MethodGetPrompt     = "prompts/get"
	MethodListResources = "resources/list"
	MethodListTemplates = "resources/templates/list"
	MethodReadResource  = "resources/read"
	MethodSubscribe     = "resources/subscribe"
	MethodUnsubscribe   = "resources/unsubscribe"
	MethodListen        = "subscriptions/listen"
	MethodComplete      = "completion/complete"
	MethodSetLogLevel   = "logging/setLevel"
	MethodListTasks     = "tasks/list"
	MethodGetTask       = "tasks/get"
	MethodTaskResult    = "tasks/result"
	MethodCancelTask    = "tasks/cancel"
)

// The notifications that get special treatment.
const (
	NotificationInitialized     = "notifications/initialized"
	NotificationCancelled       = "notifications/cancelled"
	NotificationProgress        = "notifications/progress"
	NotificationRootsChanged    = "notifications/roots/list_changed"
	NotificationTaskStatus      = "notifications/tasks/status"
	NotificationResourceUpdated = "notifications/resources/updated"
)

// The HTTP headers of MCP, in canonical form.
const (
	SessionHeader = "Mcp-Session-Id"
	VersionHeader = "Mcp-Protocol-Version"
)

// Version is the value of every message's "jsonrpc" member.
const Version = "2.0"

// SubscriptionIDKey is the _meta member that ties a message to its subscriptions/listen request.
const SubscriptionIDKey = "io.modelcontextprotocol/subscriptionId"

// MaxSubscriptions is how many resources one session or one listen request may subscribe to.
const MaxSubscriptions = 100

// Since2026 reports whether version is 2026-07-28 or later. Those protocol versions have no sessions.
func Since2026(version string) bool {
	if version < "2026-07-28" {
		return false
	}
	_, err := time.Parse(time.DateOnly, version)
	return err == nil
}
