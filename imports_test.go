package mcpguard_test

import (
	"os/exec"
	"testing"

	"github.com/mcpguard-go/mcpguard/internal/mcptest"
)

// depguard checks direct imports. This also catches an SDK that comes in through another package.
func TestCorePackagesLinkNoSDK(t *testing.T) {
	dependencies := func(packages ...string) string {
		return string(mcptest.Must(exec.Command("go", append([]string{"list", "-deps"}, packages...)...).Output()))
	}
	core := dependencies("./transport", "./internal/policy", "./scopes", "./authserver", "./backend", "./appkey", "./auth", "./state", "./tenant")
	mcptest.Contains(t, core, "internal/rpc")
	mcptest.Lacks(t, core, "mark3labs/mcp-go", "modelcontextprotocol/go-sdk")
	mcptest.Lacks(t, dependencies(".", "./guardtest", "./otelguard", "./cmd/mcpguard"), "modelcontextprotocol/go-sdk")
}
