// Package promises tests what mcpguard promises for a server of any SDK.
//
// Each test runs as subtests for every adapter and protocol version. The tests name no
// SDK: fixture_test.go describes servers in neutral terms, and mcpgo_test.go and
// officialsdk_test.go build them. What only mcp-go has is tested in tests/mcpgo.
package promises
